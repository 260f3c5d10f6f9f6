"""From tensors to the fibres of a heart, in one step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.cardiac.annealing import anneal
from connectome_wf.cardiac.fibres import cut_at_turns, read_fibres
from connectome_wf.cardiac.graph import Graph, Links, build_graph, edge_count, energy
from connectome_wf.cardiac.icm import best_pairs, descend, relax
from connectome_wf.cardiac.measures import measure_fibres
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.settings.cardiac import CardiacSettings


@dataclass(frozen=True)
class HeartFibres:
    """The ``fibres`` after cutting at turns, the ``uncut`` ones, and the ``measures`` of both."""

    fibres: Streamlines
    uncut: Streamlines
    measures: dict[str, Any]


def track_heart(
    tensors: Volume, mask: np.ndarray, settings: CardiacSettings | None = None, random_seed: int = 0
) -> HeartFibres:
    """Find one fibre through each voxel of a heart's muscle (Frindel et al. 2010).

    Parameters
    ----------
    tensors : Volume, (X, Y, Z, 6)
        In world axes and any unit, in the order xx xy xz yy yz zz.
    mask : (X, Y, Z) bool
        The muscle.
    settings
        The graph, its optimiser, and where fibres are cut.
    random_seed
        Any whole number from 0 up. Only annealing uses it.

    Returns
    -------
    HeartFibres
        With points in RAS+ mm.
    """
    settings, mask = settings or CardiacSettings(), np.asarray(mask, bool)
    if tensors.data.shape != (*mask.shape, 6) or not mask.any():
        raise BadDataError("Cardiac tractography needs six components in each voxel of a mask.")
    if not np.isfinite(tensors.data[mask]).all():
        raise BadDataError("Some tensors in the mask are not finite. Take them out of the mask.")
    graph = build_graph(tensors, mask, settings.neighbours)
    links = minimise(graph, settings, random_seed)
    chains = read_fibres(graph, links, apply_affine(tensors.affine, np.argwhere(mask)))
    fibres, uncut = (
        lines.take(lines.lengths() >= settings.min_length_mm - 1e-3)
        for lines in (cut_at_turns(chains, settings.max_turn_deg), chains)
    )
    measures = {
        "vertices": len(links.costs),
        "edges": edge_count(graph),
        "energy_per_vertex": energy(links) / len(links.costs),
        "fibres": measure_fibres(fibres, tensors, mask),
        "uncut_fibres": measure_fibres(uncut, tensors, mask),
    }
    return HeartFibres(fibres, uncut, measures)


def minimise(graph: Graph, settings: CardiacSettings, random_seed: int = 0) -> Links:
    """Lower J with the settings' optimiser. All three start from the same state."""
    links = best_pairs(graph)
    if settings.optimiser == "relaxation":
        return relax(graph, links, settings)
    if settings.optimiser == "icm":
        descend(graph, links, settings.moves)
    else:
        anneal(graph, links, settings, random_seed)
        # The chain's limit at zero temperature takes out what heat is left.
        descend(graph, links, "t1" if settings.kernel == "q1" else "t2")
    return links
