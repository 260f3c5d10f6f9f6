"""What is tested: tracts, profiles, and each atlas's edges, nodes, graph and networks."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from connectome_wf.connectome.measures import GraphMeasures
from connectome_wf.connectome.profiles import PLACES, Profiles
from connectome_wf.inference.compare import is_common
from connectome_wf.inference.model import LinearModel
from connectome_wf.io.results.connectomes import meaning_of
from connectome_wf.io.results.findings import Family
from connectome_wf.io.results.graph_tables import describe_measure
from connectome_wf.io.results.profiles import PROFILES, contents_of, profile_units
from connectome_wf.io.results.stack import Stack
from connectome_wf.io.results.tracts import TRACTS, tract_units


def tract_family(
    tables: Sequence[Sequence[Mapping[str, Any]]], model: LinearModel, min_presence: float
) -> Family:
    """Gather every measure of the common tracts. ``tables`` has each scan's rows, if any."""
    scans = [{row["tract"]: row for row in table} for table in tables]
    names = dict.fromkeys(name for table in tables for row in table for name in row)
    # The count says the same as the area, less well.
    measures = [
        name for name in names if name != "tract" and (name != "count" or "area" not in names)
    ]
    used = [scans[row] for row in np.flatnonzero(model.used)]
    tracts = [
        tract
        for tract in dict.fromkeys(tract for scan in scans for tract in scan)
        if is_common(
            sum(scan.get(tract, {}).get("count", 0) > 0 for scan in used), model, min_presence
        )
    ]
    pairs = [(tract, measure) for tract in tracts for measure in measures]
    values = [[scan.get(tract, {}).get(name, np.nan) for tract, name in pairs] for scan in scans]
    keys = {"tract": [tract for tract, _ in pairs], "measure": [name for _, name in pairs]}
    return Family(TRACTS, "Tracts", keys, list(map(tract_units, keys["measure"])), np.array(values))


def profile_family(
    scans: Sequence[Profiles | None], model: LinearModel, min_presence: float
) -> Family:
    """Gather every common place of every profile, to be corrected together as one family."""
    tracts, measures = contents_of(filter(None, scans))
    pairs = list(product(tracts, measures))
    values = np.full((len(scans), len(pairs) * PLACES), np.nan, np.float32)
    for row, scan in zip(values, scans, strict=True):
        if scan:
            row[:] = np.concatenate([scan.along(*pair) for pair in pairs])
    present = np.isfinite(values)[model.used].sum(axis=0)
    common = np.flatnonzero(is_common(present, model, min_presence))
    keys = {
        "tract": [pairs[column // PLACES][0] for column in common],
        "measure": [pairs[column // PLACES][1] for column in common],
        "position": [str(column % PLACES + 1) for column in common],
    }
    units = list(map(profile_units, keys["measure"]))
    return Family(PROFILES, "Profiles along the tracts", keys, units, values[:, common])


def edge_family(stack: Stack, measure: str, model: LinearModel, min_presence: float) -> Family:
    """Gather one measure of the common edges, without the diagonal."""
    counts = stack.matrices("count")
    present = sum(counts[row] > 0 for row in np.flatnonzero(model.used).tolist())
    ends = np.argwhere(np.triu(is_common(present, model, min_presence), 1))
    values = np.empty((len(stack.layers), len(ends)))
    for row, layer in enumerate(stack.layers):
        values[row] = stack.edge_values(layer, [measure], ends)[:, 0]
    names = np.array(stack.nodes.names, object)
    return Family(
        f"seg-{stack.atlas}_meas-{measure}_edges.tsv",
        f"Edges of {stack.atlas}: {measure}",
        {"name_a": names[ends[:, 0]].tolist(), "name_b": names[ends[:, 1]].tolist()},
        [meaning_of(measure)[1]] * len(ends),
        values,
        stack.atlas,
        measure,
        ends,
    )


def graph_families(stack: Stack, graphs: Sequence[GraphMeasures]) -> Iterator[Family]:
    """Gather the measures of the nodes, the whole graph and any pairs of networks."""
    weight, names, first = stack.weight_measure, list(stack.nodes.names), graphs[0]

    def family(name: str, title: str, keys: dict[str, list[str]], rows: Sequence[Any]) -> Family:
        units = [describe_measure(measure, weight)["Units"] for measure in keys["measure"]]
        file = f"seg-{stack.atlas}_{name}.tsv"
        return Family(file, f"{title} of {stack.atlas}", keys, units, np.array(rows), stack.atlas)

    keys = {"name": names * len(first.nodes), "measure": [m for m in first.nodes for _ in names]}
    yield family("nodes", "Nodes", keys, [np.concatenate([*g.nodes.values()]) for g in graphs])
    keys = {"measure": list(first.graph)}
    yield family("graph", "Whole graph", keys, [list(g.graph.values()) for g in graphs])
    if first.networks:
        a, b = map(list, zip(*first.networks, strict=True))
        keys = {"network_a": a, "network_b": b, "measure": ["weight"] * len(a)}
        yield family("networks", "Networks", keys, [list(g.networks.values()) for g in graphs])
