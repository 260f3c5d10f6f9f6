"""Candidates reduced, once, to the batches that the search streams through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.selection.energy import VoxelState, second_order
from connectome_wf.selection.footprints import Footprints, take_footprints, trace_footprints
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.moves import Batch
from connectome_wf.selection.pool import EXTERNAL, ChunkSource
from connectome_wf.selection.priors import Calibration, bends_and_lengths
from connectome_wf.selection.store import ArrayStore
from connectome_wf.settings.projectome import ALGORITHMS

SOURCES = (*ALGORITHMS, EXTERNAL)
_STARTING_ALGORITHMS = ("stt", "tend")


@dataclass(frozen=True)
class Landmarks:
    """What anatomy says about a candidate. Either part may be missing.

    ``nodes_of`` gives the ``(n, 2)`` nodes (of ``node_count``, or -1) at ``(n, 2, 3)`` ends, and
    ``tracts_of`` gives each streamline's code in ``tract_names``, where 0 is no tract.
    """

    nodes_of: Callable[[np.ndarray], np.ndarray] | None = None
    node_count: int = 0
    tracts_of: Callable[[Streamlines], np.ndarray] | None = None
    tract_names: Sequence[str] = ()

    @property
    def edge_count(self) -> int:
        return (self.node_count + 1) ** 2

    def edges(self, streamlines: Streamlines) -> np.ndarray:
        """A number for the pair of regions that each streamline joins."""
        edges = np.zeros(len(streamlines), np.int32)
        if self.nodes_of and len(streamlines.points):
            last = np.stack([streamlines.offsets[:-1], streamlines.offsets[1:] - 1], axis=1)
            a, b = self.nodes_of(np.take(streamlines.points, last, axis=0, mode="clip")).T + 1
            edges[:] = np.minimum(a, b) * (self.node_count + 1) + np.maximum(a, b)
        return edges


class Batches:
    """Every rank knows all the batches' sources, and prepares and stores only its own."""

    def __init__(
        self, model: SignalModel, state: VoxelState, landmarks: Landmarks, store: ArrayStore
    ) -> None:
        self.sources: list[Sequence[ChunkSource]] = []
        self._model, self._state, self._landmarks, self._store = model, state, landmarks, store

    def __len__(self) -> int:
        return len(self.sources)

    def calibrate(self) -> Calibration:
        """Measure the problem's scale on a sample of the first batch."""
        parts = [chunk.load() for chunk in self.sources[0]]
        sample = Streamlines.concatenate([part.take(np.arange(0, len(part), 4)) for part in parts])
        curvature = self._curvature(trace_footprints(sample, self._model.index))
        return Calibration.measure(curvature, *bends_and_lengths(sample))

    def prepare(self, number: int, calibration: Calibration) -> int:
        """Reduce and store a batch; returns its size."""
        chunks = self.sources[number]
        parts = [chunk.load() for chunk in chunks]
        streamlines = Streamlines.concatenate(parts)
        starts = np.concatenate([*map(self._in_atlas_start, chunks, parts)])
        edges = self._landmarks.edges(streamlines)
        footprints = trace_footprints(streamlines, self._model.index)
        # Fascicles of one edge that share their middle voxel are the ones worth swapping.
        order = np.argsort(edges.astype(np.int64) << 32 | _middle_voxels(footprints), kind="stable")
        footprints = take_footprints(footprints, order)
        costs = calibration.bend_costs(*bends_and_lengths(streamlines))
        batch = Batch(*footprints, self._curvature(footprints), costs[order], edges[order])
        self._store.put(("batch", number), batch)
        self._store.put(("origin", number), (order.astype(np.int32), starts[order]))
        return len(order)

    def batch(self, number: int) -> Batch:
        return Batch(*self._store.get(("batch", number)))

    def in_atlas_start(self, number: int) -> np.ndarray:
        """1 for the STT and TEND candidates that belong to an atlas tract, else 0."""
        return self._store.get(("origin", number))[1]

    def fascicles(self, number: int, copies: np.ndarray) -> Tractogram:
        """The selected members of a batch, with their algorithm, tract and cross-section."""
        in_source_order = np.empty_like(copies)
        in_source_order[self._store.get(("origin", number))[0]] = copies
        parts, start = [], 0
        for chunk in self.sources[number]:
            streamlines = chunk.load()
            counts = in_source_order[start : (start := start + len(streamlines))]
            area = counts[counts > 0] * np.float32(self._model.fascicle_area)
            parts.append(described(chunk, streamlines, counts > 0, self._landmarks, area=area))
        return Tractogram.concatenate(parts)

    def _curvature(self, footprints: Footprints) -> np.ndarray:
        curvature = np.empty(len(footprints.offsets) - 1, np.float32)
        second_order(self._state, *footprints, curvature)
        return curvature

    def _in_atlas_start(self, chunk: ChunkSource, streamlines: Streamlines) -> np.ndarray:
        if self._landmarks.tracts_of and chunk.algorithm in _STARTING_ALGORITHMS:
            return (self._landmarks.tracts_of(streamlines) > 0).astype(np.uint8)
        return np.zeros(len(streamlines), np.uint8)


def described(
    chunk: ChunkSource,
    streamlines: Streamlines,
    keep: np.ndarray,
    landmarks: Landmarks,
    **data: np.ndarray,
) -> Tractogram:
    """The kept streamlines of a chunk, with where they came from and their tract."""
    kept = streamlines.take(keep)
    names: dict[str, Sequence[str]] = {"algorithm": SOURCES}
    data["algorithm"] = np.full(len(kept), SOURCES.index(chunk.algorithm), np.uint8)
    if chunk.rows is not None:
        data["candidate"] = chunk.rows[keep]
    if landmarks.tracts_of:
        data["tract"], names["tract"] = landmarks.tracts_of(kept), landmarks.tract_names
    return Tractogram(kept, data, names)


def _middle_voxels(footprints: Footprints) -> np.ndarray:
    entries, offsets = footprints
    if not len(entries):
        return np.zeros(len(offsets) - 1, np.int64)
    middles = np.minimum((offsets[:-1] + offsets[1:]) // 2, len(entries) - 1)
    return entries["voxel"][middles].astype(np.int64)
