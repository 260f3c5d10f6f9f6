"""``--lesion-mask``: whose mask a file is, and which image it was drawn on."""

import shutil

import numpy as np
import pytest
from qsiprep_layout import TO_ACPC, describe_as_qsiprep
from studies import copy_study

from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.core.sampling import occupied_points
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io import find_scans, read_volume, write_phantom, write_volume
from connectome_wf.io.bids.drawn_masks import read_drawn_mask
from connectome_wf.io.formats.images import write_mgz
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.settings.inputs import InputSettings

T1W, SUBJECT = "sub-01/anat/sub-01_T1w.nii.gz", "derivatives/freesurfer/sub-01"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_phantom(tmp_path_factory.mktemp("phantom"), make_phantom(PRESETS["tiny"]))


@pytest.fixture
def bids(original, tmp_path):
    return copy_study(original, tmp_path / "bids")


@pytest.fixture
def cube(original):
    t1w = read_volume(original / T1W)
    mask = Volume(np.zeros(t1w.shape, bool), t1w.affine)
    mask.data[tuple(slice(length // 2, length // 2 + 4) for length in t1w.shape)] = True
    return mask


def move_labels(folder, transform):
    for path in (folder / "mri").glob("*.mgz"):
        write_mgz(path, moved(read_volume(path), transform))


def error_mm(bids, path, mask, right):
    """How far from the right place a mask lies, once it is in the labels' frame."""
    (scan,) = find_scans(bids, InputSettings(lesion_mask=write_volume(path, mask)))
    found = read_drawn_mask(scan.lesion, scan.lesion_on, read_volume(scan.freesurfer.brain))
    return np.linalg.norm(occupied_points(found, 1).mean(0) - occupied_points(right, 1).mean(0))


def test_a_pattern_that_matches_nobody_is_refused(original, cube, tmp_path):
    bids = copy_study(original, tmp_path / "bids", ("01", "02"))
    write_volume(tmp_path / "sub-01_mask.nii", cube)

    def lesions(pattern, **more):
        scans = find_scans(bids, InputSettings(lesion_mask=tmp_path / pattern, **more))
        return [bool(scan.lesion) for scan in scans]

    assert lesions("sub-{subject}_mask.nii") == [True, False]
    assert lesions("sub-{subject}_mask.nii", participant_labels=("02",)) == [False]
    for slip in ("{subject}_mask.nii", "masks/sub-{subject}_mask.nii", "sub-{subject}_mask.nii.gz"):
        with pytest.raises(MissingInputError, match="none of the participants"):
            lesions(slip)
    write_volume(tmp_path / "Sub-2_mask.nii.gz", cube)
    with pytest.raises(MissingInputError, match="sub-02_mask.nii does not exist, but Sub-2"):
        lesions("sub-{subject}_mask.nii")


def test_a_mask_on_the_labelled_t1w_stays_where_it_is(bids, cube, tmp_path):
    assert error_mm(bids, tmp_path / "a.nii", cube, cube) < 1e-4
    assert error_mm(bids, tmp_path / "a.nii", crop_to_content([cube])[0], cube) < 1e-4


def test_a_mask_follows_its_t1w_to_a_longitudinal_template(bids, cube, tmp_path):
    move_labels(bids / SUBJECT, TO_ACPC)
    (bids / SUBJECT / "base-tps").touch()
    right = moved(cube, TO_ACPC)
    assert error_mm(bids, tmp_path / "a_space-T1w.nii", cube, right) < 0.5
    assert error_mm(bids, tmp_path / "a.nii", right, right) < 1e-4  # drawn on brain.mgz
    (cropped,) = crop_to_content([right])
    with pytest.raises(BadDataError, match="in doubt.*longitudinal.*space-fsnative"):
        error_mm(bids, tmp_path / "a.nii", cropped, right)
    assert error_mm(bids, tmp_path / "a_space-fsnative.nii", cropped, right) < 1e-4


def test_beside_qsiprep_a_mask_may_be_on_either_t1w(bids, cube, tmp_path):
    prepared = bids / "derivatives/qsiprep"
    shutil.copytree(bids / "sub-01/dwi", prepared / "sub-01/dwi")
    describe_as_qsiprep(prepared)
    np.savetxt(
        prepared / "sub-01/dwi/sub-01_dwi.b",
        np.c_[
            np.loadtxt(bids / "sub-01/dwi/sub-01_dwi.bvec").T,
            np.loadtxt(bids / "sub-01/dwi/sub-01_dwi.bval"),
        ],
    )
    (prepared / "sub-01/anat").mkdir()
    turned = prepared / "sub-01/anat/sub-01_space-ACPC_desc-preproc_T1w.nii.gz"
    write_volume(turned, moved(read_volume(bids / T1W), TO_ACPC))
    in_acpc = moved(cube, TO_ACPC)
    assert error_mm(prepared, tmp_path / "a_space-ACPC_mask.nii", in_acpc, cube) < 0.5

    move_labels(bids / SUBJECT, TO_ACPC)
    assert error_mm(prepared, tmp_path / "a_space-ACPC_mask.nii", in_acpc, in_acpc) < 1e-4
    assert error_mm(prepared, tmp_path / "a.nii", cube, in_acpc) < 0.5
    (bids / T1W).unlink()
    with pytest.raises(BadDataError, match="in doubt.*raw T1w"):
        error_mm(prepared, tmp_path / "a.nii", cube, in_acpc)


def test_an_image_that_is_not_the_participants_is_refused(bids, cube, tmp_path):
    noise = np.random.default_rng(0).uniform(1, 2, cube.shape)
    write_volume(bids / T1W, Volume(noise, cube.affine))
    with pytest.raises(BadDataError, match="could not be registered"):
        error_mm(bids, tmp_path / "a.nii", cube, cube)
