"""Each prior and stage of the extended search, on a scene where the signal alone cannot decide."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

from connectome_wf.core.series import Series
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Grey, Tissue
from connectome_wf.selection.extended.fit import MeanWeights
from connectome_wf.selection.extended.model import in_own_tissue, smooth_level
from connectome_wf.selection.extended.tubes import Tubes
from connectome_wf.selection.extended.weighted_pool import WeightedPool
from connectome_wf.selection.footprints import VoxelIndex, trace_footprints
from connectome_wf.selection.landmarks import CortexPatches, Landmarks
from connectome_wf.selection.methods import build_model, select_fascicles
from connectome_wf.selection.pool import chunks_of, enters, share_of
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings

DEFAULT = SelectionSettings()
WHOLE, FIRST_HALF, SECOND_HALF = (((a, 2, 2), (b, 2, 2)) for a, b in ((1, 33), (1, 17), (17, 33)))


def model_of(scene, dwi, settings, noise=10.0):
    return build_model(Series.of(dwi), scene.gradients, noise, np.ones(scene.shape, bool), settings)


def share_of_first(scene, dwi, groups, landmarks=None, **changes):
    """The share of the selected volume that comes from the first group of candidates."""
    settings = replace(DEFAULT, **changes)
    pool = chunks_of(Streamlines.from_arrays([line for group in groups for line in group]))
    model = model_of(scene, dwi, settings)
    chosen = select_fascicles(model, pool, settings, landmarks=landmarks).projectome
    volumes = chosen.data["area"] * chosen.streamlines.lengths()
    return volumes[chosen.data["candidate"] < len(groups[0])].sum() / volumes.sum()


@pytest.fixture(scope="module")
def straight(make_scene):
    scene = make_scene((18, 3, 3))
    return scene, scene.scan([np.array(WHOLE)], [3.0])


def test_the_prior_on_length_keeps_a_tract_from_falling_into_pieces(straight):
    tract = straight[0].tract
    groups = tract(*WHOLE, 1000, 1), tract(*FIRST_HALF, 1000, 2), tract(*SECOND_HALF, 1000, 3)
    # Both explain the signal alike, so they share it as their priors do.
    assert share_of_first(*straight, groups, end_weight=0.0) == pytest.approx(1 / 3, abs=0.04)
    assert share_of_first(*straight, groups) > 0.5


def test_the_prior_on_edges_favours_one_large_edge_over_many_small_ones(straight):
    def nodes_of(ends):  # the lower half of the tract is one edge, and the upper half twenty
        node = np.where(ends[:, 0, 2] < 2, 0, 1 + (ends[:, 0, 1] * 1000).astype(int) % 20)
        return np.stack([node, np.full(len(node), 21)], axis=1)

    lines = straight[0].tract(*WHOLE, 4000, 1)
    groups = [line for line in lines if line[0, 2] < 2], [line for line in lines if line[0, 2] >= 2]
    landmarks = Landmarks(nodes_of, 22)
    assert share_of_first(*straight, groups, landmarks, edge_weight=0.0) == pytest.approx(
        0.5, abs=0.03
    )
    assert share_of_first(*straight, groups, landmarks) > 0.55


def test_edge_freedom_lets_an_edge_leave_the_size_that_a_shared_pool_gives_it(make_scene):
    scene, other = make_scene((18, 3, 3)), ((1, 4, 2), (33, 4, 2))
    dwi = scene.scan([np.array(WHOLE), np.array(other)], [1.0, 3.0])
    groups = scene.tract(*WHOLE, 1000, 1), scene.tract(*other, 1000, 2)
    landmarks = Landmarks(lambda ends: (ends[..., 1] > 3).astype(int), 2)
    plain, freed, weaker = (
        share_of_first(scene, dwi, groups, landmarks, prior_weight=strength, edge_freedom=freedom)
        for strength, freedom in ((0.4, 0.0), (0.4, 0.5), (0.2, 0.0))
    )
    # Where an edge's candidates are all alike, half the prior on its total is half the prior.
    assert 0.25 < freed < plain - 0.03 and freed == pytest.approx(weaker, abs=0.015)


def test_edge_freedom_leaves_small_edges_held(make_scene):
    scene, other = make_scene((18, 3, 3)), ((1, 4, 2), (33, 4, 2))
    dwi = scene.scan([np.array(WHOLE), np.array(other)], [1.0, 3.0])
    groups = scene.tract(*WHOLE, 4000, 1), scene.tract(*other, 4000, 2)
    # About 3,000 edges, each with far less than the share that is half free.
    landmarks = Landmarks(lambda ends: (ends[:, 0, 1:] * 1e4).astype(int) % 100, 100)
    plain, freed, weaker = (
        share_of_first(scene, dwi, groups, landmarks, prior_weight=strength, edge_freedom=freedom)
        for strength, freedom in ((0.4, 0.0), (0.4, 0.5), (0.2, 0.0))
    )
    assert abs(freed - plain) < 0.4 * (plain - weaker)


@pytest.mark.parametrize("objective", ["extended", "published"])
def test_no_fascicle_enters_barred_voxels_and_the_rest_are_still_selected(make_scene, objective):
    scene, other = make_scene((18, 3, 3)), ((1, 4, 2), (33, 4, 2))
    dwi = scene.scan([np.array(WHOLE), np.array(other)], [2.0, 2.0])
    lines = Streamlines.from_arrays([*scene.tract(*WHOLE, 500, 1), *scene.tract(*other, 500, 2)])
    settings, barred = SelectionSettings(objective=objective), np.zeros(scene.shape, bool)
    barred[9, 1] = True  # across the first tract
    pool = [
        chunk.barred(partial(enters, VoxelIndex.of(barred, dwi.affine)))
        for chunk in chunks_of(lines)
    ]
    chosen = select_fascicles(model_of(scene, dwi, settings), pool, settings).projectome
    assert chosen.streamlines.point_counts.all() and chosen.data["candidate"].min() >= 500
    assert chosen.data["area"].sum() == pytest.approx(2.0, rel=0.3)


def test_even_ends_make_up_for_cortex_that_tracking_seldom_reaches(straight):
    lines = straight[0].tract(*WHOLE, 4000, 1)
    groups = [x for x in lines if x[0, 2] < 2][:400], [x for x in lines if x[0, 2] >= 2][:1600]
    # Two patches of equal area, below and above z = 2, in the same voxels.
    to_cube = np.array([[0, 0, 0, 0.5], [0, 0, 0, 0.5], [0, 0, 0.5, 0]])
    patches = CortexPatches(np.array([[[0, 1]]], np.int32), to_cube, np.array([50, 50]))
    landmarks = Landmarks(
        lambda ends: np.zeros(ends.shape[:2], int), 1, patches=patches, cortical=[0]
    )
    assert share_of_first(*straight, groups, landmarks, even_ends_mm=0.0) == pytest.approx(
        0.2, abs=0.03
    )
    assert share_of_first(*straight, groups, landmarks) > 0.4


def test_a_weak_prior_and_smoothing_leave_less_weight_beside_a_tract(make_scene):
    scene = make_scene((18, 7, 3))
    # Most of the candidates lie beside the tract, where there is only noise to explain.
    aside = scene.tract((1, 10, 2), (33, 10, 2), 2500, 1, width=5.9)
    lines = Streamlines.from_arrays(scene.tract(*WHOLE, 500, 1) + aside)
    beside = np.arange(3000) >= 500

    def weights(noise, **changes):
        settings = replace(DEFAULT, **changes)
        model = model_of(scene, scene.scan([np.array(WHOLE)], [3.0], noise), settings, noise)
        return fitted(model, lines, settings)[1].of_chunk(0)

    assert weights(1.0)[beside].sum() < 0.6 * weights(1.0, prior_weight=0.02)[beside].sum()
    assert weights(200.0)[beside].sum() < 0.9 * weights(200.0, faint_signal=0.0)[beside].sum()


def test_the_smooth_level_follows_a_bias_field_and_ignores_csf():
    mask, generator = np.ones((40, 30, 20), bool), np.random.default_rng(0)
    field = 500 * np.exp(0.004 * mask.nonzero()[0])
    values = field * generator.normal(1, 0.05, field.size)
    values[generator.random(field.size) < 0.1] *= 2.5
    level = smooth_level(values, mask, np.full(3, 2.0), 20.0)
    assert np.abs(level / field - 1).max() < 0.05
    assert level[-1] / level[0] > 1.07


def test_the_smooth_level_does_not_flatten_a_coils_bowl():
    offsets = np.indices((50, 60, 40)).T / [25, 30, 20] - 1
    radius = np.linalg.norm(offsets, axis=-1).T
    field = 0.4 + 0.6 * radius[radius < 1] ** 2
    level = smooth_level(field, radius < 1, np.full(3, 2.5), 20.0)
    assert np.abs(level / field - 1).max() < 0.15  # a blur alone is off by half in the middle


def fitted(model, lines, settings, landmarks=None):
    parts = share_of(chunks_of(lines)), settings.end_weight, landmarks or Landmarks()
    pool = WeightedPool(model, *parts, Workers(), ArrayStore(2**30))
    weights = MeanWeights(pool, settings)
    assert weights.converge().converged
    return pool, weights


def test_the_fit_is_the_minimum_that_a_general_solver_finds(crossing):
    scene, dwi, lines = crossing
    plain = {"end_weight": 1.0, "edge_weight": 0.0, "overfill_weight": 0.0, "max_copies": 127}
    settings = replace(DEFAULT, **plain, prior_weight=0.02, tolerance=1e-5, sweeps=1000)
    settings = replace(settings, faint_signal=0.0)
    model, lines = model_of(scene, dwi, settings), lines[::100]
    pool, weights = fitted(model, lines, settings)

    entries, offsets = trace_footprints(lines, model.index)
    owner = np.repeat(np.arange(len(lines)), np.diff(offsets))
    fill = entries["microns"] * 1e-3 * model.fascicle_area / model.voxel_volume
    design = np.zeros((model.index.size, 16, len(lines)))
    design[entries["voxel"], :, owner] = model.atoms[entries["direction"]] * fill[:, None]
    design, target = design.reshape(-1, len(lines)), model.target.ravel()
    design, target = design / pool.signal_unit, target / pool.signal_unit
    volume, together = np.bincount(owner, fill), design.sum(axis=1)
    prior = together @ target / (together @ together)

    def objective(logs):
        w = prior * np.exp(logs)
        error = design @ w - target
        value = error @ error / 2 + 0.02 * volume @ (w * logs - w + prior)
        return value, w * (design.T @ error + 0.02 * volume * logs)

    options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 5000}
    best = minimize(objective, np.zeros(len(lines)), jac=True, method="L-BFGS-B", options=options)
    assert np.ptp(best.x) > 2
    assert weights.of_chunk(0) == pytest.approx(prior * np.exp(best.x), rel=0.02, abs=0.01)


def test_every_edge_gets_its_weight_to_within_one_tube(crossing):
    scene, dwi, lines = crossing
    landmarks = Landmarks(lambda ends: (ends[..., 0] * 1000).astype(int) % 9, 9)
    pool, weights = fitted(model_of(scene, dwi, DEFAULT), lines, DEFAULT, landmarks)
    tubes, balance = Tubes(pool, weights.of_chunk, 0), np.zeros(landmarks.edge_count)
    for number in pool.numbers:
        np.add.at(balance, pool.edges(number), weights.of_chunk(number))
        np.subtract.at(balance, pool.edges(number)[tubes.rows[number]], tubes.copies[number])
    assert np.count_nonzero(balance) > 30
    assert np.abs(balance).max() < 1


def test_no_voxel_is_overfilled_though_the_signal_asks_for_more(straight):
    scene, dwi = straight
    lines = scene.tract(*WHOLE, 3000, 1)

    def fullest(**changes):
        # Fascicles that are less anisotropic than the scan's explain it only by overfilling.
        settings = replace(DEFAULT, radial_diffusivity=0.9, stick_share=0.0, **changes)
        pool = chunks_of(Streamlines.from_arrays(lines))
        chosen = select_fascicles(model_of(scene, dwi, settings), pool, settings).projectome
        return scene.volumes(chosen.streamlines, chosen.data["area"])[0].max() / 8

    assert fullest(overfill_weight=0.0) > 1.3
    assert 0.9 < fullest() < 1.005


def test_a_nucleus_is_measured_against_its_own_b0_level():
    tissue = np.repeat([Tissue.WHITE, Tissue.STEM, Grey.THALAMUS, Grey.PALLIDUM], 5)
    values = np.repeat([105.0, 110, 125, 30], 5)
    values[::5] = 240  # fluid
    level = in_own_tissue(np.full(20, 100.0), values, tissue)
    np.testing.assert_allclose(level, np.repeat([100, 110, 125, 70], 5))
