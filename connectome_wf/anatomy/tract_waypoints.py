"""The Wakana atlas's tracts by their own waypoint regions."""

from collections.abc import Mapping

import numpy as np

from connectome_wf.anatomy.tracts import WAKANA_TRACTS, Role, TractClassifier, flag

_REACH_MM = 2
_DRAWN_OUT_MM = {"ATR_roi2": (0, 10, 0), "CST_roi1": (0, 0, 6)}

_REGIONS = {"CGH": ("HCC_roi1", "HCC_roi2"), "ARC": ("SLF_roi1", "SLFt_roi2")}


def _regions_of(tract: str) -> tuple[str, ...]:
    stem, _, side = tract.partition("_")
    if not side:
        return ("FP_L", "FP_R") if tract == "FMAJ" else ("FA_L", "FA_R")
    return tuple(f"{name}_{side}" for name in _REGIONS.get(stem, (f"{stem}_roi1", f"{stem}_roi2")))


WAYPOINTS = {tract: _regions_of(tract) for tract in WAKANA_TRACTS}
"""The names of the two regions that each tract passes."""


def within_reach(name: str, points: np.ndarray) -> np.ndarray:
    """Extend a waypoint's ``(n, 3)`` template points, if it lies within grey matter.

    Many fascicles end in the thalamus or the brain stem short of the regions there.
    """
    if (reach := _DRAWN_OUT_MM.get(name[:-2])) is None:
        return points
    steps = np.linspace(np.zeros(3), reach, max(reach) // 2 + 1)
    return (points[:, None] + steps).reshape(-1, 3)


def waypoint_classifier(regions: Mapping[str, np.ndarray]) -> TractClassifier:
    """Make a tract classifier from regions given as ``(n, 3)`` points in the streamlines' world.

    A tract passes within 2 mm of both its regions, and may end anywhere.
    """
    everywhere = np.concatenate(list(regions.values()))
    corner = np.floor(everywhere.min(axis=0)) - _REACH_MM - 1
    shape = tuple((everywhere.max(axis=0) - corner).astype(int) + _REACH_MM + 3)
    around = np.argwhere(np.ones((2 * _REACH_MM + 1,) * 3)) - _REACH_MM
    words, any_end = np.zeros(shape, np.int64), 0
    for tract, names in WAYPOINTS.items():
        any_end |= flag(tract, Role.FIRST) | flag(tract, Role.SECOND)
        # A long cingulum fibre passes both of the fronto-occipital fasciculus's regions too.
        barred = [f"CGC_roi1_{tract[-1]}"] if tract.startswith("IFO") else []
        for role, name in zip(Role, [*names, *barred], strict=False):
            points = regions[name][:, None] - corner
            voxels = np.rint(points).astype(int) + around
            near = ((voxels - points) ** 2).sum(axis=-1) <= _REACH_MM**2
            words[tuple(voxels[near].T)] |= flag(tract, role)
    marked = words != 0
    waypoints, numbers = np.unique(words[marked], return_inverse=True)
    zones, affine = np.zeros(shape, np.min_scalar_type(len(waypoints))), np.eye(4)
    zones[marked], affine[:3, 3] = numbers + 1, corner
    waypoints = np.concatenate([[0], waypoints])
    return TractClassifier(zones, affine, np.full(len(waypoints), any_end), waypoints)
