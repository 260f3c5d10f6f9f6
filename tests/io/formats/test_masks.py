from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.core.sampling import occupied_points
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io import write_volume
from connectome_wf.io.formats.masks import frame_in_name, read_mask
from connectome_wf.io.formats.template_masks import read_mni_mask

RADIUS = np.linalg.norm(np.indices((40, 40, 40)) - 19.3, axis=0)
BALL = RADIUS < 8
NOISE = np.random.default_rng(0).normal(size=BALL.shape)
PARTS = np.select([RADIUS < 4, RADIUS < 6, BALL], [4, 2, 1])


def turned(values, order):
    return ndimage.rotate(values.astype(np.float32), 20, (0, 2), False, order=order)


@pytest.mark.parametrize(
    "values",
    [
        turned(BALL, 3),
        turned(BALL, 5).clip(min=0),
        turned(BALL, 1),
        turned(2 * BALL, 3),
        turned(255 * BALL, 3),
        np.rint(turned(255 * BALL, 3)).astype(np.int16),
        np.rint(turned(255 * BALL, 1)).astype(np.uint8),
        np.rint(100 * ndimage.gaussian_filter(1.0 * BALL, 1)).astype(np.uint8),
        turned(PARTS, 3),
        PARTS.astype(np.uint8),
        np.where(BALL, 1.0, np.nan),
        BALL + 1e-5 * NOISE,
        BALL * (3.1 + np.abs(NOISE)),  # a thresholded statistic
        np.rint(BALL * (600 + 80 * NOISE)).astype(np.int16),  # an image within the mask
    ],
)
def test_a_mask_keeps_its_size_however_it_was_saved(tmp_path, values):
    found = read_mask(write_volume(tmp_path / "mask.nii", Volume(values, np.eye(4))))
    assert found.data.sum() == pytest.approx(BALL.sum(), rel=0.07)
    assert found.data[RADIUS < 7].all() and not found.data[RADIUS > 9].any()


def test_a_statistic_without_a_threshold_is_no_mask(tmp_path):
    with pytest.raises(BadDataError, match="a map and not a mask"):
        read_mask(write_volume(tmp_path / "t.nii", Volume(NOISE, np.eye(4))))


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("stroke_mni.nii", "MNI152"),
        ("stroke_MNI152_1mm.nii", "MNI152"),
        ("a_space-MNI152NLin6Asym_mask.nii", "MNI152"),
        ("a_space-MNI305_mask.nii", "MNI305"),
        ("a_space-MNI152NLin2009cAsym_mask.nii", "MNI152NLin2009"),
        ("tpl-MNI152NLin2009aSym_vim.nii", "MNI152NLin2009"),
        ("mni_icbm152_t1_tal_nlin_asym_09c_vim.nii", "MNI152NLin2009"),
        ("a_space-MNIColin27_mask.nii", "MNIColin27"),
        ("a_space-ACPC_mask.nii", "ACPC"),
        ("sub-MNI01_insomnia.nii", None),
    ],
)
def test_a_name_tells_templates_apart(name, frame):
    assert frame_in_name(Path(name)) == frame


def test_mni305_is_moved_and_other_templates_are_refused(tmp_path):
    point = Volume(np.ones((1, 1, 1), bool), np.eye(4))
    point.affine[:3, 3] = 10, -20, 35
    found = read_mni_mask(write_volume(tmp_path / "a_space-MNI305.nii", point))
    # FreeSurfer's own example.
    np.testing.assert_allclose(apply_affine(found.affine, [0] * 3), [10.695, -18.409, 36.137], 1e-3)
    with pytest.raises(BadDataError, match="By its name.*2009.*antsApplyTransforms"):
        read_mni_mask(write_volume(tmp_path / "a_space-MNI152NLin2009cAsym.nii", point))

    on_grid = Volume(np.pad(point.data, [(48, 48), (57, 57), (48, 48)]), np.eye(4))
    with pytest.raises(BadDataError, match="By its grid.*2009"):
        read_mni_mask(write_volume(tmp_path / "a_mni.nii", on_grid))
    declared = read_mni_mask(write_volume(tmp_path / "a_space-MNI152NLin6Asym.nii", on_grid))
    assert occupied_points(declared, 1).tolist() == [[48, 57, 48]]
