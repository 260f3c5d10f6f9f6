"""Faults that are put into the tiny phantom are repaired or fail, and sound scans stay quiet."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation
from toy_scans import tables_of, write_scan

from connectome_wf.anatomy.alignment import align
from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core import GradientTable, Volume
from connectome_wf.diffusion import fit_tensor, preprocess
from connectome_wf.diffusion.faults import noise_roughness
from connectome_wf.interfaces import LoadDwi, PreprocessDwi
from connectome_wf.io import read_volume, read_world_gradients
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.quality.alignment import check_alignment
from connectome_wf.quality.corrections import check_denoising
from connectome_wf.quality.gradients import check_order
from connectome_wf.quality.images import check_maps


@pytest.fixture(scope="module")
def phantom():
    return make_phantom(PRESETS["tiny"])


def load(folder, phantom, data=None, turn=(0, 0, 0), affine=None, table=None, **inputs):
    data, table = phantom.dwi.data if data is None else data, table or phantom.gradients
    world = Rotation.from_rotvec(turn, degrees=True).apply(table.directions)
    affine = phantom.dwi.affine if affine is None else affine
    image = write_scan(folder / "sub-01", data, affine, table.bvals, world, ".nii")
    return LoadDwi(dwi=image, tables=tables_of(image), **inputs).compute(folder)


def told(outputs, status="warn"):
    checks = json.loads(outputs["quality"].read_text())["Checks"]
    shown = (each for each in checks if each["Status"] != "pass" or each["Note"])
    return {each["Name"]: each for each in shown if each["Status"] == status}


def degrees_off(outputs, directions):
    found = read_world_gradients(outputs["gradients"])
    cosines = np.abs(np.sum(found.directions * directions, axis=1))[~found.is_baseline]
    return np.degrees(np.arccos(np.minimum(cosines, 1))).max()


def test_the_phantom_itself_is_quiet_and_unchanged(phantom, tmp_path):
    outputs = load(tmp_path, phantom)
    assert not (told(outputs) or told(outputs, "pass") or told(outputs, "fail"))
    np.testing.assert_array_equal(read_volume(outputs["dwi"]).data, phantom.dwi.data)


def test_wrapped_values_are_restored(phantom, tmp_path):
    unsigned = (phantom.dwi.data * 20.0).astype(np.uint16)
    outputs = load(tmp_path, phantom, unsigned.view(np.int16))
    assert set(told(outputs, "pass")) == {"Wrapped values"}
    np.testing.assert_array_equal(read_volume(outputs["dwi"]).data, unsigned)


@pytest.mark.parametrize(("top", "status"), [(1800, "warn"), (1000, "fail")])
def test_clipping_fails_once_it_reaches_the_tissue(phantom, tmp_path, top, status):
    clipped = np.minimum(phantom.dwi.data, top)
    assert "Clipped values" in told(load(tmp_path, phantom, clipped), status)


@pytest.mark.parametrize(
    ("source", "copies", "gone"), [(8, [9, 10], [8, 9, 10]), (0, [1], [1]), (0, [5], [5])]
)
def test_copies_are_left_out_with_a_source_whose_direction_is_in_doubt(
    phantom, tmp_path, source, copies, gone
):
    data = phantom.dwi.data.copy()
    data[..., copies] = data[..., [source]]
    outputs = load(tmp_path, phantom, data)
    assert "left out" in told(outputs, "pass")["Copied volumes"]["Text"]
    assert not told(outputs, "fail")
    np.testing.assert_array_equal(read_volume(outputs["dwi"]).data, np.delete(data, gone, axis=3))
    assert degrees_off(outputs, np.delete(phantom.gradients.directions, gone, axis=0)) < 0.1


def test_a_scan_that_was_joined_to_itself_loses_nothing(phantom, tmp_path):
    twice = np.tile(np.arange(len(phantom.gradients)), 2)
    outputs = load(tmp_path, phantom, phantom.dwi.data[..., twice], table=phantom.gradients[twice])
    assert not told(outputs, "fail")
    np.testing.assert_array_equal(read_volume(outputs["dwi"]).data, phantom.dwi.data)


def test_too_many_copies_fail(phantom, tmp_path):
    data = phantom.dwi.data.copy()
    data[..., 12:] = data[..., [11]]
    assert "Copied volumes" in told(load(tmp_path, phantom, data), "fail")


@pytest.mark.parametrize("turn", [(180, 0, 0), (25, 0, 0), (30, 30, 20)])
def test_a_flipped_or_turned_table_is_put_right(phantom, tmp_path, turn):
    outputs = load(tmp_path, phantom, turn=turn)
    assert "was applied" in told(outputs, "pass")["Gradient table"]["Text"]
    assert degrees_off(outputs, phantom.gradients.directions) < 6


def test_a_table_in_the_scanners_axes_is_turned_back_by_just_the_images_tilt(phantom, tmp_path):
    tilt = np.eye(4)
    tilt[:3, :3] = Rotation.from_rotvec([25, 0, 0], degrees=True).as_matrix()
    outputs = load(tmp_path, phantom, turn=(50, 0, 0), affine=tilt @ phantom.dwi.affine)
    assert degrees_off(outputs, phantom.gradients.directions @ tilt[:3, :3].T) < 0.1


def test_a_wrong_table_fails_if_it_may_not_be_repaired(phantom, tmp_path):
    outputs = load(tmp_path, phantom, turn=(180, 0, 0), fix_gradients=False)
    assert "--no-fix-gradients" in told(outputs, "fail")["Gradient table"]["Text"]


@pytest.mark.parametrize("first", [7, 12])
def test_vectors_that_slipped_fail_by_their_order_and_are_not_called_turned(
    phantom, tmp_path, first
):
    table, count = phantom.gradients, len(phantom.gradients)
    outputs = load(tmp_path, phantom, table=table[np.r_[:first, first + 1 : count, first]])
    assert "another order" in told(outputs, "fail")["Gradient table"]["Text"]
    assert "Gradient table" not in told(outputs, "pass")


def test_a_single_wrong_vector_has_its_volume_replaced(phantom, tmp_path):
    directions = phantom.gradients.directions.copy()
    directions[9] = directions[np.argmin(np.abs(directions[2:] @ directions[9])) + 2]
    outputs = load(tmp_path, phantom, table=GradientTable(phantom.gradients.bvals, directions))
    assert "all of volume 9 " in told(outputs, "pass")["Outliers"]["Text"]
    assert not told(outputs, "fail")


@pytest.mark.parametrize("shells", [((1000, 20), (3000, 10)), ((3000, 17),), ((1000, 10),)])
def test_few_directions_are_not_taken_for_a_wrong_order(tmp_path, shells):
    outputs = load(tmp_path, make_phantom(replace(PRESETS["tiny"], shells=shells)))
    entry = json.loads(outputs["quality"].read_text())["Outliers"]
    assert not told(outputs, "fail") and check_order("", entry, aligned=True) is None


def test_slipped_vectors_without_shells_are_not_repaired_as_a_turn(tmp_path):
    shells = tuple((b, 2) for b in range(400, 2000, 150))
    phantom = make_phantom(replace(PRESETS["tiny"], shells=shells))
    table, directions = phantom.gradients, phantom.gradients.directions.copy()
    assert not told(load(tmp_path, phantom), "fail")
    directions[~table.is_baseline] = np.roll(directions[~table.is_baseline], 1, axis=0)
    outputs = load(tmp_path, phantom, table=GradientTable(table.bvals, directions))
    assert "another order" in told(outputs, "fail")["Gradient table"]["Text"]


def test_two_baselines_that_disagree_fail(phantom, tmp_path):
    gains = np.where(np.arange(len(phantom.gradients)) == 1, 0.75, 1)
    assert "Volumes" in told(load(tmp_path, phantom, phantom.dwi.data * gains), "fail")


def test_a_background_that_is_filled_with_a_negative_number_has_not_wrapped(phantom, tmp_path):
    air = phantom.dwi.data[..., :1] < 200
    outputs = load(tmp_path, phantom, np.where(air, -32768, phantom.dwi.data).astype(np.int16))
    assert set(told(outputs, "pass")) == {"Values"} and not told(outputs, "fail")


def test_b_values_that_are_too_low_for_the_fluid_fail(phantom, tmp_path):
    table = GradientTable(0.4 * phantom.gradients.bvals, phantom.gradients.directions)
    assert "free water" in told(load(tmp_path, phantom, table=table), "fail")["b-values"]["Text"]


def test_the_real_canon_table_is_put_right_and_its_pair_agrees(shared, tmp_path):
    tensors = []
    for direction in ("AP", "PA"):
        image = shared / f"data/gradients/canon-scans/dir-{direction}_dwi.nii.gz"
        outputs = LoadDwi(dwi=image, tables=tables_of(image)).compute(tmp_path / direction)
        assert not told(outputs, "fail")
        assert ("Gradient table" in told(outputs, "pass")) == (direction == "AP")
        middle = read_volume(outputs["dwi"]).data[25:55, 25:55, 20:30]
        tensors.append(fit_tensor(middle, read_world_gradients(outputs["gradients"])))
    for part in (1, 2, 4):  # those off the diagonal, two of which a flip would negate
        assert np.corrcoef([each[..., part].ravel() for each in tensors])[0, 1] > 0.4


@pytest.mark.parametrize("factor", [1, 2])
def test_denoising_says_if_the_scan_was_zero_filled(phantom, tmp_path, factor):
    data = np.abs(signal.resample(phantom.dwi.data, factor * phantom.dwi.shape[0], axis=0))
    affine = phantom.dwi.affine @ np.diag([1 / factor, 1, 1, 1])
    loaded = load(tmp_path, phantom, data, affine=affine)
    files = {name: loaded[name] for name in ("dwi", "gradients", "mask")}
    done = PreprocessDwi(steps=["denoise"], **files).compute(tmp_path)
    assert ("Interpolation" in told(done, "pass")) == (factor == 2)


def test_a_missing_gap_between_slices_is_named_alone(phantom):
    b0 = Volume(phantom.dwi.data[..., 0], phantom.dwi.affine @ np.diag([1, 1, 1 / 1.1, 1]))
    checks = check_alignment(align(phantom.brain, b0, np.array([1.0, 0, 0])))
    (warning,) = [check for check in checks if check.warned]
    assert warning.failed and warning.name == "Voxel size" and "smaller" in warning.text


def test_a_small_brain_whose_bias_was_corrected_keeps_its_voxel_size(phantom):
    done = preprocess(phantom.dwi, phantom.gradients, ["gibbs", "bias"])
    found = align(phantom.brain, Volume(done.survey.b0, done.dwi.affine), np.array([1.0, 0, 0]))
    assert found.resized > found.agreement + 0.15 and max(found.sizes) > 1.07
    assert not any(check.warned for check in check_alignment(found))


@pytest.mark.parametrize("factor", [1 / 1.1, 1.15])
def test_a_whole_brains_wrong_voxel_size_is_measured(shared, factor):
    bids = shared / "data/anatomical-clinical/bids"
    dwi = read_volume(bids / "sub-01/dwi/sub-01_dwi.nii.gz")
    (brain,) = crop_to_content([read_volume(bids / "derivatives/freesurfer/sub-01/mri/brain.mgz")])
    b0 = Volume(dwi.data[..., 0], dwi.affine @ np.diag([1, 1, factor, 1]))
    checks = check_alignment(align(brain, b0, np.array([1.0, 0, 0])))
    (warning,) = [check for check in checks if check.warned]
    assert warning.name == "Voxel size" and warning.value == pytest.approx(1 / factor - 1, abs=0.03)


def test_advice_on_noise_is_only_for_a_scan_that_was_not_denoised(phantom):
    def advice(*steps):
        return " ".join(check.text for check in check_maps(b0, b0, b0, tissue, 1e4, steps))

    tissue = moved(tissue_classes(phantom.parcellation), phantom.t1w_to_dwi)
    b0 = Volume(phantom.dwi.data[..., 0], phantom.dwi.affine)
    assert "--preprocess denoise" in advice() and "--preprocess" not in advice("denoise")


@pytest.mark.parametrize("name", ["brain", "brain-philips"])
def test_real_scans_are_quiet(shared, name, tmp_path):
    image = max((shared / "data" / name).glob("sub-01/dwi/*_dwi.nii*"))
    dwi = read_volume(image)
    outputs = LoadDwi(dwi=image, tables=tables_of(image)).compute(tmp_path)
    assert not (told(outputs) or told(outputs, "fail") or told(outputs, "pass"))
    mask = read_volume(outputs["mask"]).data > 0
    assert not list(check_denoising({"NoiseRoughness": noise_roughness(dwi.data, mask)}))
