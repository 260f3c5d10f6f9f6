from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy.spatial.transform import Rotation

from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.settings.projectome import ALGORITHMS, TrackingSettings
from connectome_wf.tracking.candidates import candidate_counts, generate_chunks
from connectome_wf.tracking.integrator import SeedOutcome
from connectome_wf.tracking.seeds import white_fraction, white_matter_seeds
from connectome_wf.tracking.tracker import contrack_tracker, csd_tracker, tensor_tracker

SETTINGS = TrackingSettings(point_spacing_mm=1.0)


def grid(size, spacing, turn=(0, 0, 0)):
    """A cube of voxels centred on the origin, and their world positions."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(turn).as_matrix() * spacing
    affine[:3, 3] = -affine[:3, :3] @ np.full(3, (size - 1) / 2)
    return affine, apply_affine(affine, np.moveaxis(np.indices((size,) * 3), 0, -1))


def tissue_where(below=Tissue.GREY):
    """White matter above y = 0, inside a rim of grey."""
    affine, xyz = grid(60, 1.0)
    classes = np.where(xyz[..., 1] > 0, Tissue.WHITE, below)
    classes[np.linalg.norm(xyz, axis=-1) > 28] = Tissue.GREY
    return Volume(classes.astype(np.uint8), affine)


def tracker_for(algorithm, direction_at, tissue, size=44, settings=SETTINGS):
    affine, xyz = grid(size, np.array([2.0, -1.5, 2.5]), (0.3, -0.2, 0.5))
    axes = direction_at(xyz)
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    if algorithm == "csd":
        peaks = np.zeros((*axes.shape[:3], 12), np.float32)
        peaks[..., :3], peaks[..., 5] = 0.4 * axes, 0.01
        return csd_tracker(Volume(peaks, affine), tissue, settings)
    full = 0.3e-3 * np.eye(3) + 1.4e-3 * axes[..., :, None] * axes[..., None, :]
    tensors = Volume(full[..., *np.triu_indices(3)].astype(np.float32), affine)
    if algorithm == "contrack":
        return contrack_tracker(tensors, np.zeros(tensors.shape), tissue, settings)
    return tensor_tracker(algorithm, tensors, tissue, settings)


def circles(xyz):
    return np.cross([0, 0, 1.0], xyz)


def along_x(xyz):
    return np.broadcast_to([1.0, 0, 0], xyz.shape).copy()


@pytest.mark.parametrize(
    ("algorithm", "tolerance_mm"), [("stt", 0.05), ("tend", 2.0), ("contrack", 1.5), ("csd", 2.5)]
)
def test_paths_follow_a_semicircle_from_grey_to_grey(algorithm, tolerance_mm):
    paths, outcomes = tracker_for(algorithm, circles, tissue_where()).track([[0, 15, 0]] * 200)
    assert np.mean(outcomes == SeedOutcome.ACCEPTED) > 0.7
    ends = paths.ends()
    assert np.median(np.abs(np.hypot(ends[..., 0], ends[..., 1]) - 15)) < tolerance_mm
    assert np.median(ends[:, 0, 0] * ends[:, 1, 0]) < 0
    assert np.median(ends[..., 1]) == pytest.approx(-0.5, abs=0.5)


def test_tend_steps_follow_the_equation():
    tracker = tracker_for("tend", circles, tissue_where())
    line = next(iter(tracker.track([[0, 15, 0]])[0])).astype(float)
    before, here, after = line[-4:-1]
    v_in, e1 = here - before, circles(here) / np.hypot(*here[:2])
    tensor = 0.3 * np.eye(3) + 1.4 * np.outer(e1, e1)
    fa, deflected = 1.4 / np.sqrt(1.7**2 + 2 * 0.3**2), tensor @ v_in
    v = fa * e1 * np.sign(e1 @ v_in) + (1 - fa) * (
        0.8 * v_in + 0.2 * deflected / np.linalg.norm(deflected)
    )
    assert np.linalg.norm(after - here - v_in) > 0.05
    assert after - here == pytest.approx(v / np.linalg.norm(v), abs=3e-3)


def test_contrack_spreads_like_its_bingham_distribution():
    paths, _ = tracker_for("contrack", along_x, tissue_where()).track([[0, 15, 0]] * 300)
    steps = np.concatenate([np.diff(line, axis=0) for line in paths])
    assert steps[:, 1:].std() == pytest.approx(np.sin(np.radians(4)) / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize(
    ("below", "changes", "outcome"),
    [
        (Tissue.CSF, {}, SeedOutcome.ENTERED_CSF),
        (Tissue.UNLABELLED, {}, SeedOutcome.ENTERED_UNLABELLED),
        (Tissue.WHITE, {}, SeedOutcome.TOO_LONG),
        (Tissue.GREY, {"max_turn_deg": 2.0}, SeedOutcome.SHARP_TURN),
        (Tissue.GREY, {"min_length_mm": 60.0}, SeedOutcome.TOO_SHORT),
    ],
)
def test_reasons_for_stopping(below, changes, outcome):
    tracker = tracker_for(
        "stt", circles, tissue_where(below), settings=replace(SETTINGS, **changes)
    )
    paths, outcomes = tracker.track([[0, 15, 0]])
    assert list(outcomes) == [outcome]
    assert len(paths) == (outcome == SeedOutcome.ACCEPTED)


def test_leaving_the_field_of_view_is_an_end_and_wild_seeds_are_harmless():
    tracker = tracker_for("stt", along_x, tissue_where(), size=12)
    paths, outcomes = tracker.track([[0, 3, 0], [np.nan, 0, 0], [1e30, -1e30, 0]])
    assert outcomes[0] == SeedOutcome.ACCEPTED
    assert len(paths) == 1
    assert np.abs(paths.ends()[0, :, 0]).max() < 20


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_pool_is_the_same_for_any_threads_and_shards(algorithm):
    tissue = tissue_where()
    tracker, region = tracker_for(algorithm, along_x, tissue), white_matter_seeds(tissue, tissue)

    def pool(seed, threads, shards):
        chunks = [
            chunk
            for shard in range(shards)
            for chunk in generate_chunks(tracker, region, 9000, seed, threads, (shard, shards))
        ]
        chunks.sort(key=lambda chunk: chunk.number)
        return Streamlines.concatenate([chunk.streamlines for chunk in chunks])

    alone = pool(0, 1, 1)
    assert len(alone) == 9000
    assert np.array_equal(alone.points, pool(0, 2, 2).points)
    assert not np.array_equal(alone.ends(), pool(1, 1, 1).ends())


def test_hopeless_tracking_gives_up():
    tissue = tissue_where()
    tissue.data[tissue.data == Tissue.GREY] = Tissue.CSF
    tracker = tracker_for("tend", along_x, tissue, settings=replace(SETTINGS, graze_deep_deg=0))
    region = white_matter_seeds(tissue, tissue)
    (chunk,) = generate_chunks(tracker, region, 100, 0)
    assert len(chunk.streamlines) == 0
    assert chunk.outcomes[SeedOutcome.ENTERED_CSF] == chunk.outcomes.sum() > 0
    with pytest.raises(BadDataError, match="Nearly every seed fails: 0 of 20,480 .* 'entered csf'"):
        next(generate_chunks(tracker, region, 10**6, 0))


def test_candidate_counts_add_up():
    assert sum(candidate_counts(replace(SETTINGS, candidates=1001), 1e5).values()) == 1001
    counts = candidate_counts(replace(SETTINGS, algorithms=("tend", "stt")), 4e5)
    assert counts == dict.fromkeys(["stt", "tend"], 2e5 * SETTINGS.candidates_per_mm3)


def test_white_fraction_conserves_volume_on_an_oblique_grid():
    tissue = tissue_where()
    fraction = white_fraction(tissue, Volume(np.empty((40,) * 3), grid(40, 2.0, (1, 2, 3))[0]))
    assert fraction.sum() * 8 == pytest.approx(np.sum(tissue.data == Tissue.WHITE), rel=0.03)


@pytest.mark.parametrize("acceptance", [1.0, 0.5, 0.01])
def test_sorting_and_batching_the_seeds_changes_no_path(acceptance):
    tracker = tracker_for("csd", circles, tissue_where())
    seeds = np.random.default_rng(0).uniform((-20, 0, -20), (20, 20, 20), (1500, 3))
    paths, outcomes = tracker.track(seeds)
    first, fates = tracker.track(seeds, wanted=400, acceptance=acceptance)
    assert np.count_nonzero(fates == SeedOutcome.ACCEPTED) == 400
    assert fates[-1] == SeedOutcome.ACCEPTED
    assert np.array_equal(outcomes[: len(fates)], fates)
    assert np.array_equal(paths[:400].points, first.points)


@pytest.mark.parametrize(("degrees", "slides"), [(8, True), (60, False)])
def test_a_path_slides_along_grey_matter_that_it_grazes(degrees, slides):
    def sloping(xyz):
        slope = np.radians(degrees)
        return np.broadcast_to([np.cos(slope), -np.sin(slope), 0], xyz.shape).copy()

    def share_reaching_the_rim(**changes):
        tracker = tracker_for("stt", sloping, tissue_where(), settings=replace(SETTINGS, **changes))
        return np.mean(tracker.track([[-10, 1, 0]] * 200)[0].ends()[..., 0].max(axis=1) > 25)

    assert share_reaching_the_rim(graze_cortex_deg=0) == 0
    assert (share_reaching_the_rim() > 0.3) == slides


def test_momentum_holds_a_path_in_a_tight_turn_and_stiffness_through_a_kink():
    def off_course(field, seed, error, **changes):
        settings = replace(SETTINGS, csd_noise_deg=0.5, **changes)
        paths = tracker_for("csd", field, tissue_where(), settings=settings).track([seed] * 300)[0]
        return error(paths.ends())

    def radius_error(ends):
        return np.median(np.abs(np.hypot(ends[..., 0], ends[..., 1]) - 6))

    turn = circles, [0, 6, 0], radius_error
    assert off_course(*turn) < off_course(*turn, csd_momentum=0)

    def kinked(xyz):
        return along_x(xyz) + np.where(np.abs(xyz[..., :1] - 4) < 2, [0, 0, 1.1], 0)

    def share_straight(ends):
        return np.mean(np.abs(ends[..., 2]).max(axis=1) < 1)

    kink = kinked, [-10, 10, 0], share_straight
    assert off_course(*kink, csd_stiff_share=0) == 0
    assert off_course(*kink, csd_stiff_share=0.15) > 0.1
