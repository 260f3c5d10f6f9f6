"""One rank's candidates, stored as the footprints that each pass of the fit reads."""

import threading
from collections.abc import Callable, Iterable

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import blocks
from connectome_wf.core.locality import z_keys
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.selection.extended.blocks import part_of, regroup
from connectome_wf.selection.extended.sums import (
    FILL,
    PER_TUBE,
    PER_VOXEL,
    ReducedChunk,
    Sums,
    Tube,
    measure_lengths,
)
from connectome_wf.selection.footprints import trace_footprints
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import Share
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.workers import Workers

_TYPICAL_MM = 50.0  # only a unit, which the fitted scale of the priors cancels
_SHORTEST_MM = 1e-3
_CHUNKS_PER_GROUP = 32
_BLOCK_SIZE = 4096


class WeightedPool:
    """Sums the signal of weighted candidates. This rank has ``size``, in the chunks ``numbers``.

    ``edge_volumes`` is each edge's sum of prior weight times length, over the whole pool. Signals
    are divided by ``signal_unit``, so that a voxel full of one fascicle has a signal of size 1.
    """

    def __init__(
        self,
        model: SignalModel,
        chunks: Share,
        end_weight: float,
        landmarks: Landmarks,
        workers: Workers,
        store: ArrayStore,
    ) -> None:
        self.model, self.landmarks, self.workers, self.store = model, landmarks, workers, store
        first = min(chunks, default=0)
        self.numbers, self.sources = range(first, first + len(chunks)), chunks
        self.signal_unit = float(np.sqrt(np.mean(np.sum(model.atoms**2, axis=1)))) or 1.0
        atoms = lanes.aligned_copy(model.atoms / self.signal_unit)
        atoms[:, FILL] = 1
        self.tube = Tube(atoms, PER_VOXEL * model.fascicle_area * 1e-3 / model.voxel_volume)
        self._end_weight = end_weight
        self._sums = [self._empty_sums() for _ in range(workers.threads)]
        self._firsts = offsets_of(np.array([chunks[n].size for n in self.numbers], int))
        self.size, self._block_count = int(self._firsts[-1]), 0
        self._voxel_keys = z_keys(np.argwhere(model.mask) / model.mask.shape)
        totals = np.zeros(landmarks.edge_count + 1, np.int64)
        for start, stop in blocks(len(self.numbers), _CHUNKS_PER_GROUP):
            totals += self._prepare(self.numbers[start:stop])
        total = workers.add_up(totals) / PER_TUBE
        self.edge_volumes, self.prior_total = total[:-1], float(total[-1])

    def rows(self, number: int) -> slice:
        """Locate a chunk's candidates among this rank's."""
        return slice(*self._firsts[number - self.numbers.start :][:2])

    def edges(self, number: int) -> np.ndarray:
        return self.store.get(("edges", number))[0]

    def reduce(self, streamlines: Streamlines) -> ReducedChunk:
        """Compute these candidates' footprints, lengths, prior weights, edges and end patches."""
        entries, offsets = trace_footprints(streamlines, self.model.index)
        length = np.empty(len(streamlines), np.float32)
        measure_lengths(entries, offsets, length)
        usable, length = length > 0, np.maximum(length, np.float32(_SHORTEST_MM))
        # Seeds find a path in proportion to its length, so 1 / length would undo that. But long
        # paths are lost on the way even more often, and are owed it back.
        prior = usable * np.maximum(length / _TYPICAL_MM, 1e-3) ** np.float32(self._end_weight - 1)
        return ReducedChunk(entries, offsets, length, prior, *self.landmarks.locate(streamlines))

    def sweep(
        self,
        add: Callable[[ReducedChunk, np.ndarray, Sums], None],
        bounds: np.ndarray | None = None,
    ) -> Sums:
        """Sum over the whole pool, given how to add some candidates by their rows in this rank."""

        def add_block(number: int, sums: Sums) -> None:
            *chunk, rows = self.store.get(("block", number))
            add(ReducedChunk(*chunk), rows, sums)

        return self.add_up(add_block, range(self._block_count), bounds)

    def add_up(
        self,
        add: Callable[[int, Sums], None],
        numbers: Iterable[int],
        bounds: np.ndarray | None = None,
    ) -> Sums:
        """Call ``add`` for each number, and sum over ranks. The next call reuses the arrays.

        With ``bounds`` between the ranks' voxels, each rank gets the rows of its own alone.
        """
        self.workers.map_common(
            lambda part: part.fill(0), [part for sums in self._sums for part in sums]
        )
        self._in_turn(add, numbers)
        total, *others = self._sums

        def join(part: int) -> None:
            rows = slice(part * size, (part + 1) * size)
            for other in others:
                total.voxels[rows] += other.voxels[rows]

        size = len(total.voxels) // len(self._sums) + 1
        self.workers.map_common(join, range(len(self._sums)))
        totals = np.sum([np.append(sums.ends, sums.edges) for sums in self._sums], axis=0)
        ends, edges = np.split(self.workers.add_up(totals), [len(total.ends)])
        if bounds is None:
            return Sums(self.workers.add_up(total.voxels), ends, edges)
        return Sums(self.workers.add_up_own(total.voxels, bounds), ends, edges)

    def in_model_terms(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Convert sums to the signal ``(n, 16)`` and the fill ``(n,)`` that ``Fit`` takes."""
        units = np.full(lanes.WIDTH, self.signal_unit / PER_VOXEL, np.float32)
        units[FILL] = 0
        return np.multiply(sums.voxels, units, dtype=np.float32), sums.voxels[:, FILL] / PER_VOXEL

    def _empty_sums(self) -> Sums:
        voxels = lanes.aligned_zeros(self.model.index.size, lanes.WIDTH).view(np.int32)
        ends = np.zeros(len(self.landmarks.patch_areas) + 1, np.int64)
        return Sums(voxels, ends, np.zeros(self.landmarks.edge_count, np.int64))

    def _in_turn(self, work: Callable[[int, Sums], None], numbers: Iterable[int]) -> None:
        """Let each thread take the next number that is left, and add to sums of its own."""
        remaining, lock = iter(numbers), threading.Lock()

        def take() -> int | None:
            with lock:
                return next(remaining, None)

        def drain(total: Sums) -> None:
            while (number := take()) is not None:
                work(number, total)

        self.workers.map(drain, self._sums)

    def _prepare(self, numbers: range) -> np.ndarray:
        """Store these chunks. Returns their edges' volumes, and last their prior weight."""

        def read(number: int) -> tuple[ReducedChunk, np.ndarray, np.ndarray]:
            chunk = self.reduce(self.sources[number].load())
            self.store.put(("edges", number), [chunk.edge])
            totals = np.zeros(self.landmarks.edge_count + 1, np.int64)
            np.add.at(totals, chunk.edge, (chunk.prior * chunk.length * PER_TUBE).astype(np.int64))
            totals[-1] = chunk.prior.sum(dtype=float) * PER_TUBE
            middles = (chunk.offsets[:-1] + chunk.offsets[1:]) // 2
            voxels = chunk.entries["voxel"][middles[middles < len(chunk.entries)]]
            keys = np.pad(self._voxel_keys[voxels], (0, len(middles) - len(voxels)))
            return chunk, keys, totals

        chunks, keys, totals = zip(*self.workers.map(read, numbers), strict=True)
        group, rows = regroup(chunks, keys, self.rows(numbers.start).start, self.workers)

        def keep(block: tuple[int, tuple[int, int]]) -> None:
            number, (start, stop) = block
            self.store.put(("block", number), [*part_of(group, start, stop), rows[start:stop]])

        bounds = blocks(len(rows), _BLOCK_SIZE)
        self.workers.map(keep, enumerate(bounds, self._block_count))
        self._block_count += len(bounds)
        return np.sum(totals, axis=0)
