"""A whole FA-density selection: the uniform start, the search, and the fit that it reaches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connectome_wf.anatomy.tracts import TractClassifier
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import tensor_maps
from connectome_wf.errors import BadDataError
from connectome_wf.selection.fa_density.search import follow_anisotropy
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.outcome import Selection, Stage
from connectome_wf.selection.pool import SOURCES
from connectome_wf.selection.unselected import assess
from connectome_wf.settings.fa_density import DensitySettings
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.candidates import Chunk, candidate_counts, generate_chunks
from connectome_wf.tracking.integrator import Outcome
from connectome_wf.tracking.seeds import white_fraction, white_matter_seeds
from connectome_wf.tracking.tracker import Tracker


@dataclass(frozen=True)
class DensitySelection:
    """The ``selection``, ``maps`` of FA and of density, and ``facts`` for the summary."""

    selection: Selection
    maps: dict[str, np.ndarray]
    facts: dict[str, Any]


def select_by_density(
    tensors: Volume,
    tissue: Volume,
    model: SignalModel,
    tracker_of: Callable[[str], Tracker],
    tracking: TrackingSettings,
    settings: DensitySettings,
    *,
    tracts: TractClassifier | None = None,
    random_seed: int = 0,
    threads: int = 1,
) -> DensitySelection:
    """Track uniformly and make the density follow FA. ``model`` only judges the result."""
    region = white_matter_seeds(tissue, tensors)
    tracking = replace(tracking, candidates_per_mm3=settings.start_per_mm3)
    counts = {name: n for name, n in candidate_counts(tracking, region.volume).items() if n}
    trackers = [(tracker_of(name), count) for name, count in counts.items()]
    chunks = [
        chunk
        for tracker, count in trackers
        for chunk in generate_chunks(tracker, region, count, random_seed, threads)
    ]
    start = Tractogram.concatenate([_from(c.algorithm, c.streamlines) for c in chunks])
    fa = Volume(tensor_maps(tensors.data)["fa"], tensors.affine)
    mask = (white_fraction(tissue, tensors) > 0.5) & (fa.data > 0)
    if not (len(start) and mask.any()):
        raise BadDataError(
            "No path runs through the white matter. Check the registration and the gradient table."
        )
    result = follow_anisotropy(
        start.streamlines, fa, mask, trackers, settings, random_seed=random_seed, threads=threads
    )
    paths = Tractogram.concatenate([start.take(result.kept), *map(_from, counts, result.added)])
    selection = Selection(
        parts=[_named(paths, tracts) if tracts else paths],
        fit=assess(model, paths.streamlines, threads),
        fit_before=assess(model, start.streamlines, threads),
        history=[Stage("fa-density", result.goals)],
        grown=sum(map(len, result.added)),
    )
    values = {"fa": result.fa, "density_before": result.before, "density_after": result.after}
    maps = {name: Volume.from_masked(v, mask, fa.affine).data for name, v in values.items()}
    seeds = _seed_outcomes(chunks)
    facts = {
        "candidates": {algorithm: fates["accepted"] for algorithm, fates in seeds.items()},
        "seeds": seeds,
        "density_fa_correlation": result.correlations(),
    }
    return DensitySelection(selection, maps, facts)


def _from(algorithm: str, streamlines: Streamlines) -> Tractogram:
    codes = np.full(len(streamlines), SOURCES.index(algorithm), np.uint8)
    return Tractogram(streamlines, {"algorithm": codes}, {"algorithm": SOURCES})


def _named(paths: Tractogram, tracts: TractClassifier) -> Tractogram:
    data = {**paths.data, "tract": tracts.classify(paths.streamlines)}
    return Tractogram(paths.streamlines, data, {**paths.names, "tract": tracts.names})


def _seed_outcomes(chunks: list[Chunk]) -> dict[str, dict[str, int]]:
    totals: dict[str, Any] = {}
    for chunk in chunks:
        totals[chunk.algorithm] = totals.get(chunk.algorithm, 0) + chunk.outcomes
    return {
        algorithm: {outcome.name.lower(): int(total[outcome]) for outcome in Outcome}
        for algorithm, total in totals.items()
    }
