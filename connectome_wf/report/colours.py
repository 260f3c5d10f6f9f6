"""Colour scales, and the colours of regions and tracts. Colours are uint8 RGB."""

import colorsys
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable

_GOLDEN_TURN = 0.381966

# Lobe: (hue, its regions from front to back).
LOBES = {
    "Frontal": (
        0.01,
        "frontalpole medialorbitofrontal lateralorbitofrontal parsorbitalis parstriangularis "
        "parsopercularis rostralmiddlefrontal superiorfrontal caudalmiddlefrontal precentral "
        "paracentral",
    ),
    "Cingulate and insula": (
        0.12,
        "rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate isthmuscingulate "
        "insula",
    ),
    "Temporal": (
        0.58,
        "temporalpole entorhinal parahippocampal fusiform inferiortemporal middletemporal "
        "superiortemporal transversetemporal bankssts",
    ),
    "Parietal": (0.36, "postcentral supramarginal superiorparietal inferiorparietal precuneus"),
    "Occipital": (0.77, "cuneus pericalcarine lingual lateraloccipital"),
    "Subcortical": (
        0.48,
        "Accumbens-area Caudate Putamen Pallidum Amygdala Hippocampus Thalamus Cerebellum-Cortex "
        "Brain-Stem",
    ),
}
_PLACES = {
    name: (hue, rank) for hue, names in LOBES.values() for rank, name in enumerate(names.split())
}
# The hues that Yeo et al. (2011) gave their networks, by how a network's name starts.
_NETWORK_HUES = {
    "Vis": 0.77,
    "SomMot": 0.57,
    "DorsAttn": 0.34,
    "SalVentAttn": 0.86,
    "Limbic": 0.19,
    "Cont": 0.09,
    "Default": 0.98,
    "TempPar": 0.66,
}
_SUBCORTICAL = "Subcortical"
REGION_ORDER = {name: position for position, name in enumerate(_PLACES)}


@dataclass(frozen=True)
class Scale:
    """Evenly spaced colour ``stops`` from ``low`` to ``high``."""

    stops: tuple[str, ...]
    low: float
    high: float
    units: str = ""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        stops = np.array([list(bytes.fromhex(stop[1:])) for stop in self.stops])
        places = np.linspace(0, 255, len(stops))
        table = np.stack([np.interp(np.arange(256), places, channel) for channel in stops.T], 1)
        share = np.nan_to_num((values - self.low) / ((self.high - self.low) or 1)).clip(0, 1)
        return table.astype(np.uint8).take((share * 255).astype(np.uint8), axis=0)


# One for each kind of named tract, unlike enough to be told apart where they cross.
_TRACT_COLOURS = (
    "#aaaaaa #ff8c1a #4d7dff #ffe119 #c49a6c #f032e6 "
    "#ff4040 #9dffc8 #a366ff #2fd0e8 #ffc2dc #3cc84b #b5e61d"
)

RISE, FALL = "#c8402f", "#1f62b0"
"""Of an effect that is positive, and of one that is negative."""

GREY = ("#000000", "#ffffff")
HEAT = ("#140b34", "#5b1a72", "#b5367a", "#f2704f", "#fdc872", "#fcfbd0")
INK = ("#eef3e2", "#a9d9c0", "#4fb0c0", "#2a72b0", "#1d2c73")


def hex_colour(colour: Sequence[int] | np.ndarray) -> str:
    """Format a colour as in ``#ff8000``."""
    return "#" + bytes(map(int, colour)).hex()


def direction_colours(vectors: np.ndarray) -> np.ndarray:
    """Colour vectors by direction: left-right red, front-back green, up-down blue."""
    return (255 * np.abs(vectors).clip(0, 1)).astype(np.uint8)


def without_side(name: str) -> str:
    """Strip a region's or tract's name of the words that give its hemisphere."""
    sides = r"^(ctx[-_][lr]h|left|right|[lr]|\d+networks_[lr]h)[-_ ]|[-_ ](l|r|left|right)$"
    return re.sub(sides, "", name, flags=re.IGNORECASE) or name


def distinct_colours(names: Sequence[str]) -> np.ndarray:
    """Choose a colour ``(n, 3)`` for each name, which the two sides of a pair share."""
    return _table([(n * _GOLDEN_TURN, (0.56, 0.68, 0.47)[n % 3], 0.72) for n in _kinds(names)])


def tract_colours(names: Sequence[str]) -> np.ndarray:
    """Choose a colour ``(n, 3)`` for each tract's name, which the two sides of a pair share."""
    palette = np.array([list(bytes.fromhex(each[1:])) for each in _TRACT_COLOURS.split()], np.uint8)
    return palette[np.array(_kinds(names)) % len(palette)]


def region_colours(nodes: NodeTable) -> np.ndarray:
    """Colour the nodes, ``(n, 3)``, in shades of one hue per network or lobe, where known."""
    if nodes.networks:
        hues = _network_hues(nodes)
        shades = (0.42, 0.66, 0.54, 0.76)
        return _table(
            [
                (hues[group], shades[row % 4], 0.62 * bool(group))
                for row, group in enumerate(node_groups(nodes))
            ]
        )
    names = [without_side(name) for name in nodes.names]
    if not all(name in _PLACES for name in names):
        return distinct_colours(nodes.names)
    return _table(
        [
            (hue + 0.022 * (rank % 4 - 1.5), (0.47, 0.72, 0.59)[rank % 3], 0.62)
            for hue, rank in map(_PLACES.__getitem__, names)
        ]
    )


def colours_of_nodes(nodes: NodeTable, positions: np.ndarray) -> np.ndarray:
    """Look up the colour of the node at each position, and grey for -1."""
    return np.vstack([region_colours(nodes), np.full(3, 170, np.uint8)])[positions]


def lobe_legend(nodes: NodeTable) -> list[tuple[str, str]]:
    """List the networks or lobes and their colours, if ``region_colours`` uses them here."""
    if nodes.networks:
        hues = {name: hue for name, hue in _network_hues(nodes).items() if name}
        colours = _table([(hue, 0.56, 0.62) for hue in hues.values()])
        return list(zip(hues, map(hex_colour, colours), strict=True))
    if not all(without_side(name) in _PLACES for name in nodes.names):
        return []
    colours = _table([(hue, 0.56, 0.62) for hue, _ in LOBES.values()])
    return list(zip(LOBES, map(hex_colour, colours), strict=True))


def node_groups(nodes: NodeTable) -> list[str]:
    """Name each node's network, or "Subcortical" for the usual nuclei, or else nothing."""
    nuclei = LOBES[_SUBCORTICAL][1].split()
    return [
        network if network != "n/a" else _SUBCORTICAL * (without_side(name) in nuclei)
        for name, network in zip(nodes.names, nodes.networks or ["n/a"] * len(nodes), strict=True)
    ]


def _network_hues(nodes: NodeTable) -> dict[str, float]:
    families = _NETWORK_HUES | {lobe: hue for lobe, (hue, _) in LOBES.items()}
    hues: dict[str, float] = {}
    for rank, group in enumerate(dict.fromkeys(node_groups(nodes))):
        family = next((name for name in families if group.startswith(name)), None)
        siblings = sum(other.startswith(family) for other in hues) if family else 0
        hues[group] = families[family] + 0.024 * siblings if family else rank * _GOLDEN_TURN
    return hues


def _kinds(names: Sequence[str]) -> list[int]:
    """Number the names in order of appearance, without regard to their side."""
    ranks = {kind: rank for rank, kind in enumerate(dict.fromkeys(map(without_side, names)))}
    return [ranks[without_side(name)] for name in names]


def _table(hls: Sequence[tuple[float, float, float]]) -> np.ndarray:
    rgb = [colorsys.hls_to_rgb(hue % 1, light, saturation) for hue, light, saturation in hls]
    return (255 * np.reshape(rgb, (-1, 3))).astype(np.uint8)
