"""FA-density selection: add and remove paths until their density follows FA."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.progress import report_progress
from connectome_wf.core.ragged import offsets_of, take_rows
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.selection.fa_density.voxel_pass import Paths, path_counts, run_pass
from connectome_wf.selection.footprints import VoxelIndex, trace_footprints
from connectome_wf.settings.fa_density import DensitySettings
from connectome_wf.tracking.integrator import SeedOutcome
from connectome_wf.tracking.tracker import Tracker

_SEEDS_PER_TASK = 2048


@dataclass(frozen=True)
class DensityResult:
    """``kept`` marks the starting paths that remain, and ``added`` holds each tracker's new ones.

    ``goals`` is G at the start and after each pass. ``fa`` and the fibre densities ``before`` and
    ``after`` have one value per voxel of the mask.
    """

    kept: np.ndarray
    added: list[Streamlines]
    goals: list[float]
    fa: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def correlations(self) -> dict[str, float]:
        """Correlate fibre density with FA, before and after; 0 where either is constant."""
        return {
            name: float(np.corrcoef(density, self.fa)[0, 1]) if density.std() * self.fa.std() else 0
            for name, density in (("before", self.before), ("after", self.after))
        }


def follow_anisotropy(
    start: Streamlines,
    fa: Volume,
    mask: np.ndarray,
    trackers: Sequence[tuple[Tracker, float]],
    settings: DensitySettings | None = None,
    *,
    random_seed: int = 0,
    threads: int = 1,
) -> DensityResult:
    """Lower G = Σ |FD − FA| over the voxels of ``mask``, which lies on FA's grid.

    FD is the count of paths through a voxel over the largest such count. Each pass visits every
    voxel. Where FD < FA it tracks a new path, with one of the (tracker, weight) pairs; where
    FD > FA it takes one away. A change stays only if G falls.
    """
    settings = settings or DensitySettings()
    index, places = VoxelIndex.of(mask, fa.affine), np.argwhere(mask)
    target = fa.data[mask].astype(float)
    generator = np.random.default_rng(stream_key(random_seed, "fa-density"))
    paths = Paths(*_crossings(start, index), np.ones(len(start), bool))
    before = density = _density(paths, index.size)
    goals = [float(np.abs(before - target).sum())]
    origins, grown = np.arange(len(start)), list[tuple[int, Streamlines]]()
    made = len(start)
    for _ in range(settings.max_passes):
        sparse = np.flatnonzero(density < target)
        seeds = apply_affine(
            fa.affine, places[sparse] + generator.uniform(-0.5, 0.5, (len(sparse), 3))
        )
        offers = _track(trackers, seeds, index, generator, threads)
        paths, offered = _with_offers(paths, offers, sparse, index.size)
        order, key = generator.permutation(index.size), np.uint64(generator.integers(2**63))
        goal = run_pass(paths, offered, target, order, key)

        first = len(origins)
        origins = origins[paths.alive[:first]]
        for offer in offers:
            taken = offer.paths.take(paths.alive[first : (first := first + len(offer.paths))])
            grown.append((offer.tracker, taken))
            origins = np.append(origins, np.arange(made, made := made + len(taken)))
        paths = Paths(*take_rows(*paths), np.ones(len(origins), bool))
        density = _density(paths, index.size)
        fall = 1 - goal / goals[-1] if goals[-1] else 0.0
        if fall > 1e-9:
            goals.append(goal)
        if fall <= max(settings.tolerance, 1e-9):
            break
        report_progress("Matching density to FA", min(settings.tolerance / fall, 1.0))

    remains = np.zeros(made, bool)
    remains[origins] = True
    kept, *rest = np.split(remains, np.cumsum([len(start), *(len(part) for _, part in grown)]))
    added = [
        Streamlines.concatenate(
            [part.take(keep) for (by, part), keep in zip(grown, rest, strict=False) if by == number]
        )
        for number in range(len(trackers))
    ]
    return DensityResult(kept, added, goals, target, before, density)


@dataclass(frozen=True)
class _Offer:
    """The paths that one tracker found from these ``seeds``, and the voxels that they cross."""

    tracker: int
    seeds: np.ndarray
    paths: Streamlines
    voxels: np.ndarray
    offsets: np.ndarray


def _crossings(streamlines: Streamlines, index: VoxelIndex) -> tuple[np.ndarray, np.ndarray]:
    entries, offsets = trace_footprints(streamlines, index)
    return entries["voxel"].astype(np.int32), offsets


def _density(paths: Paths, voxel_count: int) -> np.ndarray:
    counts = path_counts(paths, voxel_count)
    return counts / max(counts.max(), 1)


def _track(
    trackers: Sequence[tuple[Tracker, float]],
    seeds: np.ndarray,
    index: VoxelIndex,
    generator: np.random.Generator,
    threads: int,
) -> list[_Offer]:
    if not trackers:
        return []
    weights = np.array([weight for _, weight in trackers], float)
    chosen = generator.choice(len(trackers), len(seeds), p=weights / weights.sum())
    tasks = [
        (number, rows[start:stop], int(generator.integers(2**62)))
        for number in range(len(trackers))
        for rows in [np.flatnonzero(chosen == number)]
        for start, stop in blocks(len(rows), _SEEDS_PER_TASK)
    ]

    def run(task: tuple[int, np.ndarray, int]) -> _Offer:
        number, rows, random_seed = task
        paths, outcomes = trackers[number][0].track(seeds[rows], random_seed)
        return _Offer(
            number, rows[outcomes == SeedOutcome.ACCEPTED], paths, *_crossings(paths, index)
        )

    return thread_map(run, tasks, threads)


def _with_offers(
    paths: Paths, offers: list[_Offer], seeded: np.ndarray, voxel_count: int
) -> tuple[Paths, np.ndarray]:
    """Append the offered paths, not yet alive, and give the offer to each voxel."""
    offered, count = np.full(voxel_count, -1), len(paths.alive)
    for offer in offers:
        offered[seeded[offer.seeds]] = np.arange(count, count := count + len(offer.seeds))
    parts: list[Paths | _Offer] = [paths, *offers]
    voxels = np.concatenate([part.voxels for part in parts])
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    return Paths(voxels, offsets, np.arange(count) < len(paths.alive)), offered
