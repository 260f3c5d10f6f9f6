import json
from dataclasses import replace
from itertools import product

import nibabel as nib
import numpy as np
import pytest

from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import UsageError
from connectome_wf.selection.fa_density import search
from connectome_wf.selection.fa_density.search import follow_anisotropy
from connectome_wf.selection.fa_density.voxel_pass import Paths, run_pass
from connectome_wf.settings.fa_density import DensitySettings
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.tracker import tensor_tracker

SHAPE, AFFINE = (12, 6, 4), np.diag([2.0, 2.0, 2.0, 1.0])


def naive_goal(crossings, fa):
    counts = np.array([sum(voxel in path for path in crossings) for voxel in range(len(fa))])
    return np.abs(counts / max(counts.max(), 1) - fa).sum()


@pytest.mark.parametrize(("seed", "alive_share"), list(product(range(4), [0, 0.1, 0.9])))
def test_the_running_goal_is_the_recomputed_one_while_the_peak_moves(seed, alive_share):
    generator = np.random.default_rng(seed)
    crossings = [generator.permutation(15)[: generator.integers(1, 6)] for _ in range(60)]
    voxels, offsets = np.concatenate(crossings).astype(np.int32), offsets_of([*map(len, crossings)])
    paths, fa = Paths(voxels, offsets, generator.random(60) < alive_share), generator.random(15)

    def recomputed():
        return naive_goal([p for p, on in zip(crossings, paths.alive, strict=True) if on], fa)

    goals = [recomputed()]
    for key in range(10):
        offered = generator.permutation([*np.flatnonzero(~paths.alive), *[-1] * 15])[:15]
        goals.append(run_pass(paths, offered, fa, generator.permutation(15), np.uint64(key)))
        assert goals[-1] == pytest.approx(recomputed())
    assert (np.diff(goals) < 1e-9).all()
    assert goals[-1] < goals[0]


@pytest.fixture(scope="module")
def lanes():
    """Fibres run along x between two grey walls. FA rises across y, and the start ignores that."""
    tissue = np.full(SHAPE, Tissue.WHITE, np.uint8)
    tissue[[0, -1]] = Tissue.GREY
    tensors = Volume(np.tile(np.float32([17, 0, 0, 3, 0, 3]) * 1e-4, (*SHAPE, 1)), AFFINE)
    tracker = tensor_tracker("stt", tensors, Volume(tissue, AFFINE), TrackingSettings())
    places = np.random.default_rng(0).uniform(-0.9, [11, 7], (500, 2))
    start = Streamlines.from_arrays([[0, y, z], [22, y, z]] for y, z in places)
    fa = Volume(np.ones(SHAPE) * np.linspace(0.25, 1, 6)[:, None], AFFINE)
    return start, fa, tissue == Tissue.WHITE, [(tracker, 1.0)]


def lane_density(paths):
    lanes = np.rint(paths.ends()[:, 0, 1:] / 2).astype(int)
    counts = np.bincount(np.ravel_multi_index(lanes.T, SHAPE[1:]), minlength=24).reshape(SHAPE[1:])
    return counts / counts.max()


def test_paths_are_added_and_removed_until_their_density_is_fa(lanes):
    start, fa, *_ = lanes
    result = follow_anisotropy(*lanes)
    assert len(result.added[0]) > 20
    assert 0 < result.kept.sum() < len(start) - 20
    density = lane_density(Streamlines.concatenate([start.take(result.kept), *result.added]))
    assert density == pytest.approx(fa.data[0], abs=0.04)
    assert result.after == pytest.approx(np.tile(density.ravel(), 10))
    assert result.before == pytest.approx(np.tile(lane_density(start).ravel(), 10))
    assert result.goals[-1] == pytest.approx(10 * np.abs(density - fa.data[0]).sum())
    assert (np.diff(result.goals) < 0).all()


def test_the_seed_decides_the_result_and_the_threads_do_not(lanes, monkeypatch):
    monkeypatch.setattr(search, "_SEEDS_PER_TASK", 8)
    one, three, other = (
        follow_anisotropy(*lanes, random_seed=seed, threads=threads).added[0].points
        for seed, threads in ((0, 1), (0, 3), (1, 1))
    )
    assert np.array_equal(one, three)
    assert not np.array_equal(one, other)


def test_the_settings_end_the_search_and_are_checked(lanes):
    settings = DensitySettings(max_passes=1)
    assert len(follow_anisotropy(*lanes, settings).goals) == 2
    with pytest.raises(UsageError, match="tolerance"):
        replace(settings, tolerance=1)


def test_the_command_reports_the_correlations_of_the_maps_it_writes(
    finished_run, command, tmp_path
):
    flags = (*finished_run.flags, "--selection", "fa-density", "--nprocs", "1")
    command(finished_run.bids_dir, tmp_path, "participant", *flags)
    folder = tmp_path / "sub-01/dwi"
    sidecar = folder / "sub-01_tract-wholebrain_track-fa-density_tractogram.json"
    summary = json.loads(sidecar.read_text())["Summary"]
    before, after, fa = (
        nib.load(folder / f"sub-01_{name}_dwimap.nii.gz").get_fdata()
        for name in ("desc-densitybefore", "desc-densityafter", "model-tensor_param-fa")
    )
    crossed = before + after > 0
    for when, density in ("before", before), ("after", after):
        expected = np.corrcoef(density[crossed], fa[crossed])[0, 1]
        assert summary["density_fa_correlation"][when] == pytest.approx(expected, abs=0.02)
    assert np.abs(after - fa)[crossed].sum() < np.abs(before - fa)[crossed].sum()
    assert (np.diff(summary["history"][0]["energies"]) < 0).all()
    assert summary["grown"] > 0
