"""The one place where settings are turned into a selection method."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.selection.extended.search import ExtendedSelector
from connectome_wf.selection.fa_density.projectome import DensitySelector, TrackingInputs
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import MaskedSignal, SignalModel
from connectome_wf.selection.pool import ChunkSource, Share
from connectome_wf.selection.published.search import PublishedSelector
from connectome_wf.selection.result import CheckpointKeeper, Selection
from connectome_wf.selection.selector import SearchContext, Selector
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.unselected import KeepAll
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings


def selector_for(settings: SelectionSettings) -> Selector[Any]:
    """Make the settings' selector. One that fits no signal is assessed by the objective's model."""
    bluematter = PublishedSelector() if settings.objective == "published" else ExtendedSelector()
    methods: dict[str, Selector[Any]] = {
        "bluematter": bluematter,
        "fa-density": DensitySelector(bluematter),
        "none": KeepAll(bluematter),
    }
    return methods[settings.method]


def build_model(
    dwi: Series,
    gradients: GradientTable,
    noise: float,
    mask: np.ndarray,
    settings: SelectionSettings,
    threads: int = 1,
) -> SignalModel:
    """Build the method's signal model over the voxels of ``mask``; ``noise`` is σ.

    The mask is boolean, or holds the classes that ``fitted_voxels`` gives.
    """
    signal = MaskedSignal.of(dwi, gradients, noise, mask)
    return selector_for(settings).model(signal, settings, threads)


def select_fascicles(
    model: SignalModel,
    source: Sequence[ChunkSource] | Share | TrackingInputs,
    settings: SelectionSettings,
    *,
    random_seed: int = 0,
    landmarks: Landmarks | None = None,
    workers: Workers | None = None,
    keeper: CheckpointKeeper | None = None,
    scratch: Path | None = None,
) -> Selection | None:
    """Run the method. The result is the same for any workers; ranks other than 0 get None."""
    workers, landmarks = workers or Workers(), landmarks or Landmarks()
    with closing(ArrayStore(settings.cache_mb * 2**20 // workers.size, scratch)) as store:
        context = SearchContext(settings, random_seed, landmarks, workers, store, keeper)
        return selector_for(settings).select(model, source, context)
