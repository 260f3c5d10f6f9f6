from dataclasses import replace

import numpy as np
import pytest

from connectome_wf.core.series import Series
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.errors import BadDataError
from connectome_wf.io.work.checkpoint import CheckpointFile
from connectome_wf.selection.footprints import bin_directions
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.methods import build_model, select_fascicles
from connectome_wf.selection.pool import chunks_of
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings

AREA = np.pi * 0.1**2
NOISE = 10.0
DEFAULT = SelectionSettings()
PUBLISHED = SelectionSettings(objective="published")
BOTH = pytest.mark.parametrize("settings", [PUBLISHED, DEFAULT], ids=["published", "default"])


def select(scene, dwi, pool, settings, **options):
    model = build_model(
        Series.of(dwi), scene.gradients, NOISE, np.ones(scene.shape, bool), settings
    )
    return model, select_fascicles(model, chunks_of(pool), settings, **options)


def quadrants(ends):
    return ((ends[..., 0] > 7) * 2 + (ends[..., 1] > 7)).astype(np.int32)


def final_energy(selection):
    return [climb for climb in selection.history if climb.kept][-1].energies[-1]


def along_bins(pool):
    """The same fascicles, turned by a degree or two so that binning directions loses nothing."""
    ends, bins = pool.ends().astype(float), bin_directions()
    chords = ends[:, 1] - ends[:, 0]
    nearest = bins[np.abs(chords @ bins.T).argmax(axis=1)]
    ends[:, 1] = ends[:, 0] + nearest * np.sum(nearest * chords, axis=1, keepdims=True)
    return Streamlines.from_arrays(ends)


@pytest.mark.parametrize(
    ("exact", "tolerance"), [(True, 1e-3), (False, 3e-2)], ids=["exact", "compressed"]
)
def test_running_energy_is_the_published_equation(crossing, exact, tolerance):
    scene, dwi, pool = crossing
    settings = replace(PUBLISHED, rank_tolerance=0.0) if exact else PUBLISHED
    model, selection = select(scene, dwi, along_bins(pool) if exact else pool, settings)

    isotropic = np.ones((*scene.shape, len(scene.gradients)))
    isotropic[..., 1:] = (model.isotropic @ model.basis).reshape(*scene.shape, -1)
    csf, tissue = np.exp(-1000 * 3e-3), np.exp(-1000 * PUBLISHED.tissue_diffusivity * 1e-3)
    assert np.all((isotropic[..., 1:] > csf - 1e-2) & (isotropic[..., 1:] < tissue + 1e-2))
    lines = list(selection.projectome.streamlines)
    predicted, volume = scene.predict(lines, [AREA] * len(lines), isotropic)
    e1 = np.mean((dwi.data[..., :1] * predicted - dwi.data)[..., 1:] ** 2 / NOISE**2, axis=-1).sum()
    e2 = np.maximum(volume - 8.0, 0).sum()

    assert e2 > 1
    assert np.allclose(selection.projectome.data["area"], AREA)
    assert final_energy(selection) == pytest.approx(0.8 * e1 + 0.2 * e2, rel=tolerance)
    assert selection.fit.fill == pytest.approx(volume.ravel() / 8, abs=5e-3)


def test_energy_never_rises_and_restarts_keep_only_what_is_better(crossing):
    settings = replace(PUBLISHED, restarts=4)
    history = select(*crossing, settings, landmarks=Landmarks(quadrants, 4))[1].history
    for climb in history:
        assert np.all(np.diff(climb.energies) <= 0)
    assert history[0].energies[-1] < 0.2 * history[0].energies[0]
    best = history[-5].energies[-1]
    for restart in history[-4:]:
        assert restart.stage == "restart"
        assert restart.kept == (restart.energies[-1] < best)
        best = min(best, restart.energies[-1])


def test_the_atlas_start_takes_only_tensor_paths_of_named_tracts(crossing):
    scene, dwi, pool = crossing
    everywhere = np.ones(scene.shape, bool)
    model = build_model(Series.of(dwi), scene.gradients, NOISE, everywhere, PUBLISHED)

    def along_x(lines):
        return (np.ptp(lines.ends()[..., 0], axis=1) > 10).astype(np.uint8)

    def stage_ends(algorithm, **changes):
        landmarks = Landmarks(tracts_of=along_x, tract_names=("", "x"))
        settings = replace(PUBLISHED, restarts=0, **changes)
        result = select_fascicles(model, chunks_of(pool, algorithm), settings, landmarks=landmarks)
        return {
            stage.stage: stage.energies[-1] / result.history[0].energies[0]
            for stage in result.history
        }

    started = stage_ends("stt")
    assert 0.3 < started["atlas start"] < 0.7  # one of the two tracts
    assert started["climb"] < 0.2
    assert stage_ends("csd")["atlas start"] == 1
    assert list(stage_ends("stt", atlas_start=False)) == ["climb"]


@BOTH
def test_a_search_converges_or_says_that_it_has_not(crossing, settings):
    finished = select(*crossing, settings)[1]
    assert finished.converged
    assert all(len(stage.energies) < settings.sweeps for stage in finished.history)
    assert not select(*crossing, replace(settings, sweeps=1, restarts=0))[1].converged


@BOTH
def test_cross_section_does_not_depend_on_length(make_scene, settings):
    scene = make_scene((18, 5, 3))
    short, long = ((1, 2, 2), (17, 2, 2)), ((1, 6, 2), (33, 6, 2))
    dwi = scene.scan([np.array(short), np.array(long)], [3.2, 3.2])
    # Seeds spread evenly through the white matter find a tract in proportion to its volume.
    pool = scene.tract(*short, 5_600, seed=1) + scene.tract(*long, 11_200, seed=2)
    settings = replace(settings, stick_share=0.0, fanning_deg=0.0)  # as the scene has them
    chosen = select(scene, dwi, Streamlines.from_arrays(pool), settings)[1].projectome
    is_long = chosen.streamlines.lengths() > 24
    counts = np.bincount(is_long, chosen.data["area"]) / AREA
    assert counts == pytest.approx([102, 102], rel=0.1)


@BOTH
def test_crossing_is_recovered_from_a_biased_pool(make_scene, settings):
    scene = make_scene((9, 9, 3))
    major, minor = ((-1, 8, 2), (17, 8, 2)), ((8, -1, 2), (8, 17, 2))
    dwi = scene.scan([np.array(major), np.array(minor)], [2.4, 1.6])
    pool = scene.tract(*major, 4_000, seed=1) + scene.tract(*minor, 12_000, seed=2)
    chosen = select(scene, dwi, Streamlines.from_arrays(pool), settings)[1].projectome
    area = chosen.data["area"]
    assert area[chosen.data["candidate"] < 4_000].sum() / area.sum() == pytest.approx(0.6, abs=0.05)


def same(a, b):
    return a.history == b.history and all(
        np.array_equal(a.projectome.data[key], b.projectome.data[key])
        for key in ("candidate", "area")
    )


@BOTH
def test_threads_and_spilling_change_nothing_but_the_seed_does(crossing, settings):
    alone = select(*crossing, settings)[1]
    with Workers(threads=3) as workers:
        assert same(alone, select(*crossing, replace(settings, cache_mb=0), workers=workers)[1])
    assert not same(alone, select(*crossing, settings, random_seed=1)[1])


class Interrupted(CheckpointFile):
    """Stops the search whenever it saves."""

    def save(self, checkpoint):
        super().save(checkpoint)
        raise KeyboardInterrupt


@BOTH
def test_a_search_stopped_at_every_checkpoint_ends_the_same(crossing, settings, tmp_path):
    options = {"landmarks": Landmarks(quadrants, 4)}
    unbroken = select(*crossing, settings, **options)[1]
    keeper, stops, resumed = Interrupted(tmp_path, "inputs"), 0, None
    while not resumed:
        try:
            resumed = select(*crossing, settings, keeper=keeper, **options)[1]
        except KeyboardInterrupt:
            stops += 1
    assert stops >= 2
    assert same(unbroken, resumed)
    assert CheckpointFile(tmp_path, "other inputs").load() is None


def test_a_damaged_checkpoint_is_passed_over_with_a_warning(tmp_path, caplog):
    keeper = CheckpointFile(tmp_path, "inputs")
    keeper.path.write_bytes(b"PK\x03\x04 cut short")
    assert keeper.load() is None
    assert keeper.path.name in caplog.text


@BOTH
def test_degenerate_candidates_are_never_selected(crossing, settings):
    scene, dwi, pool = crossing
    odd = [np.empty((0, 3)), np.ones((1, 3)), np.ones((2, 3)), np.full((2, 3), np.nan)]
    odd += [np.array([[500, 0, 0], [510, 0, 0]]), np.array([[1e30, 0, 0], [-1e30, 4, 2]])]
    mixed = Streamlines.concatenate([Streamlines.from_arrays(odd), pool])
    chosen = select(scene, dwi, mixed, settings)[1].projectome
    assert chosen.data["candidate"].min() >= len(odd)


def test_an_empty_pool_is_explained(crossing):
    with pytest.raises(BadDataError, match="no candidate"):
        select(*crossing[:2], Streamlines.from_arrays([]), DEFAULT)
