"""Naming tracts, by rules over aparc+aseg and by an atlas's warped waypoints."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial import KDTree

from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.anatomy.registration import register_rigid, rigid_transform
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.anatomy.tract_rules import rule_classifier
from connectome_wf.anatomy.tract_waypoints import WAYPOINTS, waypoint_classifier, within_reach
from connectome_wf.anatomy.tracts import TRACT_NAMES, WAKANA_TRACTS
from connectome_wf.anatomy.warping import template_warp
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import fit_tensor
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.formats.dwi import check_dwi, read_dwi
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.formats.tract_atlas import (
    find_tract_atlas,
    read_classifier,
    read_tract_atlas,
    write_classifier,
)
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.seeds import white_matter_seeds
from connectome_wf.tracking.tracker import tensor_tracker

# FreeSurfer's ids on the left; cortex on the right has 1000 more.
STEM, THALAMUS, PUTAMEN, CEREBELLUM = 16, 10, 12, 8
CUNEUS, ISTHMUS, MIDDLE_TEMPORAL, OPERCULARIS = 1005, 1010, 1015, 1018
PRECENTRAL, SUPRAMARGINAL, INFERIOR_PARIETAL = 1024, 1031, 1008


def names(classifier, lines):
    return [TRACT_NAMES[code] for code in classifier.classify(Streamlines.from_arrays(lines))]


def name_along(labels, *, spacing=24, depth=0):
    """Regions stand in a row. The path ends ``depth`` mm short of the last, and passes the middle
    ones at a distance, with no point of its own there."""
    data = np.zeros((spacing * len(labels), 20, 6), np.int32)
    for place, label in enumerate(labels):
        data[place * spacing : place * spacing + 6, :4] = label
    affine = rigid_transform(np.array([0.4, -0.2, 0.7]), np.array([5.0, -9, 30]))
    far = spacing * (len(labels) - 1) + 2
    path = apply_affine(affine, [[2, 2, 2], [2, 16, 2], [far, 16, 2], [far, 2 + depth, 2]])
    forwards, backwards = names(rule_classifier(Volume(data, affine)), [path, path[::-1]])
    assert forwards == backwards
    return forwards


@pytest.mark.parametrize(
    ("labels", "tract"),
    [
        ([STEM, PUTAMEN, PRECENTRAL], "CST_L"),
        ([STEM, 51, PRECENTRAL + 1000], "CST_R"),
        ([STEM, PUTAMEN, PRECENTRAL + 1000], "none"),
        ([STEM, PRECENTRAL], "none"),
        ([STEM, CEREBELLUM, PUTAMEN, PRECENTRAL], "none"),
        ([OPERCULARIS, PRECENTRAL, SUPRAMARGINAL, INFERIOR_PARIETAL], "SLF_L"),
        ([OPERCULARIS, PRECENTRAL, SUPRAMARGINAL, MIDDLE_TEMPORAL], "ARC_L"),
        ([OPERCULARIS, PRECENTRAL, THALAMUS, SUPRAMARGINAL, MIDDLE_TEMPORAL], "none"),
        ([THALAMUS, MIDDLE_TEMPORAL, CUNEUS], "OR_L"),
        ([THALAMUS, ISTHMUS, CUNEUS], "none"),
        ([CUNEUS, ISTHMUS, ISTHMUS + 1000, CUNEUS + 1000], "FMAJ"),
        ([CUNEUS, CUNEUS, CUNEUS + 1000, CUNEUS + 1000], "none"),
    ],
)
def test_a_rule_needs_its_ends_and_waypoints_and_nothing_barred(labels, tract):
    assert name_along(labels) == tract


def test_the_brain_stems_tracts_are_told_apart_by_the_levels_that_they_pass():
    x, y, z = np.indices((80, 90, 100)) - np.array([40, 60, 50])[:, None, None, None]
    stem = (x**2 + y**2 + z**2 < 12**2) | (np.hypot(x, y + 2) < 7) & (z < 28)
    regions = [stem, (z > 34) & (np.abs(y) < 12), (y < -30) & (np.abs(z) < 15)]
    labels = np.select(regions, [STEM, THALAMUS + 39 * (x > 0), CEREBELLUM + 39 * (x > 0)])
    affine = rigid_transform(np.array([0.4, -0.2, 0.7]), np.array([5.0, -9, 30]))
    medulla, basis, tegmentum, midbrain = (0, -2, -35), (0, 7, 0), (0, -7, 0), (0, -4, 20)
    left, right, cerebellum = (-9, 0, 40), (9, 0, 40), (-20, -40, 0)
    courses = {
        (cerebellum, tegmentum, midbrain, right): "SCP_L",
        (cerebellum, tegmentum, midbrain, left): "SCP_L",
        (cerebellum, basis, midbrain, left): "none",
        (cerebellum, basis): "MCP_L",
        (cerebellum, medulla): "none",  # the inferior peduncle
        (medulla, tegmentum, midbrain, right): "ML_R",
        (medulla, basis, midbrain, right): "none",
    }
    lines = [apply_affine(affine, np.add(course, (40, 60, 50))) for course in courses]
    assert names(rule_classifier(Volume(labels, affine)), lines) == list(courses.values())


def test_a_path_that_ends_deep_in_the_white_matter_has_no_name():
    found = [name_along([STEM, PUTAMEN, PRECENTRAL], depth=depth) for depth in (3, 9)]
    assert found == ["CST_L", "none"]


def test_no_grey_matter_and_no_length_give_no_name():
    classifier = rule_classifier(Volume(np.full((9, 9, 9), 2), np.eye(4)))
    assert names(classifier, [[], [[1, 1, 1]], [[1, 1, 1], [900, 0, 0]]]) == ["none"] * 3


@pytest.fixture(scope="module")
def regions():
    """Each waypoint is one point of a circle; the forceps major's two are neighbours."""
    listed = sorted({name for pair in WAYPOINTS.values() for name in pair})
    turns = np.linspace(0, 2 * np.pi, len(listed), endpoint=False)
    places = 80 * np.stack([np.cos(turns), np.sin(turns), 0 * turns], axis=1).round(2)
    return dict(zip(listed, places[:, None], strict=True))


def arch(*points):
    """From point to point, by way of a spot far above the others."""
    return [place for point in points for place in (point[0], [0, 0, 60])][:-1]


def test_each_tract_is_the_one_that_passes_its_two_regions(regions):
    lines = [arch(regions[first], regions[second]) for first, second in WAYPOINTS.values()]
    assert names(waypoint_classifier(regions), lines) == list(WAKANA_TRACTS)


def test_waypoints_reach_2_mm_and_stubs_are_no_forceps(regions):
    first, second = regions["UNC_roi1_L"], regions["UNC_roi2_L"]
    lines = [arch(first, second + [0, 0, miss]) for miss in (1.4, 2.6)]
    lines += [np.concatenate([regions["FP_L"], regions["FP_R"]])]
    lines += [arch(regions["SLF_roi1_R"], regions["SLF_roi2_R"], regions["SLFt_roi2_R"])]
    assert names(waypoint_classifier(regions), lines) == ["UNC_L", "none", "none", "ARC_R"]


def test_a_stored_classifier_comes_back_and_a_damaged_one_is_refused(regions, tmp_path):
    classifier, path = waypoint_classifier(regions), tmp_path / "tracts.npz"
    line = arch(regions["ILF_roi1_R"], regions["ILF_roi2_R"])
    assert names(read_classifier(write_classifier(path, classifier)), [line]) == ["ILF_R"]
    write_classifier(path, replace(classifier, ends=classifier.ends[:2]))
    with pytest.raises(BadDataError, match="no tract classifier"):
        read_classifier(path)


def test_an_incomplete_atlas_names_what_it_lacks(tmp_path):
    with pytest.raises(MissingInputError, match="lacks MNI_T1"):
        find_tract_atlas(tmp_path)


@pytest.fixture(scope="module")
def real(shared):
    """TEND paths in a real brain, its labels, and the atlas's regions and warp."""
    scan = shared / "data/brain/sub-01/dwi/sub-01_dir-AP_dwi"
    image = scan.with_suffix(".nii.gz")
    protocol = check_dwi(image, [scan.with_suffix(".bval"), scan.with_suffix(".bvec")])
    dwi = read_dwi(image, protocol)
    mri, b0 = shared / "data/brain/derivatives/freesurfer/sub-01/mri", dwi.data[..., 0]
    anatomy = crop_to_content([read_volume(mri / "brain.mgz"), read_labels(mri / "aparc+aseg.mgz")])
    transform = register_rigid(anatomy[0], Volume(b0, dwi.affine))
    brain, labels = (moved(volume, transform) for volume in anatomy)
    head, tissue = b0 > b0.mean(), tissue_classes(labels)
    tensors = Volume.from_masked(fit_tensor(dwi.data[head], protocol.gradients), head, dwi.affine)
    seeds = white_matter_seeds(tissue, tensors).draw(40_000, np.random.default_rng(0))
    paths, _ = tensor_tracker("tend", tensors, tissue, TrackingSettings()).track(seeds)
    template, regions = read_tract_atlas(shared / "data/wakana-atlas")
    return paths, labels, regions, template_warp(template, brain)


def test_the_warp_takes_landmarks_of_the_template_to_their_labels(real):
    _, labels, _, warp = real
    landmarks = {
        (-11, -18, 8): {THALAMUS},
        (11, -18, 8): {49},
        (-25, 3, 1): {PUTAMEN},
        (26, 3, 1): {51},
        (0, -26, -30): {STEM},
        (-27, -20, -15): {17},
        (28, -20, -15): {53},
    }
    voxels = np.rint(apply_affine(labels.world_to_voxel, warp(np.array([*landmarks], float))))
    assert [{label} for label in labels.data[*voxels.astype(int).T]] == [*landmarks.values()]


@pytest.fixture(scope="module")
def probable(shared, real):
    """Where each tract's probability map, which neither classifier uses, lies in the brain."""
    image = nib.load(shared / "data/wakana-atlas/MNI_JHU_tracts_prob.nii.gz")
    maps = image.dataobj.get_unscaled()[::2, ::2, ::2]
    affine, warp = image.affine @ from_matvec(2 * np.eye(3)), real[-1]
    cores = (np.argwhere(values > 0.1 * values.max()) for values in np.moveaxis(maps, -1, 0))
    return [KDTree(warp(apply_affine(affine, core))) for core in cores]


@pytest.mark.parametrize("by", ["rules", "waypoints"])
def test_named_tracts_of_a_real_brain_lie_on_their_probability_maps(real, probable, by):
    paths, labels, regions, warp = real
    if by == "rules":
        classifier = rule_classifier(labels)
    else:
        classifier = waypoint_classifier({n: warp(within_reach(n, p)) for n, p in regions.items()})
    codes, distances = classifier.classify(paths), {}
    for code, tree in enumerate(probable, 1):
        if (codes == code).sum() >= 5:
            distances[TRACT_NAMES[code]] = np.median(
                tree.query(paths.take(codes == code).points)[0]
            )
    print(f"By {by}, {len(distances)} tracts are within {max(distances.values()):.1f} mm")
    assert len(distances) >= 18
    assert max(distances.values()) < 3, distances
