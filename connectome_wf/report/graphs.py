"""The geometry of the matrix and the connectogram, for the templates."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from connectome_wf.connectome.matrices import Connectome
from connectome_wf.report import colours
from connectome_wf.report.colours import INK, Scale
from connectome_wf.report.panels import png
from connectome_wf.report.rendering import rounded

MOST_NAMED_NODES = 200
_MOST_READ_NODES = 1100  # whose cells can be read by pointing at them
MOST_CHORDS = 400
_RING_RADIUS = 320
_SIDES = {"L": 0, "R": 2}
UNITS = {"area": "mm²", "count": "fascicles", "weight": ""}
_TITLES = {"area": "Cross-section (mm²)", "count": "Number of fascicles", "weight": "Summed weight"}
_MOST_TICKS = 8


def ordered_regions(connectome: Connectome) -> list[dict[str, Any]]:
    """Order regions left, midline, right; then by network or lobe if known, else front to back."""
    nodes = connectome.nodes
    palette = colours.region_colours(nodes)
    groups = colours.node_groups(nodes)
    known = list(colours.LOBES) if "Frontal" in groups else []
    ranks = {group: rank for rank, group in enumerate(dict.fromkeys(known + groups))}
    # Nodes that are too many to name are told apart by their groups.
    grouped = bool(nodes.networks) or len(nodes) > MOST_NAMED_NODES
    regions: list[dict[str, Any]] = [
        {
            "row": row,
            "name": name,
            "label": colours.without_side(name) if side in _SIDES else name,
            "group": groups[row],
            "side": _SIDES.get(side, 1),
            "colour": colours.hex_colour(palette[row]),
        }
        for row, (name, side) in enumerate(zip(nodes.names, nodes.hemispheres, strict=True))
    ]
    frontness = np.nan_to_num(connectome.centroids[:, 1], nan=-np.inf)
    return sorted(
        regions,
        key=lambda region: (
            region["side"],
            ranks[region["group"]] * grouped,
            colours.REGION_ORDER.get(region["label"], -1),
            -frontness[region["row"]],
        ),
    )


def bands(regions: Sequence[Mapping[str, Any]]) -> list[tuple[str, int, int]]:
    """List the name, first position and size of each run of one group on one side."""
    runs, first = [], 0
    for (side, group), run in groupby(regions, lambda region: (region["side"], region["group"])):
        size = len(list(run))
        if group and side in _SIDES.values():
            runs.append((group, first, size))
        first += size
    return runs


def sides(regions: Sequence[Mapping[str, Any]]) -> list[tuple[str, int, int]]:
    """List the name, first position and size of each hemisphere."""
    found = [region["side"] for region in regions]
    names = {"Left": _SIDES["L"], "Right": _SIDES["R"]}
    return [(name, found.index(n), found.count(n)) for name, n in names.items() if n in found]


def matrix_figure(
    connectome: Connectome, shares: np.ndarray | None = None, whole: str = "of the scans"
) -> dict[str, Any]:
    """Draw the edge weights on a log scale, or these ``shares`` on a linear one; 0 is white."""
    measure = connectome.weight_measure
    values = connectome.matrices[measure] if shares is None else shares
    present = values > 0
    if shares is None:
        low, high = (values[present].min(), values.max()) if present.any() else (1, 1)
        scale = Scale(INK, low, high, UNITS[measure])
        pixels = Scale(INK, np.log(low / 1.2), np.log(high))(np.log(np.maximum(values, low)))
        ruler = {"title": f"{_TITLES[measure]}, log scale", "ticks": log_ticks(low / 1.2, high)}
    else:
        scale = Scale(INK, 0, 1, whole)
        pixels = scale(values)
        ruler = {"title": f"Share {whole}", "ticks": [(n / 4, f"{n / 4:.0%}") for n in range(5)]}
    pixels[~present] = 255
    return coloured_matrix(connectome, values, pixels, scale, 3 if shares is None else 4) | ruler


def log_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """List powers of ten and their places from 0 to 1. A short scale gets finer steps too."""
    steps = (1,) if high > 100 * low else (1, 2, 5)
    ticks = np.array(LogLocator(subs=steps, numticks=_MOST_TICKS).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    values = ticks.tolist() if len(ticks) > 1 else [low, high]
    return [(np.log(value / low) / np.log(high / low), rounded(value)) for value in values]


def coloured_matrix(
    connectome: Connectome, values: np.ndarray, pixels: np.ndarray, scale: Scale, digits: int
) -> dict[str, Any]:
    """Put a matrix's ``values`` and their colours in anatomical order, with the regions' names.

    The template also needs the scale's ``title``, and its ``ticks`` as places and texts.
    """
    regions = ordered_regions(connectome)
    order = np.ix_(*[[region["row"] for region in regions]] * 2)
    named = len(regions) <= MOST_NAMED_NODES
    return {
        "image": png(pixels[order]),
        "scale": scale,
        "regions": regions,
        "named": named,
        "bands": [] if named else bands(regions),
        "sides": sides(regions),
        "values": _upper_cells(values[order], digits) if len(regions) <= _MOST_READ_NODES else [],
    }


def _upper_cells(values: np.ndarray, digits: int) -> list[dict[int, float]]:
    """List for each row the values other than zero from the diagonal on, by column."""
    return [
        {int(column): float(f"{row[column]:.{digits}g}") for column in np.flatnonzero(row)}
        for row in np.triu(values)
    ]


def connectogram(connectome: Connectome) -> dict[str, Any]:
    """Draw the ring, with chords for the strongest edges."""
    weights = connectome.matrices[connectome.weight_measure]
    edges = strongest_edges(connectome, weights, MOST_CHORDS)
    total = np.count_nonzero(np.triu(weights, 1) > 0)
    some = f"the strongest {len(edges)} of {total:,} connections"
    return ring_with(connectome, edges) | {
        "shown": some if len(edges) < total else "every connection"
    }


def strongest_edges(connectome: Connectome, weights: np.ndarray, most: int) -> list[dict[str, Any]]:
    """List the strongest edges' ``ends``, ``width`` and ``colour``, with the strongest last."""
    weights, palette = np.triu(weights, 1), colours.region_colours(connectome.nodes)
    order = np.argsort(weights[weights > 0], kind="stable")[::-1][:most][::-1]
    top = weights.max()
    return [
        {
            "ends": (first, second),
            "width": round(0.4 + 6 * np.sqrt(weights[first, second] / top), 2),
            "colour": colours.hex_colour(palette[first]),
        }
        for first, second in np.argwhere(weights > 0)[order].tolist()
    ]


def ring_with(connectome: Connectome, edges: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Lay nodes on a ring, front at the top, with the ``points`` of each edge's Bézier curve."""
    regions = ordered_regions(connectome)
    # Anticlockwise from the top: down the left side, and up the right.
    ring = [r for r in regions if r["side"] < 2] + [r for r in regions[::-1] if r["side"] == 2]
    gap = max(len(ring) / 85, 0.2)
    step = 360 / (len(ring) + 4 * gap)
    places = np.zeros((len(ring), 2))
    for rank, region in enumerate(ring):
        region["angle"] = -90 - step * (rank + 0.5 + gap * (1 + region["side"]))
        turn = np.radians(region["angle"])
        places[region["row"]] = _RING_RADIUS * np.cos(turn), _RING_RADIUS * np.sin(turn)
        region["flipped"] = np.cos(turn) < 0

    chords = []
    for edge in edges:
        a, b = places[list(edge["ends"])]
        # Neighbours are joined near the ring, and distant nodes through the middle.
        pull = 0.88 - 0.62 * (np.linalg.norm(a - b) / (2 * _RING_RADIUS)) ** 0.6
        points = np.array([a, pull * a, pull * b, b])
        path = "M{:.0f} {:.0f}C{:.0f} {:.0f} {:.0f} {:.0f} {:.0f} {:.0f}".format(*points.flat)
        chords.append({**edge, "points": points, "path": path})
    named = len(ring) <= MOST_NAMED_NODES
    return {
        "regions": ring,
        "chords": chords,
        "radius": _RING_RADIUS,
        "arc": min(np.radians(step) * _RING_RADIUS, 60),
        "named": named,
        "bands": [] if named else [ring[at + size // 2] for _, at, size in bands(ring)],
        "lobes": colours.lobe_legend(connectome.nodes),
    }
