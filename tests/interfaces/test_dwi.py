import json

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from toy_scans import BVALS, LAS, TENSOR, WORLD, signal, tables_of, write_scan

from connectome_wf.diffusion.tensor import eigensystem, fit_tensor, tensor_maps
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.dwi import LoadDwi
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.formats.images import read_volume

SIX = TENSOR[np.triu_indices(3)]


@pytest.fixture
def load(tmp_path):
    """The world tensors of a scan, and the notes on it."""

    def load(image):
        files = LoadDwi(dwi=image, tables=tables_of(image)).compute(tmp_path / "work")
        signal = read_volume(files["dwi"]).data * read_volume(files["mask"]).data[..., None]
        notes = json.loads(files["quality"].read_text())["Notes"]
        return fit_tensor(signal, read_world_gradients(files["gradients"])), " ".join(notes)

    return load


def assert_known(tensors):
    np.testing.assert_allclose(tensors, np.broadcast_to(SIX, tensors.shape), atol=2e-7)


@pytest.mark.parametrize("seed", range(24))
def test_any_axis_order_flip_or_rotation_gives_the_same_world_tensors(load, tmp_path, seed):
    random = np.random.default_rng(seed)
    axes = np.diag(random.choice([-1, 1], 3) * random.uniform(1, 3, 3))[:, random.permutation(3)]
    tilt = Rotation.random(random_state=seed).as_matrix() if seed % 2 else np.eye(3)
    affine = nib.affines.from_matvec(tilt @ axes, random.uniform(-50, 50, 3))
    tensors, notes = load(write_scan(tmp_path / "s", affine=affine))
    assert_known(tensors)
    assert not notes


def test_interleaved_baselines_and_a_trace_change_nothing(load, tmp_path):
    bvals = np.append(np.insert(BVALS[1:], [3, 8], [5, 60]), 1000)
    world = np.vstack([np.insert(WORLD[1:], [3, 8], 0, axis=0), np.zeros(3)])
    tensors, notes = load(write_scan(tmp_path / "s", bvals=bvals, world=world))
    assert_known(tensors)
    assert "trace" in notes


def test_impossible_values_are_repaired_and_counted(load, tmp_path):
    data = signal()
    data[0, 0, 0], data[1, 1, 1, 4], data[2, 2, 2, 5] = np.nan, np.inf, -3
    tensors, notes = load(write_scan(tmp_path / "s", data))
    assert "14 NaN or infinite" in notes and "1 negative" in notes and "s_dwi" in notes
    clean = read_volume(tmp_path / "work" / "dwi.nii").data
    assert clean[1, 1, 1, 4] == pytest.approx(np.delete(data[1, 1, 1], [0, 4]).mean())
    assert clean[2, 2, 2, 5] == 0 and not clean[0, 0, 0].any()
    assert_known(tensors[3:])


def test_the_sform_wins_over_a_qform_that_disagrees(load, tmp_path):
    path = write_scan(tmp_path / "s")
    image = nib.Nifti1Image(signal(), LAS)
    image.header.set_qform(np.diag([2, -2, 2, 1]), "scanner")
    nib.save(image, path)
    tensors, notes = load(path)
    assert_known(tensors)
    assert "qform and sform disagree" in notes


def test_a_table_in_another_order_than_the_image_is_noticed(load, tmp_path):
    _, notes = load(write_scan(tmp_path / "s", np.roll(signal(), -1, axis=3)))
    assert "volumes 0, 12 " in notes


def test_a_blank_volume_is_refused(load, tmp_path):
    with pytest.raises(BadDataError, match="s_dwi.*no signal in volume 12"):
        load(write_scan(tmp_path / "s", signal() * (np.arange(13) < 12)))


@pytest.mark.parametrize("name", ["ortho", "axis"])
def test_principal_directions_agree_with_fsl(shared, load, name):
    folder = shared / "data" / "orientations"
    tensors, notes = load(folder / f"sub-01/dwi/sub-01_acq-{name}_dwi.nii.gz")
    v1, fa = (nib.load(folder / f"derivatives/fsl-dtifit/{name}_{m}.nii.gz") for m in ("V1", "FA"))
    assert np.linalg.det(v1.affine) < 0  # so that FSL's axes are the image's own
    white = fa.get_fdata() > 0.4
    theirs = v1.get_fdata()[white] @ (v1.affine[:3, :3] / nib.affines.voxel_sizes(v1.affine)).T
    cosines = np.abs(np.sum(eigensystem(tensors[white])[1][:, 0] * theirs, axis=1))
    median = np.degrees(np.median(np.arccos(np.minimum(cosines, 1))))
    print(f"{name}: median {median:.2f}° from FSL over {white.sum()} voxels")
    assert median < 3


# World positions of the splenium and the genu, model-labelled on the scans' FA maps.
CALLOSUM = {
    "sub-01/dwi/sub-01_acq-axis": [(3, -8, -17), (3, 49, -14)],
    "sub-01/dwi/sub-01_acq-ortho": [(2, -7, -18), (2, 49, -13)],
    "sub-02/dwi/sub-02_acq-sagAP": [(0, -21, -24), (-18, 22, -20)],
}


@pytest.mark.parametrize("scan", CALLOSUM)
def test_callosal_fibres_run_left_to_right(shared, load, scan):
    path = shared / "data" / "orientations" / f"{scan}_dwi.nii.gz"
    tensors, _ = load(path)
    anisotropic = tensor_maps(tensors)["fa"] > 0.5
    places = nib.affines.apply_affine(nib.load(path).affine, np.argwhere(anisotropic))

    def direction_at(centre):
        near = np.linalg.norm(places - centre, axis=1) < 5
        assert near.sum() >= 3
        return eigensystem(tensors[anisotropic][near].mean(axis=0)[None])[1][0, 0]

    splenium, genu = np.array(CALLOSUM[scan])
    angles = np.degrees(np.arccos([abs(direction_at(place)[0]) for place in (splenium, genu)]))
    print(f"{scan}: {angles.round(0)}° from left-right")
    assert angles.max() < 25  # the head of sub-02 is turned in the scanner
    # Left-right would survive a mirrored table; the forceps major's backward curve would not.
    left, right = (direction_at(splenium + [side, -7, 4]) for side in (-14, 14))
    assert left[0] * left[1] > 0 > right[0] * right[1]
