"""The extended search: fit the mean weights, then draw tubes from them."""

import math
from dataclasses import replace
from operator import call

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.extended.fit import MeanWeights
from connectome_wf.selection.extended.tubes import Tubes
from connectome_wf.selection.extended.weighted_pool import WeightedPool
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.outcome import CheckpointKeeper, Selection
from connectome_wf.selection.pool import Share
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings


def average_and_draw(
    model: SignalModel,
    chunks: Share,
    settings: SelectionSettings,
    seed: int,
    landmarks: Landmarks,
    workers: Workers,
    store: ArrayStore,
    keeper: CheckpointKeeper | None,
) -> Selection | None:
    """A subset whose edges are those of the mean of all the subsets that fit."""
    pool = WeightedPool(model, chunks, settings.end_weight, landmarks, workers, store)
    weights = MeanWeights(pool, settings)
    stage = weights.converge(keeper)
    tubes = Tubes(pool, weights.of_chunk, seed)
    sums = tubes.thin_out(1.0 if settings.overfill_weight else math.inf)

    def fascicles(number: int) -> Tractogram:
        source, kept = chunks[number], tubes.copies[number] > 0
        area = tubes.copies[number][kept] * np.float32(model.fascicle_area)
        if source.rows is not None:
            source = replace(source, rows=source.rows[tubes.rows[number]])
        return landmarks.describe(source, tubes.paths[number], kept, area=area)

    parts = workers.gather(workers.map(fascicles, pool.numbers))
    if workers.rank:
        return None
    fits = [
        lambda: fit_at_best_diameter(model, *weights.unweighted),
        lambda: Fit.of(model, *pool.in_model_terms(sums)),
    ]
    before, fit = workers.map_common(call, fits)
    return Selection(parts=parts, fit=fit, fit_before=before, history=[stage])
