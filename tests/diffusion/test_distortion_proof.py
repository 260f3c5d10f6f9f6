"""On a real scan, a correction that the T1w does not bear out is mended or left out."""

import json
import shutil

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.phantoms.distortion import distorted, known_shift
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion import MeasuredShift, ReverseB0, UndistortedAnatomy, preprocess
from connectome_wf.diffusion.distortion.reverse import fit_reverse_pair
from connectome_wf.diffusion.in_memory import repaired_copy
from connectome_wf.io import find_scans, read_scan, read_volume
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.quality.corrections import check_distortion
from connectome_wf.settings import InputSettings
from connectome_wf.workflows import init_dwi_wf


@pytest.fixture
def study(shared, tmp_path):
    """The real AP scan with its real field map."""
    root, plain = tmp_path / "bids", {"copy_function": shutil.copyfile}
    shutil.copytree(shared / "data/brain", root, ignore=shutil.ignore_patterns("*-PA_*"), **plain)
    for folder in (root, *root.rglob("*/")):
        folder.chmod(0o755)
    shutil.copytree(shared / "data/brain-fieldmap", root / "sub-01/fmap", **plain)
    return root


def corrected(root):
    """The check and its figures, from the nodes as the workflow sets them up."""
    settings = InputSettings(preprocess=("distortion",))
    (scan,) = find_scans(root, settings)
    workflow = init_dwi_wf(scan=scan, settings=settings)
    load, step = (workflow.get_node(name).interface for name in ("load", "preprocess"))
    load.inputs.trait_set(dwi=scan.dwi, tables=list(scan.tables))
    loaded = load.compute(root.parent / "load")
    step.inputs.trait_set(**{name: loaded[name] for name in ("dwi", "gradients", "mask")})
    done = step.compute(root.parent / "preprocess")
    quality = json.loads(done["quality"].read_text())
    (check,) = (each for each in quality["Checks"] if each["Name"] == "Distortion correction")
    return check, quality["Distortion"]


def test_a_real_field_map_with_a_wrong_sign_and_readout_is_mended(study):
    path = study / "sub-01/dwi/sub-01_dir-AP_dwi.json"
    keys = {"PhaseEncodingDirection": "j", "TotalReadoutTime": 2 * 0.0475693}
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))
    check, found = corrected(study)
    assert check["Note"] and check["Value"] == pytest.approx(-0.5, abs=0.08)
    assert all(word in check["Text"] for word in ("sub-01_phasediff.nii.gz", *keys))
    assert found["T1wAsGiven"] < found["T1wBefore"] < found["T1wAfter"] - 0.1


def test_a_field_that_the_scan_does_not_have_is_left_out():
    phantom = make_phantom(PRESETS["tiny"])
    dwi, mask = phantom.dwi, repaired_copy(phantom.dwi, phantom.gradients)[1].mask
    source = MeasuredShift(known_shift(Volume(mask, dwi.affine), 6.0), mask)
    given = {
        "distortion": source,
        "anatomy": UndistortedAnatomy(phantom.brain, phantom.parcellation),
    }
    done = preprocess(dwi, phantom.gradients, ["distortion"], phase_axis=1, **given)
    check = check_distortion(done.figures["Distortion"] | {"Source": "fieldmap.nii"})
    assert check.warned and "left uncorrected" in check.text and done.shift is None
    np.testing.assert_array_equal(done.dwi.data, dwi.data)


def test_the_edges_of_a_real_pair_with_two_echo_times_give_a_smooth_field(shared):
    root = shared / "data/brain-philips/sub-01"
    dwi, survey = repaired_copy(*read_scan(root / "dwi/sub-01_dwi.nii.gz"))
    reverse = read_volume(root / "fmap/sub-01_dir-PA_epi.nii.gz")
    middle = np.s_[:, :, 42:58]  # the ventricles, far above any air
    b0, other = (Volume(x[middle], dwi.affine) for x in (survey.b0, reverse.data.mean(axis=3)))
    fit = fit_reverse_pair(b0, survey.mask[middle], 1, other, by_edges=True)
    deep = ndimage.binary_erosion(survey.mask, iterations=10)[middle]
    assert np.ptp(fit.shift.data[deep]) < 3  # 11 mm if the brightness is trusted


@pytest.mark.parametrize("signs", [(1,), (1, -1)])
def test_a_reverse_series_that_starts_like_the_scan_is_named(signs):
    phantom = make_phantom(PRESETS["tiny"])
    dwi, mask = phantom.dwi, repaired_copy(phantom.dwi, phantom.gradients)[1].mask
    shift = known_shift(Volume(mask, dwi.affine), 3.0)

    def seen(volumes, signs):
        shifts = (Volume(sign * shift.data, dwi.affine) for sign in signs)
        images = [distorted(dwi.data[..., k], s, 1) for k, s in zip(volumes, shifts, strict=False)]
        return Volume(np.stack(images, axis=-1), dwi.affine)

    count = len(phantom.gradients)
    scan, reverse = seen(range(count), [1] * count), ReverseB0(seen([1, 1], signs))
    done = preprocess(scan, phantom.gradients, ["distortion"], phase_axis=1, distortion=reverse)
    check = check_distortion(done.figures["Distortion"] | {"Source": "epi.nii"})
    assert check.note and "like the scan" in check.text and "PhaseEncodingDirection" in check.text
    error = np.std((done.shift.data - shift.data)[mask]) / np.std(shift.data[mask])
    assert (error < 0.4) == (-1 in signs)
