"""From mean weights to whole tubes that overfill no voxel."""

from collections.abc import Callable
from functools import partial
from itertools import count, pairwise

import numpy as np

from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.selection.extended.sums import (
    FILL,
    PER_TUBE,
    PER_VOXEL,
    ReducedChunk,
    Sums,
    add_copies,
    largest_along,
)
from connectome_wf.selection.extended.weighted_pool import WeightedPool

_THINNING_GROWTH = 1.5  # each round drops more, so that the last overfilled voxels end soon
_STRETCHES_PER_THREAD = 16


class Tubes:
    """The drawn tubes. Each chunk has its chosen ``rows``, their ``paths`` and their ``copies``."""

    def __init__(
        self, pool: WeightedPool, weights_of: Callable[[int], np.ndarray], seed: int
    ) -> None:
        """Draw systematically along each edge, so that its tubes are within one of its weight."""
        self._pool, self._seed = pool, seed
        self.rows: dict[int, np.ndarray] = {}
        self.copies: dict[int, np.ndarray] = {}
        self.paths: dict[int, Streamlines] = {}
        self._chosen: dict[int, ReducedChunk] = {}
        self._risk: dict[int, np.ndarray] = {}

        def draw(number: int, running: np.ndarray) -> np.ndarray:
            copies = np.empty(pool.sources[number].size, np.int8)
            _draw(weights_of(number), pool.edges(number), running, copies)
            return copies

        def weigh(stretch: range) -> np.ndarray:
            total = np.zeros(pool.landmarks.edge_count, np.int64)
            for number in stretch:
                draw(number, total)
            return total

        def take(which: int) -> None:
            for number in stretches[which]:
                self._take(number, draw(number, running[which]))

        parts = _STRETCHES_PER_THREAD * pool.workers.threads
        bounds = len(pool.numbers) * np.arange(parts + 1) // parts
        stretches = [pool.numbers[start:stop] for start, stop in pairwise(bounds)]
        totals = np.array(pool.workers.map(weigh, stretches))
        generator = np.random.default_rng(stream_key(seed, "tubes"))
        running = totals.cumsum(axis=0) - totals + pool.workers.sum_before(totals.sum(axis=0))
        running += generator.integers(int(PER_TUBE), size=totals.shape[1])
        pool.workers.map(take, range(parts))
        self._added = {number: np.zeros_like(copies) for number, copies in self.copies.items()}

    def _change(self) -> Sums:
        """Compute the change in all ranks' summed tubes since the last call."""

        def add(number: int, sums: Sums) -> None:
            add_copies(
                self._chosen[number],
                self._added[number],
                self.copies[number],
                self._pool.tube,
                sums,
            )

        return self._pool.add_up(add, self._pool.numbers)

    def thin_out(self, capacity: float) -> Sums:
        """Drop tubes at random from the voxels that the draw overfilled, until there are none."""
        sums = Sums(*(part.copy() for part in self._change()))
        for attempt in count():
            fill = sums.voxels[:, FILL] / PER_VOXEL
            if fill.max() <= capacity:
                break
            excess = 1 - capacity / np.maximum(fill, capacity)
            chance = np.where(excess > 0, (excess + 0.005) * 0.5 * _THINNING_GROWTH**attempt, 0)
            drop = partial(self._drop, chance=chance.astype(np.float32), attempt=attempt)
            self._pool.workers.map(drop, self._pool.numbers)
            for total, change in zip(sums, self._change(), strict=True):
                total += change
        return sums

    def _drop(self, number: int, chance: np.ndarray, attempt: int) -> None:
        copies, largest = self.copies[number], self._risk[number]
        largest_along(self._chosen[number], chance, largest)
        if len(at := np.flatnonzero(largest)):
            generator = np.random.default_rng(stream_key(self._seed, "thinning", attempt, number))
            copies[at] -= generator.binomial(copies[at], np.minimum(largest[at], 1)).astype(np.int8)

    def _take(self, number: int, copies: np.ndarray) -> None:
        self.rows[number] = np.flatnonzero(copies)
        self.copies[number] = copies[self.rows[number]]
        self._risk[number] = np.ones(len(self.rows[number]), np.float32)
        self.paths[number] = self._pool.sources[number].load().take(self.rows[number])
        self._chosen[number] = self._pool.reduce(self.paths[number])


@lean_kernel
def _draw(weights: np.ndarray, edges: np.ndarray, running: np.ndarray, copies: np.ndarray) -> None:
    """Lay the weights end to end along their edges; a candidate gets the whole tubes it passes."""
    unit = np.int64(PER_TUBE)
    for fascicle in range(len(weights)):
        before = running[edges[fascicle]]
        running[edges[fascicle]] += np.int64(weights[fascicle] * PER_TUBE)
        copies[fascicle] = running[edges[fascicle]] // unit - before // unit
