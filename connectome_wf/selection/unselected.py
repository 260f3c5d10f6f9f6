"""The projectome of a run without selection, assessed like any other."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from connectome_wf.core.compiled import blocks, thread_stream
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.energy import sums_of
from connectome_wf.selection.footprints import Footprints, trace_footprints
from connectome_wf.selection.model import MaskedSignal, SignalModel
from connectome_wf.selection.pool import ChunkSource, interleaved
from connectome_wf.selection.result import Selection
from connectome_wf.selection.selector import SearchContext, Selector
from connectome_wf.settings.projectome import SelectionSettings
from connectome_wf.tracking.candidates import CHUNK_SIZE

_Source = TypeVar("_Source")


class AssessedSelector(Selector[_Source]):
    """A method that fits no signal, and borrows another's model to assess its result."""

    def __init__(self, assessor: Selector[Any]) -> None:
        self._assessor, self.memory_factor = assessor, assessor.memory_factor

    def model(self, signal: MaskedSignal, settings: SelectionSettings, threads: int) -> SignalModel:
        return self._assessor.model(signal, settings, threads)


class KeepAll(AssessedSelector[Sequence[ChunkSource]]):
    """Keeps every candidate, and reports their fit at the best common diameter."""

    holds_pool = True

    def select(
        self, model: SignalModel, source: Sequence[ChunkSource], context: SearchContext
    ) -> Selection | None:
        def whole(chunk: ChunkSource) -> Tractogram:
            return context.landmarks.describe(chunk, chunk.load(), np.ones(chunk.size, bool))

        if context.workers.rank:
            return None
        projectome = Tractogram.concatenate(context.workers.map(whole, interleaved(source)))
        fit = assess(model, projectome.streamlines, context.workers.threads)
        return Selection([projectome], fit, fit, history=[])


def assess(model: SignalModel, streamlines: Streamlines, threads: int = 1) -> Fit:
    """Assess how well streamlines predict the signal, at their best common diameter."""

    def footprints(block: tuple[int, int]) -> Footprints:
        return trace_footprints(streamlines.take(np.arange(*block)), model.index)

    parts = thread_stream(footprints, blocks(len(streamlines), CHUNK_SIZE), threads)
    return fit_at_best_diameter(model, *sums_of(model, parts))
