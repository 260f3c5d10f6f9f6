"""The candidates' footprints, computed once and stored in batches for the search to read."""

from collections.abc import Sequence

import numpy as np

from connectome_wf.anatomy.tracts import WAKANA_TRACTS
from connectome_wf.core.compiled import blocks
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.selection.energy import empty_state, second_order
from connectome_wf.selection.footprints import Footprints, take_footprints, trace_footprints
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import ChunkSource
from connectome_wf.selection.published.moves import Batch
from connectome_wf.selection.store import ArrayStore

_CHUNKS_PER_BATCH = 4
_STARTING_ALGORITHMS = ("stt", "tend")


class Batches:
    """The pool in batches. Every rank can list them all, but prepares and stores only its own."""

    def __init__(
        self,
        chunks: Sequence[ChunkSource],
        model: SignalModel,
        landmarks: Landmarks,
        store: ArrayStore,
        overfill_weight: float,
    ) -> None:
        self._sources = [chunks[a:b] for a, b in blocks(len(chunks), _CHUNKS_PER_BATCH)]
        self._model, self._landmarks, self._store = model, landmarks, store
        self._empty = empty_state(model, overfill_weight)

    def __len__(self) -> int:
        return len(self._sources)

    def prepare(self, number: int) -> int:
        """Reduce a batch to footprints and store it; returns its size."""
        chunks = self._sources[number]
        parts = [chunk.load() for chunk in chunks]
        streamlines = Streamlines.concatenate(parts)
        starts = np.concatenate([*map(self._in_atlas_start, chunks, parts)])
        edges = self._landmarks.locate(streamlines)[0]
        footprints = trace_footprints(streamlines, self._model.index)
        # Fascicles of one edge that share their middle voxel are the ones worth swapping.
        order = np.argsort(edges.astype(np.int64) << 32 | _middle_voxels(footprints), kind="stable")
        footprints = take_footprints(footprints, order)
        curvature = np.empty(len(order), np.float32)
        second_order(self._empty, *footprints, curvature)
        self._store.put(("batch", number), (*footprints, curvature, edges[order]))
        self._store.put(("origin", number), (order, starts[order]), seldom_read=True)
        return len(order)

    def footprints(self, number: int) -> Footprints:
        return Footprints(*self._store.get(("batch", number))[:2])

    def batch(self, number: int) -> Batch:
        return Batch(*self._store.get(("batch", number)))

    def everything(self, number: int) -> np.ndarray:
        """Flag every candidate of a batch."""
        return np.ones(sum(chunk.size for chunk in self._sources[number]), bool)

    def in_atlas_start(self, number: int) -> np.ndarray:
        """Flag the STT and TEND candidates that belong to an atlas tract."""
        return self._store.get(("origin", number))[1]

    def fascicles(self, number: int, selected: np.ndarray) -> Tractogram:
        """Take the selected members of a batch, with their algorithm, tract and cross-section."""
        in_source_order = np.empty_like(selected)
        in_source_order[self._store.get(("origin", number))[0]] = selected
        parts, start = [], 0
        for chunk in self._sources[number]:
            keep = in_source_order[start : (start := start + chunk.size)]
            area = np.full(keep.sum(), self._model.fascicle_area, np.float32)
            parts.append(self._landmarks.describe(chunk, chunk.load(), keep, area=area))
        return Tractogram.concatenate(parts)

    def _in_atlas_start(self, chunk: ChunkSource, streamlines: Streamlines) -> np.ndarray:
        if self._landmarks.tracts_of and chunk.algorithm in _STARTING_ALGORITHMS:
            codes = self._landmarks.tracts_of(streamlines)
            return (codes > 0) & (codes <= len(WAKANA_TRACTS))  # the paper's start has no others
        return np.zeros(len(streamlines), bool)


def _middle_voxels(footprints: Footprints) -> np.ndarray:
    entries, offsets = footprints
    if not len(entries):
        return np.zeros(len(offsets) - 1, np.int64)
    middles = np.minimum((offsets[:-1] + offsets[1:]) // 2, len(entries) - 1)
    return entries["voxel"][middles].astype(np.int64)
