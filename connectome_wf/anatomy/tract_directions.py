"""The way that each named tract runs. Tracking starts in a fascicle's middle, and gives it none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from connectome_wf.core.streamlines import Streamlines, Tractogram


class Direction(NamedTuple):
    """Where a tract starts and ends, and roughly the way from one to the other in RAS."""

    start: str
    end: str
    heading: tuple[int, int, int]


# No heading of a paired tract has a part from left to right, so both sides run alike.
_DIRECTIONS = {
    "ATR": Direction("thalamus", "frontal", (0, 1, 0)),
    "CST": Direction("brain stem", "cortex", (0, 0, 1)),
    "CGC": Direction("front", "back", (0, -1, 0)),
    "CGH": Direction("temporal", "parietal", (0, -1, 1)),
    "FMAJ": Direction("left", "right", (1, 0, 0)),
    "FMIN": Direction("left", "right", (1, 0, 0)),
    "IFO": Direction("frontal", "occipital", (0, -1, 0)),
    "ILF": Direction("temporal", "occipital", (0, -1, 0)),
    "SLF": Direction("frontal", "parietal", (0, -1, 0)),
    "UNC": Direction("frontal", "temporal", (0, -1, -1)),
    "ARC": Direction("frontal", "temporal", (0, -1, -1)),
    "OR": Direction("thalamus", "occipital", (0, -1, 0)),
    "SCP": Direction("cerebellum", "thalamus", (0, 1, 1)),
    "MCP": Direction("pons", "cerebellum", (0, -1, 0)),
    "ML": Direction("medulla", "thalamus", (0, 0, 1)),
}
REVERSED_IN_PYAFQ = ("ATR", "CST", "FMAJ", "FMIN")
"""The tracts that pyAFQ's default bundles run the other way, by its page "Bundle Orientation"."""
_OF_ANY_OTHER = Direction("front", "back", (0, -1, 0))


def direction_of(tract: str) -> Direction:
    """Look up the direction in which the tract of this name runs."""
    return _DIRECTIONS.get(tract.partition("_")[0], _OF_ANY_OTHER)


def named_rows(tractogram: Tractogram) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each named tract, found or not, with the rows of its fascicles."""
    usable = tractogram.streamlines.point_counts > 1
    for code, name in enumerate(tractogram.names.get("tract", ())):
        if code:
            yield name, np.flatnonzero((tractogram.data["tract"] == code) & usable)


def runs_backwards(tractogram: Tractogram) -> np.ndarray:
    """Flag the fascicles that run against their tract's direction, if they have a tract."""
    lines, backwards = tractogram.streamlines, np.zeros(len(tractogram), bool)
    for name, rows in named_rows(tractogram):
        spans = lines.points[lines.offsets[rows + 1] - 1] - lines.points[lines.offsets[rows]]
        spans = spans.astype(float)
        # The tract's own axis sorts its fascicles, however the head lies in the scanner. The
        # heading has only to tell the two ends of that axis apart.
        axis = np.linalg.eigh(spans.T @ spans)[1][:, -1]
        backwards[rows] = (spans @ axis) * (axis @ direction_of(name).heading) < 0
    return backwards


def turn_round(lines: Streamlines, which: np.ndarray) -> None:
    """Reverse the streamlines where this mask is true, in place, since a tractogram is large."""
    for row in np.flatnonzero(which):
        line = lines[row]
        line[:] = line[::-1]
