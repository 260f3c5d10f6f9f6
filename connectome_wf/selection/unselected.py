"""The projectome of a run without selection, assessed like any other."""

from collections.abc import Sequence

import numpy as np

from connectome_wf.core.compiled import blocks, thread_map, thread_stream
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.energy import sums_of
from connectome_wf.selection.footprints import Footprints, trace_footprints
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.outcome import Selection
from connectome_wf.selection.pool import ChunkSource, interleaved
from connectome_wf.tracking.candidates import CHUNK_SIZE


def keep_all(
    model: SignalModel, chunks: Sequence[ChunkSource], landmarks: Landmarks, threads: int = 1
) -> Selection:
    """Every candidate, with the fit that they reach at their best common diameter."""

    def whole(chunk: ChunkSource) -> Tractogram:
        return landmarks.describe(chunk, chunk.load(), np.ones(chunk.size, bool))

    projectome = Tractogram.concatenate(thread_map(whole, interleaved(chunks), threads))
    fit = assess(model, projectome.streamlines, threads)
    return Selection([projectome], fit, fit, history=[])


def assess(model: SignalModel, streamlines: Streamlines, threads: int = 1) -> Fit:
    """How well these streamlines predict the signal, at their best common diameter."""

    def footprints(block: tuple[int, int]) -> Footprints:
        return trace_footprints(streamlines.take(np.arange(*block)), model.index)

    parts = thread_stream(footprints, blocks(len(streamlines), CHUNK_SIZE), threads)
    return fit_at_best_diameter(model, *sums_of(model, parts))
