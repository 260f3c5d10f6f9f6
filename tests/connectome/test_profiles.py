"""Profiles along tracts, against DIPY and on bundles whose profile is known."""

import numpy as np
import pytest
from dipy.stats.analysis import afq_profile
from dipy.tracking.streamline import Streamlines as DipyStreamlines
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from connectome_wf.anatomy.tract_directions import runs_backwards
from connectome_wf.anatomy.tracts import TRACT_NAMES
from connectome_wf.connectome.profiles import PLACES, profiles_of, tract_courses
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume

AFFINE = from_matvec(np.diag([-2.0, 2, 2]), [60, -60, -60])
PLACES_MM = apply_affine(AFFINE, np.moveaxis(np.indices((61, 61, 61)), 0, -1))


def bundle(x=30, count=40):
    """Arcs from the front to the back, round a ring, with unevenly spaced points."""
    along = np.linspace(0, 1, 70) ** 1.3
    arc = np.c_[x + 0 * along, 40 - 80 * along, 15 * np.sin(np.pi * along)]
    turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return [arc + [3 * np.cos(turn), 0, 3 * np.sin(turn)] for turn in turns]


def shuffled(lines):
    return [line[:: (-1) ** number] for number, line in enumerate(lines)]


def named(area=None, **tracts):
    codes = [TRACT_NAMES.index(name) for name, lines in tracts.items() for _ in lines]
    data = {"tract": np.array(codes, np.int8)} | ({} if area is None else {"area": area})
    lines = Streamlines.from_arrays([line for each in tracts.values() for line in each])
    return Tractogram(lines, data, {"tract": TRACT_NAMES})


def profile(tractogram, values, tract="ILF_R"):
    return profiles_of({tract: tract_courses(tractogram)[tract]}, Volume(values, AFFINE))[0]


def test_dipys_profile_is_ours():
    random, lines = np.random.default_rng(0), bundle()
    values, area = gaussian_filter(random.random((61, 61, 61)), 1), random.uniform(0.1, 1, 40)
    weights = np.tile(area[:, None] / area.sum(), PLACES)
    theirs = afq_profile(values, DipyStreamlines(lines), AFFINE, n_points=PLACES, weights=weights)
    ours = profile(named(area, ILF_R=shuffled(lines)), values)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert np.abs(ours - profile(named(ILF_R=lines), values)).max() > 1e-3


@pytest.mark.parametrize("pitch", [-30, 0, 30])
def test_both_sides_run_one_way_however_the_head_lies(pitch):
    turn = Rotation.from_euler("xz", [pitch, 15], degrees=True)
    left, right = ([turn.apply(line) for line in shuffled(bundle(x))] for x in (-30, 30))
    backwards = runs_backwards(named(ILF_L=left, ILF_R=right[::-1], none=left))
    assert backwards.tolist() == [False, True] * 20 + [True, False] * 20 + [False] * 40


def test_a_stray_is_left_out():
    lines = bundle()
    stray = lines[0] + np.outer(np.linspace(0, 1, 70) ** 4, [-40, 0, 0])
    np.testing.assert_allclose(profile(named(ILF_R=[*lines, stray]), PLACES_MM[..., 0]), 30, 1e-5)


def test_the_corticospinal_profile_starts_in_the_medulla_though_most_fascicles_end_sooner():
    lines = [[(x / 9, 0, lowest), (x / 9, 0, 50)] for x in range(9) for lowest in (-50, -25, -10)]
    found = profile(named(CST_L=shuffled(lines)), PLACES_MM[..., 2], "CST_L")
    np.testing.assert_allclose(found, np.linspace(-50, 50, PLACES), atol=1e-3)


def test_what_is_not_known_is_left_out_and_not_taken_for_zero():
    x, y, _ = np.moveaxis(PLACES_MM, -1, 0)
    values, tractogram = np.where((x > 30) | (y < -30), np.nan, 0.7), named(ILF_R=bundle())
    found = profile(tractogram, values)
    np.testing.assert_allclose(found[:80], 0.7, 1e-5)
    assert np.isnan(found[-5:]).all()
    assert np.isnan(profile(tractogram, values, "OR_L")).all()
