"""The study's tables of graph measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connectome_wf.connectome.measures import GraphMeasures
from connectome_wf.io.results.connectomes import meaning_of
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.group import IDENTITY_COLUMNS
from connectome_wf.io.results.stack import Stack

# Measure: (meaning, units). Without units, it has those of the weights.
_MEASURES = {
    "strength": ("Sum of the weights of a node's edges", ""),
    "degree": ("Number of a node's edges", "count"),
    "clustering": ("Mean intensity of the triangles at a node", ""),
    "betweenness": ("Shortest paths through a node, with each direction counted", "count"),
    "local_efficiency": ("Efficiency among a node's neighbours", ""),
    "global_efficiency": ("Mean of one over the length of the shortest paths", ""),
    "modularity": ("Newman's Q for the modules that his spectral method finds", "1"),
    "within_networks": ("Weight of the edges that join two nodes of one network", ""),
    "between_networks": ("Weight of the edges that join two networks", ""),
    "weight": ("Weight of the edges that join the two networks", ""),
}


def describe_measure(name: str, weight_measure: str) -> dict[str, str]:
    """Give the ``Description`` and ``Units`` of a graph measure."""
    meaning, units = _MEASURES[name.removeprefix("mean_")]
    if name.startswith("mean_"):
        meaning += ", averaged over the nodes"
    return {"Description": meaning, "Units": units or meaning_of(weight_measure)[1]}


def write_graph_tables(writer: ResultWriter, stack: Stack, graphs: Sequence[GraphMeasures]) -> None:
    """Write the measures of each scan's nodes, of its whole graph and of its networks."""
    weight, nodes = stack.weight_measure, stack.nodes
    scans = [(scan.identity, graph) for scan, graph in zip(stack.scans, graphs, strict=True)]

    def write(name: str, keys: dict[str, str], measures: Sequence[str], rows: Any) -> None:
        columns = IDENTITY_COLUMNS | {key: {"Description": text} for key, text in keys.items()}
        columns |= {measure: describe_measure(measure, weight) for measure in measures}
        writer.table(f"seg-{stack.atlas}_{name}.tsv", columns, rows, Weights=weight)

    by_node = (
        [*identity, label, name, *numbers]
        for identity, graph in scans
        for label, name, numbers in zip(
            nodes.ids.tolist(),
            nodes.names,
            np.column_stack([graph.modules, *graph.nodes.values()]).tolist(),
            strict=True,
        )
    )
    keys = {
        "node_index": "The node's label id",
        "name": "The region's name",
        "module": "The node's module in this scan, from 1; 0 if it has no edge",
    }
    write("nodemeasures", keys, list(graphs[0].nodes), by_node)
    by_scan = ([*identity, *graph.graph.values()] for identity, graph in scans)
    write("graphmeasures", {}, list(graphs[0].graph), by_scan)
    if graphs[0].networks:
        by_pair = (
            [*identity, *pair, total]
            for identity, graph in scans
            for pair, total in graph.networks.items()
        )
        keys = {"network_a": "A network", "network_b": "Another network, or the same"}
        write("networks", keys, ["weight"], by_pair)
