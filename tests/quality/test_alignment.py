"""Images that do not belong together."""

import numpy as np
import pytest
from scipy import ndimage

from connectome_wf.anatomy.alignment import align
from connectome_wf.anatomy.label_images import left_to_right
from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces import PlaceAnatomy
from connectome_wf.io import read_labels, read_volume, write_phantom, write_volume
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.quality.alignment import check_alignment

QUARTER_TURN = np.eye(4)[[0, 2, 1, 3]] * [[1], [-1], [1], [1]]


def judged(t1, labels, b0):
    alignment = align(t1, b0, left_to_right(labels))
    return {check.name for check in check_alignment(alignment) if check.warned}, alignment


def subject(folder):
    images = read_volume(folder / "mri/brain.mgz"), read_labels(folder / "mri/aparc+aseg.mgz")
    return crop_to_content(images)


def first_volume(path):
    scan = read_volume(path)
    return Volume(scan.data[..., 0].astype(np.float32), scan.affine)


def test_a_turned_header_is_allowed_for_and_a_mirror_is_named(anatomy, b0_file):
    t1, labels, _ = anatomy
    b0 = read_volume(b0_file)
    warned, clean = judged(t1, labels, b0)
    assert not warned
    warned, turned = judged(t1, labels, moved(b0, QUARTER_TURN))
    assert warned == {"Orientation"}
    np.testing.assert_allclose(turned.transform, QUARTER_TURN @ clean.transform, atol=0.3)
    assert judged(t1, labels, Volume(b0.data[::-1], b0.affine))[0] == {"Left and right"}


@pytest.mark.parametrize(
    ("owner", "step", "fault"),
    [
        ("brain/derivatives/freesurfer/sub-01", -1, "Left and right"),
        ("freesurfer/sample", 1, "Registration"),
    ],
)
def test_a_real_scan_warns_of_just_what_is_wrong(shared, owner, step, fault):
    b0 = first_volume(shared / "data/brain/sub-01/dwi/sub-01_dir-AP_dwi.nii.gz")
    warned, _ = judged(*subject(shared / "data" / owner), Volume(b0.data[::step], b0.affine))
    assert warned == {fault}


def test_a_nearly_symmetric_brain_is_not_taken_for_another(tmp_path):
    bids = write_phantom(tmp_path, make_phantom(PRESETS["demo"]))
    anatomy = subject(bids / "derivatives/freesurfer/sub-01")
    b0 = first_volume(bids / "sub-01/dwi/sub-01_dwi.nii.gz")
    assert not judged(*anatomy, b0)[0]
    assert judged(*anatomy, Volume(b0.data[::-1], b0.affine))[0] == {"Left and right"}


def test_a_real_subject_warns_only_of_its_distortion(shared, tmp_path):
    b0 = first_volume(shared / "data/brain/sub-01/dwi/sub-01_dir-AP_dwi.nii.gz")
    mri = shared / "data/brain/derivatives/freesurfer/sub-01/mri"
    labels = str(mri / "aparc+aseg.mgz")
    anatomy = {"brain": mri / "brain.mgz", "parcellation": labels}
    place = PlaceAnatomy(b0=write_volume(tmp_path / "b0.nii", b0), **anatomy)
    checks = place.compute(tmp_path)["checks"]
    assert [check["Name"] for check in checks if check["Status"] == "warn"] == ["Distortion"]


def test_another_person_with_a_head_of_the_same_size(shared):
    b0 = first_volume(shared / "data/orientations/sub-01/dwi/sub-01_acq-axis_dwi.nii.gz")
    warned, _ = judged(*subject(shared / "data/brain/derivatives/freesurfer/sub-01"), b0)
    assert warned == {"Registration"}


def test_a_known_distortion_is_found_along_its_axis(shared):
    bids = shared / "data/anatomical-clinical/bids"
    b0 = first_volume(bids / "sub-01/dwi/sub-01_dwi.nii.gz")
    places = np.indices(b0.shape).astype(np.float32)
    places[1] += 3 * np.sin(places[2] / 9)
    bent = Volume(ndimage.map_coordinates(b0.data, places, order=1), b0.affine)
    warned, alignment = judged(*subject(bids / "derivatives/freesurfer/sub-01"), bent)
    assert warned == {"Distortion"}
    assert abs(alignment.axis @ b0.affine[:3, 1]) == pytest.approx(b0.voxel_size[1])
