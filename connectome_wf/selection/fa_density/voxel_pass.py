"""One pass of FA-density selection over the voxels.

G = Σ |count / peak − FA|, where count is the number of paths through a voxel and peak the
largest count. A path changes the peak by at most one, so G is kept for three peaks at once.
"""

from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.random import restart, uniform

_REMOVAL_TRIES = 4  # heuristic
_LEAST_GAIN = 1e-9


class Paths(NamedTuple):
    """Path p crosses ``voxels[offsets[p]:offsets[p + 1]]``, each once, and counts if ``alive``."""

    voxels: np.ndarray
    offsets: np.ndarray
    alive: np.ndarray


class _Density(NamedTuple):
    counts: np.ndarray
    fa: np.ndarray
    census: np.ndarray  # how many voxels have each count
    peak: np.ndarray
    goals: np.ndarray  # G, were the peak one lower, as it is, and one higher


def path_counts(paths: Paths, voxel_count: int) -> np.ndarray:
    """Count the live paths through each voxel."""
    live = np.repeat(paths.alive, np.diff(paths.offsets))
    return np.bincount(paths.voxels[live], minlength=voxel_count)


def run_pass(
    paths: Paths, offered: np.ndarray, fa: np.ndarray, order: np.ndarray, key: np.uint64
) -> float:
    """Visit the voxels in ``order``, change ``paths.alive``, and return the new G.

    ``offered`` is the new path that each voxel may add, or -1.
    """
    counts = path_counts(paths, len(fa))
    census = np.bincount(counts, minlength=len(paths.alive) + 2)
    density = _Density(counts, fa, census, np.array([counts.max()]), np.empty(3))
    starts = offsets_of(np.bincount(paths.voxels, minlength=len(fa)))
    through = np.empty(len(paths.voxels), np.int32)
    _invert(paths, starts[:-1].copy(), through)
    _visit(paths, density, offered, through, starts, order, key, np.empty(1, np.uint64))
    return float(density.goals[1])


@lean_kernel
def _invert(paths: Paths, free: np.ndarray, through: np.ndarray) -> None:
    for path in range(len(paths.alive)):
        for voxel in paths.voxels[paths.offsets[path] : paths.offsets[path + 1]]:
            through[free[voxel]] = path
            free[voxel] += 1


@inlined
def _recompute(density: _Density) -> None:
    for slot in range(3):
        scale, total = 1 / max(density.peak[0] + slot - 1, 1), 0.0
        for voxel in range(len(density.fa)):
            total += abs(density.counts[voxel] * scale - density.fa[voxel])
        density.goals[slot] = total


@inlined
def _change(density: _Density, voxels: np.ndarray, sign: int, slot: int) -> float:
    scale, total = 1 / max(density.peak[0] + slot - 1, 1), 0.0
    for voxel in voxels:
        error = density.counts[voxel] * scale - density.fa[voxel]
        total += abs(error + sign * scale) - abs(error)
    return total


@lean_kernel
def _try(paths: Paths, density: _Density, path: int) -> bool:
    """Add a dead path, or remove a live one, if that lowers G."""
    voxels = paths.voxels[paths.offsets[path] : paths.offsets[path + 1]]
    sign, peak = -1 if paths.alive[path] else 1, density.peak[0]
    at_peak = 0
    for voxel in voxels:
        at_peak += density.counts[voxel] == peak
    shift = sign if at_peak >= (1 if sign > 0 else density.census[peak]) else 0
    goal = density.goals[1 + shift] + _change(density, voxels, sign, 1 + shift)
    if goal > density.goals[1] - _LEAST_GAIN:
        return False
    for slot in range(3):
        density.goals[slot] += _change(density, voxels, sign, slot)
    for voxel in voxels:
        density.census[density.counts[voxel]] -= 1
        density.counts[voxel] += sign
        density.census[density.counts[voxel]] += 1
    paths.alive[path] = sign > 0
    if shift:
        density.peak[0] += shift
        _recompute(density)
    return True


@lean_kernel
def _visit(
    paths: Paths,
    density: _Density,
    offered: np.ndarray,
    through: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    key: np.uint64,
    stream: np.ndarray,
) -> None:
    _recompute(density)
    for voxel in order:
        surplus = density.counts[voxel] - density.fa[voxel] * max(density.peak[0], 1)
        if surplus < 0 and offered[voxel] >= 0:
            _try(paths, density, offered[voxel])
        elif surplus > 0:
            restart(stream, key, voxel)
            first, count = starts[voxel], starts[voxel + 1] - starts[voxel]
            for _ in range(_REMOVAL_TRIES):
                path = np.int64(through[first + int(uniform(stream) * count)])
                if paths.alive[path] and _try(paths, density, path):
                    break
