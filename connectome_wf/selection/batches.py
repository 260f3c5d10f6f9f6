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
from connectome_wf.selection.priors import Census, Shapes, measure_shapes, take_census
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

    def prepare(self, number: int) -> int:
        """Reduce a batch to footprints and store it; returns its size."""
        chunks = self.sources[number]
        parts = [chunk.load() for chunk in chunks]
        streamlines = Streamlines.concatenate(parts)
        starts = np.concatenate([*map(self._in_atlas_start, chunks, parts)])
        edges = self._landmarks.edges(streamlines)
        footprints = trace_footprints(streamlines, self._model.index)
        # Fascicles of one edge that share their middle voxel are the ones worth swapping.
        order = np.argsort(edges.astype(np.int64) << 32 | _middle_voxels(footprints), kind="stable")
        footprints = take_footprints(footprints, order)
        curvature = np.empty(len(order), np.float32)
        second_order(self._state, *footprints, curvature)
        shapes = [values[order] for values in measure_shapes(streamlines)]
        self._store.put(("batch", number), (*footprints, curvature, edges[order]))
        self._store.put(("shapes", number), shapes, seldom_read=True)
        self._store.put(("origin", number), (order, starts[order]), seldom_read=True)
        return len(order)

    def census(self, number: int) -> Census:
        """What a prepared batch adds to the calibration."""
        entries, offsets, curvature, _ = self._store.get(("batch", number))
        shapes = Shapes(*self._store.get(("shapes", number)))
        return take_census(Footprints(entries, offsets), shapes, curvature, self._model.index.size)

    def price(self, number: int, costs_of: Callable[[Footprints, Shapes], np.ndarray]) -> None:
        """Give a prepared batch its costs, which makes it ready for the search."""
        shapes = Shapes(*self._store.get(("shapes", number)))
        self._store.put(("cost", number), [costs_of(self.footprints(number), shapes)])

    def footprints(self, number: int) -> Footprints:
        return Footprints(*self._store.get(("batch", number))[:2])

    def batch(self, number: int) -> Batch:
        entries, offsets, curvature, edges = self._store.get(("batch", number))
        return Batch(entries, offsets, curvature, self._store.get(("cost", number))[0], edges)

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
