"""Sorting streamlines into the 20 tracts of Wakana et al. (2007), and eight more."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.vectors import Vector, dot, moved, row, transformed

WAKANA_TRACTS = (
    *(f"{tract}_{side}" for tract in ("ATR", "CST", "CGC", "CGH") for side in "LR"),
    "FMAJ",
    "FMIN",
    *(f"{tract}_{side}" for tract in ("IFO", "ILF", "SLF", "UNC", "ARC") for side in "LR"),
)
TRACT_NAMES = (
    "none",
    *WAKANA_TRACTS,
    *(f"{tract}_{side}" for tract in ("OR", "SCP", "MCP", "ML") for side in "LR"),
)
"""A tract's position is its code. Up to 20, that is its number in the JHU tractography atlas."""

_TITLES = {
    "ATR": "Anterior thalamic radiation",
    "CST": "Corticospinal tract",
    "CGC": "Cingulum of the cingulate gyrus",
    "CGH": "Cingulum of the hippocampus",
    "FMAJ": "Forceps major",
    "FMIN": "Forceps minor",
    "IFO": "Inferior fronto-occipital fasciculus",
    "ILF": "Inferior longitudinal fasciculus",
    "SLF": "Superior longitudinal fasciculus",
    "UNC": "Uncinate fasciculus",
    "ARC": "Arcuate fasciculus",
    "OR": "Optic radiation",
    "SCP": "Superior cerebellar peduncle",
    "MCP": "Middle cerebellar peduncle",
    "ML": "Medial lemniscus",
}
_COUNT = len(WAKANA_TRACTS)  # a 64-bit word has room for the three roles of this many
_ALL = 2**_COUNT - 1
_LONGEST_STEP_MM = 2.5
# The two regions of a forceps touch at the midline, where a stub may meet both.
_SHORTEST_MM = np.array([{"FMAJ": 60.0, "FMIN": 40.0}.get(name, 0) for name in TRACT_NAMES])


class Role(IntEnum):
    """What a place is to a tract. Ends and waypoints are kept in separate words."""

    FIRST = 0
    SECOND = 1
    BARRED = 2


def tract_title(name: str) -> str:
    """Spell out a tract's name, such as "Uncinate fasciculus L" for ``UNC_L``."""
    tract, _, side = name.partition("_")
    return f"{_TITLES[tract]} {side}".strip() if name in TRACT_NAMES[1:] else name


def flag(tract: str, role: Role) -> int:
    """Return the bit that gives a place this role for this tract. Those past 20 reuse bits."""
    return 1 << (role * _COUNT + (TRACT_NAMES.index(tract) - 1) % _COUNT)


@dataclass(frozen=True)
class TractClassifier:
    """A map of ``zones`` (unsigned, 0 outside), with two words of ``flag`` bits per zone.

    A streamline belongs to a tract if it joins a FIRST to a SECOND zone of ``ends``, and passes a
    FIRST and a SECOND zone of ``waypoints``, but no BARRED one. The later of two tracts wins, so
    the arcuate is taken out of the superior longitudinal fasciculus.

    The words are for the Wakana atlas's tracts. What they leave unnamed goes to ``further``, whose
    words are for the tracts that follow those.
    """

    zones: np.ndarray
    affine: np.ndarray
    ends: np.ndarray
    waypoints: np.ndarray
    scale: float = 1.0  # of the brain, against an adult human's
    further: "TractClassifier | None" = None

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each code."""
        return TRACT_NAMES if self.further else TRACT_NAMES[: _COUNT + 1]

    @cached_property
    def _to_voxel(self) -> np.ndarray:
        to_voxel = np.ascontiguousarray(np.linalg.inv(self.affine))
        to_voxel[:3, 3] += 0.5
        return to_voxel

    def classify(self, streamlines: Streamlines) -> np.ndarray:
        """Give each streamline its tract's int8 code, or 0. Threads may call this at once."""
        codes = self._codes(streamlines, _SHORTEST_MM)
        if self.further:
            later = self.further._codes(streamlines, _SHORTEST_MM[_COUNT:])
            np.copyto(codes, later + _COUNT, where=(codes == 0) & (later > 0))
        return codes

    def _codes(self, streamlines: Streamlines, shortest_mm: np.ndarray) -> np.ndarray:
        codes = np.zeros(len(streamlines), np.int8)
        points = np.require(streamlines.points, np.float32, ["C", "W"])
        tables = self.zones, self._to_voxel, self.ends, self.waypoints, self.scale * shortest_mm
        _classify(points, streamlines.offsets, *tables, codes)
        return codes


@inlined
def _zone(zones: np.ndarray, to_voxel: np.ndarray, point: Vector) -> int:
    x, y, z = transformed(to_voxel, point)
    nx, ny, nz = zones.shape
    if x >= 0 and x < nx and y >= 0 and y < ny and z >= 0 and z < nz:
        return zones[np.uint64(int(x)), np.uint64(int(y)), np.uint64(int(z))]
    return np.uint8(0)  # type: ignore[return-value]


@lean_kernel
def _classify(
    points: np.ndarray,
    offsets: np.ndarray,
    zones: np.ndarray,
    to_voxel: np.ndarray,
    ends: np.ndarray,
    waypoints: np.ndarray,
    shortest: np.ndarray,
    codes: np.ndarray,
) -> None:
    for line in range(len(codes)):
        first, stop = offsets[line], offsets[line + 1]
        if stop - first < 2:
            continue
        previous = row(points, first)
        start = _zone(zones, to_voxel, previous)
        a, b = ends[start], ends[_zone(zones, to_voxel, row(points, stop - 1))]
        possible = (a & b >> _COUNT | b & a >> _COUNT) & _ALL
        if not possible:
            continue
        met, length = waypoints[start], 0.0
        for index in range(first + 1, stop):
            point = row(points, np.uint64(index))
            met |= waypoints[_zone(zones, to_voxel, point)]
            step = moved(point, previous, -1.0)
            length += math.sqrt(dot(step, step))
            # A compressed streamline could otherwise jump over a waypoint.
            if _LONGEST_STEP_MM**2 < dot(step, step) < 1e6:
                parts = math.ceil(math.sqrt(dot(step, step)) / _LONGEST_STEP_MM)
                for part in range(1, parts):
                    met |= waypoints[_zone(zones, to_voxel, moved(previous, step, part / parts))]
            previous = point
        possible &= met & met >> _COUNT & ~(met >> 2 * _COUNT)
        while possible:
            codes[line] += 1
            possible >>= 1
        if length < shortest[codes[line]]:
            codes[line] = 0
