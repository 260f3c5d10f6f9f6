"""The projectome of a run without selection, assessed like any other."""

from collections.abc import Sequence

import numpy as np

from connectome_wf.core.compiled import blocks, thread_map, thread_stream
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.batches import Landmarks, described
from connectome_wf.selection.bluematter import Selection
from connectome_wf.selection.footprints import Footprints, trace_footprints
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.pool import ChunkSource, into_batches
from connectome_wf.tracking.candidates import CHUNK_SIZE


def keep_all(
    model: SignalModel, chunks: Sequence[ChunkSource], landmarks: Landmarks, threads: int = 1
) -> Selection:
    """Every candidate, with the fit that they reach at their best common diameter."""

    def whole(chunk: ChunkSource) -> Tractogram:
        return described(chunk, chunk.load(), np.ones(chunk.size, bool), landmarks)

    ordered = [chunk for batch in into_batches(chunks) for chunk in batch]
    projectome = Tractogram.concatenate(thread_map(whole, ordered, threads))
    fit = assess(model, projectome.streamlines, threads)
    return Selection(projectome, fit, fit, history=[], grown=0)


def assess(model: SignalModel, streamlines: Streamlines, threads: int = 1) -> Fit:
    """How well these streamlines predict the signal, at their best common diameter."""

    def footprints(block: tuple[int, int]) -> Footprints:
        return trace_footprints(streamlines.take(np.arange(*block)), model.index)

    parts = thread_stream(footprints, blocks(len(streamlines), CHUNK_SIZE), threads)
    return fit_at_best_diameter(model, parts)
