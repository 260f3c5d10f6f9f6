"""The voxels' multipliers. Each rank evaluates and updates those of one range of voxels."""

import math
from collections.abc import Callable

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import blocks, lean_kernel
from connectome_wf.core.vectors import set_row
from connectome_wf.selection.extended.sums import FILL, PER_VOXEL
from connectome_wf.selection.extended.weighted_pool import WeightedPool

_STEP = 1.3  # of the inverse curvature; with momentum, 4/3 is the limit of stability
_RUN = 256  # voxels with one partial sum, which never spans two ranks or threads
_RUNS_PER_BLOCK = 64


class VoxelMultipliers:
    """Nesterov's iterate, and the ``extrapolated`` point at which the next pass is evaluated.

    A rank's voxels lie between two of ``bounds``.
    """

    def __init__(self, pool: WeightedPool, target: np.ndarray, capacity: float) -> None:
        self._workers, model = pool.workers, pool.model
        runs, ranks, rank = -(-model.index.size // _RUN), pool.workers.size, pool.workers.rank
        self._run_bounds, self._partial = runs * np.arange(ranks + 1) // ranks, np.zeros((runs, 3))
        self.bounds = np.minimum(self._run_bounds * _RUN, model.index.size)
        self._own = slice(*self.bounds[rank : rank + 2])
        self._target = lanes.aligned_zeros(*model.target[self._own].shape)
        self._weight = model.weight[self._own]
        rows = (lanes.aligned_zeros(*model.target.shape) for _ in range(3))
        self.extrapolated, self._iterate, self._last_sums = rows

        def fill_in(rows: slice) -> None:
            self._target[rows] = target[self._own][rows] / np.float32(pool.signal_unit)
            self._target[rows, FILL] = capacity

        self._in_blocks(fill_in)

    def evaluate(self, own_sums: np.ndarray) -> tuple[float, float]:
        """Compute the weighted squared error, and the sums' relative change since the last."""
        partial = self._partial[self._run_bounds[self._workers.rank] :]
        arrays = own_sums, self._target, self._weight, self._last_sums[self._own]
        self._in_blocks(
            lambda rows: _compare(*(each[rows] for each in arrays), partial[rows.start // _RUN :])
        )
        self._workers.join(self._partial, self._run_bounds)
        misfit, moved, size = self._partial.sum(axis=0)
        return float(misfit), math.sqrt(moved / max(size, 1e-30))

    def step(self, prior_weight: float, damping: float, momentum: float) -> None:
        """Move towards the residual of the sums that were evaluated last."""
        own = self._own
        arrays = self._last_sums[own], self._target, self.extrapolated[own], self._iterate[own]
        rates = float(prior_weight), damping * _STEP, momentum
        self._in_blocks(lambda rows: _move(*(each[rows] for each in arrays), *rates))
        self._workers.join(self.extrapolated, self.bounds)

    def state(self) -> dict[str, np.ndarray]:
        """Gather a checkpoint's arrays, by their stored names. All ranks must ask together."""
        for array in (self._iterate, self._last_sums):
            self._workers.join(array, self.bounds)
        return {
            "voxel": self.extrapolated,
            "voxel_landed": self._iterate,
            "last_sums": self._last_sums,
        }

    def _in_blocks(self, work: Callable[[slice], None]) -> None:
        bounds = blocks(len(self._target), _RUN * _RUNS_PER_BLOCK)
        self._workers.map(work, [slice(*each) for each in bounds])


@lean_kernel
def _compare(
    sums: np.ndarray, target: np.ndarray, weight: np.ndarray, last: np.ndarray, partial: np.ndarray
) -> None:
    """Sum each run's weighted squared error, squared change from ``last``, and squared size.

    ``last`` becomes the sums, in voxels.
    """
    for first in range(0, len(sums), _RUN):
        misfit, moved, size = 0.0, 0.0, 0.0
        for voxel in range(first, min(first + _RUN, len(sums))):
            before = lanes.load(last, voxel)
            for column in range(lanes.WIDTH):
                last[voxel, column] = sums[voxel, column] * np.float32(1 / PER_VOXEL)
            now = lanes.load(last, voxel)
            error = lanes.with_last(lanes.load(target, voxel) - now, 0.0)
            misfit += weight[voxel] * lanes.total(error * error)
            moved += lanes.total((now - before) * (now - before))
            size += lanes.total(now * now)
        set_row(partial, first // _RUN, (misfit, moved, size))


@lean_kernel
def _move(
    sums: np.ndarray,
    target: np.ndarray,
    extrapolated: np.ndarray,
    iterate: np.ndarray,
    prior_weight: float,
    step_size: float,
    momentum: float,
) -> None:
    """Step the voxels' multipliers. That of the fill only ever pushes weights down."""
    for voxel in range(len(sums)):
        here, filled = lanes.load(extrapolated, voxel), sums[voxel, FILL]
        # A voxel's signal answers its multipliers in proportion to its fill, at most, and by
        # half as much again while that of the fill pushes too.
        push = extrapolated[voxel, FILL]
        rate = step_size / (filled * (1.5 if push < 0 else 1.0) + _STEP * prior_weight)
        step = (lanes.load(target, voxel) - lanes.load(sums, voxel) - here * prior_weight) * rate
        step = lanes.with_last(step, min(0.5 * rate * (target[voxel, FILL] - filled), -push))
        # Weights are exponential in the multipliers, so that holds only for a short way.
        after = here + step * (1 / max(math.sqrt(lanes.total(step * step)), 1.0))
        lanes.store(extrapolated, voxel, after + (after - lanes.load(iterate, voxel)) * momentum)
        lanes.store(iterate, voxel, after)
        extrapolated[voxel, FILL] = min(extrapolated[voxel, FILL], 0)
