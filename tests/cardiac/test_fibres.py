from itertools import pairwise

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from benchmarks.phantoms.hearts import Heart, cylinder, left_ventricle
from connectome_wf.cardiac import helix_angles, track_heart
from connectome_wf.cardiac.fibres import chords, cut_at_turns, read_fibres
from connectome_wf.cardiac.graph import build_graph, flip, no_links
from connectome_wf.cardiac.helix import find_long_axis, helix_of
from connectome_wf.cardiac.measures import measure_fibres, voxels_of
from connectome_wf.cardiac.muscle import segment_muscle
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.phantoms.brain import make_protocol
from connectome_wf.phantoms.signal import with_rician_noise
from connectome_wf.settings.cardiac import CardiacSettings

PROTOCOL = make_protocol(((700, 12),), 1)


def flat(*points):
    return [(x, y, 0) for x, y in points]


def along_x(shape):
    return Volume(np.tile([1.0, 0, 0, 0.25, 0, 0.25], (*shape, 1)), np.eye(4))


@pytest.fixture(scope="module")
def ventricle():
    """Tilted, so that no fibre or axis lies along the world's."""
    upright, turn = left_ventricle((2, 2, 3.4)), Rotation.from_rotvec([0.5, 0.3, 0]).as_matrix()
    fibres = Volume(upright.fibres.data @ turn.T, from_matvec(turn) @ upright.fibres.affine)
    heart = Heart(fibres, upright.kappa)
    tensors = heart.fitted(PROTOCOL, snr=12)
    return heart, tensors, track_heart(tensors, heart.mask), turn[:, 2]


def test_fibres_stop_at_ends_and_junctions_and_loops_close():
    mask = np.ones((6, 6, 1), bool)
    graph, voxels = build_graph(along_x(mask.shape), mask), np.argwhere(mask)
    loop = flat((3, 4), (4, 3), (5, 4), (4, 5), (3, 4))
    arms = [flat((0, 0), (1, 0), (2, 0)), flat((2, 0), (3, 1)), flat((2, 0), (3, 0), (4, 0))]
    links = no_links(graph)
    for a, b in (edge for line in [loop, *arms] for edge in pairwise(line)):
        step = graph.steps.tolist().index(np.subtract(b, a).tolist())
        flip(graph, links, voxels.tolist().index(list(a)), step)

    def edges(lines):
        return {frozenset(map(frozenset, pairwise(map(tuple, line)))) for line in lines}

    fibres = read_fibres(graph, links, voxels)
    assert len(fibres) == 4
    assert edges(fibres) == edges([loop, *arms])


def test_a_hairpin_of_mild_turns_is_cut_once_and_a_right_angle_is_not():
    hairpin = flat((0, 0), (1, 0), (2, 0), (3, 1), (2, 2), (1, 2), (0, 2))
    corner = flat((0, 0), (1, 0), (2, 0), (2, 1), (2, 2))
    fibres = Streamlines.from_arrays([hairpin, corner])
    pieces = [list(map(tuple, line)) for line in cut_at_turns(fibres, 90)]
    assert pieces == [hairpin[:4], hairpin[3:], corner]
    assert [len(cut_at_turns(fibres, degrees)) for degrees in (60, 180)] == [4, 2]


def test_the_measures_of_one_fibre_along_the_tensors_and_one_across():
    fibres = Streamlines.from_arrays([flat((0, 0), (1, 0), (2, 0)), flat((3, 0), (3, 2), (3, 6))])
    measures = measure_fibres(fibres, along_x((4, 10, 1)), np.ones((4, 10, 1), bool))
    assert measures == pytest.approx(
        {
            "count": 2,
            "mean_length_mm": 4,
            "length_dispersion": 0.5,
            "fibre_error": 0.75 / 2,
            "weighted_error_per_mm": 0.75 / 6 / 2,
            "coverage": 6 / 40,
        }
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_right_handed_helix_is_positive_whichever_way_things_point(sign):
    directions = np.array([[0, np.sqrt(3), 1], [0, -np.sqrt(3), -1], [0, 1, -1]])
    angles = helix_of(np.array([[9.0, 0, 4]] * 3), directions, np.array([0, 0, sign]))
    assert angles == pytest.approx([30, 30, -45])


def test_the_defaults_follow_a_noisy_ventricle_with_anisotropic_voxels(ventricle):
    heart, tensors, found, _ = ventricle
    points, directions = chords(found.fibres)
    cosines = np.abs((heart.fibres.data[voxels_of(points, tensors)] * directions).sum(axis=1))
    assert np.degrees(np.arccos(np.median(cosines))) <= 22
    assert found.fibres.lengths().mean() >= 25
    assert len(np.unique(found.fibres.points, axis=0)) >= 0.8 * heart.mask.sum()


def test_the_helix_angle_falls_from_the_inside_of_the_wall_to_the_outside(ventricle):
    heart, tensors, found, true_axis = ventricle
    axis = find_long_axis(tensors, heart.mask)
    assert axis @ true_axis > np.cos(np.radians(3))
    angles = helix_angles(found.fibres, Volume(heart.mask, tensors.affine), axis).data
    assert np.isnan(angles[~heart.mask]).all()
    points = np.argwhere(heart.mask) @ tensors.affine[:3, :3].T + tensors.affine[:3, 3]
    equator, radii = np.abs(points @ true_axis) < 6, np.linalg.norm(points, axis=1)
    for radius, expected in ((26, 20), (29, -12), (32, -38)):  # the phantom's own angles
        layer = angles[heart.mask][equator & (np.abs(radii - radius) < 0.7)]
        assert np.nanmean(layer) == pytest.approx(expected, abs=10)


def test_larger_moves_and_relaxation_reach_lower_energies():
    heart = cylinder()
    tensors = heart.fitted(PROTOCOL, snr=8)
    methods = [("icm", "t1"), ("icm", "t2"), ("relaxation", "t2"), ("relaxation", "t2+t4")]
    found = [track_heart(tensors, heart.mask, CardiacSettings(26, *method)) for method in methods]
    assert (np.diff([result.measures["energy_per_vertex"] for result in found]) < 0).all()


@pytest.mark.parametrize("gel_b0", [0, 1, 3])
def test_muscle_is_told_from_air_and_from_gel(gel_b0):
    heart = left_ventricle((2, 2, 3.4))
    signal = heart.scan(PROTOCOL, snr=np.inf).data
    signal[~heart.mask] = gel_b0 * np.exp(-PROTOCOL.bvals * 2.2e-3)
    noisy = with_rician_noise(signal, 1 / 15, np.random.default_rng(0))
    muscle = segment_muscle(Volume(noisy, heart.fibres.affine), PROTOCOL)
    assert 2 * (muscle & heart.mask).sum() / (muscle.sum() + heart.mask.sum()) > 0.9


def test_unusable_tensors_and_settings_are_refused():
    tensors, mask = along_x((3, 3, 3)), np.ones((3, 3, 3), bool)
    with pytest.raises(BadDataError, match="six components"):
        track_heart(tensors, ~mask)
    tensors.data[1, 1, 1, 0] = np.nan
    with pytest.raises(BadDataError, match="not finite"):
        track_heart(tensors, mask)
    for wrong in {"neighbours": 6}, {"beta": (5, 1)}, {"long_axis": (0, 0, 0)}:
        with pytest.raises(UsageError, match=next(iter(wrong))):
            CardiacSettings(**wrong)
