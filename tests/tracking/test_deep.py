"""Paths in the brain stem and the nuclei, and round Meyer's loop."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from connectome_wf.anatomy.tissue import tissue_classes, with_nuclei
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.settings import TrackingSettings
from connectome_wf.tracking.candidates import generate_chunks
from connectome_wf.tracking.integrator import SeedOutcome
from connectome_wf.tracking.meyer import find_loops
from connectome_wf.tracking.seeds import white_matter_seeds
from connectome_wf.tracking.tracker import csd_tracker

WHITE, CEREBELLUM, THALAMUS, PUTAMEN, STEM, HIPPOCAMPUS, CORTEX = 2, 8, 10, 12, 16, 17, 1024
STRAIGHT = TrackingSettings(csd_noise_deg=0, csd_stiffness_mm=0)


def classes_of(labels):
    return with_nuclei(tissue_classes(labels), labels)


def along_a_row(*slabs, seed=10, settings=STRAIGHT):
    """Slabs of (label, mm), crossed by straight fibres: each path's two ends, and the outcomes."""
    row = np.repeat(*zip(*slabs, strict=True))
    labels = Volume(np.tile(row[:, None, None], (1, 9, 9)), np.eye(4))
    peaks = np.zeros((*labels.shape, 12), np.float32)
    peaks[..., 0] = 0.5
    tracker = csd_tracker(Volume(peaks, np.eye(4)), classes_of(labels), settings)
    paths, outcomes = tracker.track([[seed, 4, 4]] * 4000)
    return np.sort(paths.ends()[..., 0]), outcomes


@pytest.mark.parametrize(
    ("label", "depth"),
    [
        (THALAMUS, STRAIGHT.thalamus_depth_mm),
        (PUTAMEN, STRAIGHT.striatum_depth_mm),
        (HIPPOCAMPUS, 0),
    ],
)
def test_ends_lie_as_deep_in_a_nucleus_as_the_settings_say(label, depth):
    ends, _ = along_a_row((CORTEX, 3), (WHITE, 20), (label, 60), (0, 3))
    assert len(ends) == 4000
    assert np.mean(ends[:, 1] - 22.5) == pytest.approx(max(depth, 0.5), rel=0.06)


def test_a_path_may_come_out_of_a_nucleus_that_it_only_grazed_but_not_into_another():
    ends, _ = along_a_row((CORTEX, 3), (WHITE, 20), (THALAMUS, 5), (WHITE, 9), (CORTEX, 3))
    through = np.exp(-5 / STRAIGHT.thalamus_depth_mm)
    assert np.mean(ends[:, 1] == 37) == pytest.approx(through, abs=0.03)
    ends, _ = along_a_row((CORTEX, 3), (WHITE, 20), (THALAMUS, 12), (WHITE, 9), (CORTEX, 3))
    assert len(ends) == 4000 and ends.max() == 34  # too far to have only grazed it
    ends, _ = along_a_row((CORTEX, 3), (WHITE, 20), (THALAMUS, 5), (PUTAMEN, 9), (CORTEX, 3))
    assert len(ends) == 4000 and set(ends[:, 1]) == {23, 24, 25, 26, 27}


@pytest.mark.parametrize("beyond", [0, 4, CEREBELLUM])
@pytest.mark.parametrize("seed", [10, 24])
def test_a_path_ends_anywhere_in_the_stem_and_never_beyond_its_surface(beyond, seed):
    ends, _ = along_a_row((CORTEX, 3), (WHITE, 20), (STEM, 30), (beyond, 5), seed=seed)
    assert len(ends) > 3800 and set(ends[:, 1]) >= set(range(25, 53))
    assert ends.max() == 52


@pytest.mark.parametrize(
    ("first", "last", "passes"),
    [(CEREBELLUM, THALAMUS, True), (CEREBELLUM, 47, False), (CORTEX, CEREBELLUM, False)],
)
def test_only_the_cerebellums_fibres_to_the_thalamus_pass_through_the_stem(first, last, passes):
    ends, outcomes = along_a_row((first, 3), (WHITE, 20), (STEM, 20), (WHITE, 5), (last, 5), (0, 3))
    through = ends[:, 1] > 43 if passes else outcomes == SeedOutcome.PASSED_RELAY
    assert through.mean() == pytest.approx(np.exp(-20 / STRAIGHT.stem_depth_mm), abs=0.03)
    assert (ends.max() > 43) == passes


def radiations():
    """A tilted brain with a straight sheet on each side. Only the left has an inner leg as well."""
    affine = from_matvec(2 * np.eye(3), [-50, -70, -20])
    x, y, z = np.moveaxis(apply_affine(affine, np.moveaxis(np.indices((51, 56, 21)), 0, -1)), -1, 0)
    side, right = np.abs(x), x > 0
    regions = [y < -60, y > 30, (side < 23) & (np.abs(y + 4) < 8), (side < 23) & (y > 20)]
    ids = [1021 + 1000 * right, 1030 + 1000 * right, 10 + 39 * right, 18 + 36 * right]
    labels = np.select(regions, ids, 2 + 39 * right) * (np.abs(z) < 14)
    turn = Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix()
    peaks = np.zeros((*x.shape, 12), np.float32)
    peaks[side > 33, :3] = turn @ [0, 0.5, 0]
    peaks[(side <= 33) & ~right, :3] = turn @ [-0.35, 0.35, 0]
    peaks[(side <= 33) & right, :3] = turn @ [0, 0, 0.5]
    return (Volume(each, from_matvec(turn) @ affine) for each in (labels, peaks))


def test_hairpins_find_a_loop_only_where_the_peaks_have_both_its_legs():
    labels, peaks = radiations()
    tissue, settings = classes_of(labels), replace(STRAIGHT, csd_stiff_share=0)
    tracker, region = csd_tracker(peaks, tissue, settings), white_matter_seeds(tissue, peaks)

    def optic(seeding, threads=1):
        loops = find_loops(labels, tissue, seeding)
        chunks = generate_chunks(tracker, region, 6000, 0, threads, loops=loops)
        paths = Streamlines.concatenate([chunk.streamlines for chunk in chunks])
        assert len(paths) == 6000
        ends = np.sort(sample_nearest(labels, paths.ends()))
        return [paths.take((ends == pair).all(axis=1)) for pair in ([10, 1021], [49, 2021])]

    left, right = optic(20)
    assert len(left) > 20 * max(len(optic(0)[0]), 1)
    assert len(right) < len(left) / 5
    steps = [np.diff(line, axis=0) for line in left]
    turns = np.concatenate([np.sum(each[1:] * each[:-1], axis=1) for each in steps])
    assert turns.min() > 0  # rounded, with no kink
    assert np.array_equal(left.points, optic(20, threads=2)[0].points)


def test_the_loops_are_found_after_a_resection_but_not_without_any_landmark():
    labels, _ = radiations()
    labels.data[labels.data == 18] = WHITE
    assert len(find_loops(labels, classes_of(labels), 3)) == 2
    labels.data[labels.data == 54] = WHITE
    assert find_loops(labels, classes_of(labels), 3) == []
