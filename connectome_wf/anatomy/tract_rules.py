"""An approximation of the named tracts by rules over aparc+aseg labels.

Every voxel belongs to the territory of the nearest grey matter region. A rule names the regions
in which a tract ends, and the territories that it must and must not cross.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.nodes import STEM, node_table
from connectome_wf.anatomy.stem import PARTS, with_divided_stem
from connectome_wf.anatomy.tracts import WAKANA_TRACTS, Role, TractClassifier, flag
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.volume import Volume
from connectome_wf.settings.scaling import length_scale

# Empirical values, not taken from a paper.
_GRID_MM = 2.0
_END_RADIUS_MM = 4.1

_ORBITAL = "lateralorbitofrontal medialorbitofrontal parsorbitalis frontalpole"
_PREFRONTAL = f"{_ORBITAL} rostralmiddlefrontal parstriangularis superiorfrontal"
_LATERAL_FRONTAL = (
    "precentral parsopercularis parstriangularis caudalmiddlefrontal rostralmiddlefrontal"
)
_CENTRAL = "precentral postcentral paracentral"
_PARIETAL = "supramarginal inferiorparietal superiorparietal"
_OCCIPITAL = "lateraloccipital lingual cuneus pericalcarine"
_TEMPORAL = "superiortemporal middletemporal inferiortemporal"
_TEMPORAL_TIP = "temporalpole entorhinal amygdala"
_FRONT_CINGULATE = "rostralanteriorcingulate caudalanteriorcingulate"
_BACK_CINGULATE = "posteriorcingulate isthmuscingulate"
_CAPSULE = "putamen pallidum"
_STEM = " ".join(PARTS)
_HINDBRAIN = f"{_STEM} cerebellum"

_SUBCORTEX = {
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "cerebellum": (8, 47),
    "other_thalamus": (49, 10),
    **{name: (part, part) for name, part in PARTS.items()},
}


@dataclass(frozen=True)
class _Rule:
    """Where a tract ends and passes. Each field lists alternative regions."""

    ends: tuple[str, str]
    via: tuple[str, str]
    barred: str


_PAIRED = {
    "ATR": _Rule(
        ends=("thalamus", _PREFRONTAL),
        via=(f"caudate {_CAPSULE}", f"{_ORBITAL} rostralmiddlefrontal rostralanteriorcingulate"),
        barred=f"{_CENTRAL} {_TEMPORAL} {_HINDBRAIN} {_BACK_CINGULATE} hippocampus amygdala",
    ),
    "CST": _Rule(
        ends=(_STEM, _CENTRAL),
        via=(_STEM, f"{_CAPSULE} thalamus"),
        barred=f"cerebellum {_ORBITAL} {_OCCIPITAL} {_TEMPORAL}",
    ),
    "CGC": _Rule(
        ends=(
            f"{_FRONT_CINGULATE} superiorfrontal medialorbitofrontal",
            f"{_BACK_CINGULATE} precuneus parahippocampal",
        ),
        via=(_FRONT_CINGULATE, "posteriorcingulate"),
        barred=f"{_CAPSULE} insula postcentral supramarginal parsopercularis",
    ),
    "CGH": _Rule(
        ends=("parahippocampal entorhinal hippocampus", f"{_BACK_CINGULATE} precuneus"),
        via=("parahippocampal", "isthmuscingulate"),
        barred=f"{_CAPSULE} {_TEMPORAL} {_HINDBRAIN} insula caudate supramarginal",
    ),
    "IFO": _Rule(
        ends=(_PREFRONTAL, _OCCIPITAL),
        via=("insula putamen", "superiortemporal hippocampus amygdala"),
        barred=f"{_CENTRAL} {_HINDBRAIN} posteriorcingulate",
    ),
    "ILF": _Rule(
        ends=(f"{_TEMPORAL} {_TEMPORAL_TIP}", _OCCIPITAL),
        via=(f"{_TEMPORAL_TIP} superiortemporal", f"{_TEMPORAL_TIP} hippocampus insula"),
        barred=f"{_CENTRAL} {_ORBITAL} {_HINDBRAIN} pallidum",
    ),
    "SLF": _Rule(
        ends=(_LATERAL_FRONTAL, _PARIETAL),
        via=("precentral", "supramarginal"),
        barred=f"{_CAPSULE} {_HINDBRAIN} thalamus hippocampus",
    ),
    "UNC": _Rule(
        ends=(f"{_ORBITAL} rostralmiddlefrontal", f"{_TEMPORAL} temporalpole entorhinal"),
        via=("insula putamen", _TEMPORAL_TIP),
        barred=f"{_CENTRAL} {_PARIETAL} {_OCCIPITAL} bankssts transversetemporal thalamus",
    ),
    "ARC": _Rule(
        ends=(_LATERAL_FRONTAL, f"{_TEMPORAL} bankssts"),
        via=("precentral", "supramarginal"),
        barred=f"{_CAPSULE} {_HINDBRAIN} {_ORBITAL} thalamus amygdala",
    ),
    "OR": _Rule(
        ends=("thalamus", _OCCIPITAL),
        via=("thalamus", f"{_TEMPORAL} bankssts insula"),
        barred=f"{_CENTRAL} {_ORBITAL} cerebellum posteriorcingulate",
    ),
    "SCP": _Rule(
        ends=("cerebellum", "thalamus other_thalamus"),
        via=("tegmentum", "midbrain"),
        barred=f"basis medulla {_CENTRAL} {_TEMPORAL}",
    ),
    "MCP": _Rule(
        ends=("basis", "cerebellum"),
        via=("basis", "cerebellum"),
        barred="midbrain thalamus other_thalamus",
    ),
    "ML": _Rule(
        ends=("medulla", "thalamus"),
        via=("tegmentum", "midbrain"),
        barred=f"basis putamen {_CENTRAL} {_TEMPORAL}",
    ),
}
# In these, the first of each pair is on the left and the second on the right.
_COMMISSURAL = {
    "FMAJ": _Rule(
        ends=(_OCCIPITAL, _OCCIPITAL),
        via=("isthmuscingulate", "isthmuscingulate"),
        barred=f"{_CAPSULE} {_CENTRAL} {_HINDBRAIN}",
    ),
    "FMIN": _Rule(
        ends=(_PREFRONTAL, _PREFRONTAL),
        via=("rostralanteriorcingulate", "rostralanteriorcingulate"),
        barred=f"{_CENTRAL} {_BACK_CINGULATE} pallidum thalamus",
    ),
}


def rule_classifier(parcellation: Volume) -> TractClassifier:
    """Name the major tracts by the regions that they join and pass.

    Parameters
    ----------
    parcellation : Volume of integers, any grid
        FreeSurfer's aparc+aseg, in the streamlines' world frame.

    Returns
    -------
    TractClassifier
        Its ``classify(streamlines)`` gives (N,) codes into its ``names``; 0 is no tract.
    """
    regions = _region_ids()
    ids = np.unique(list(regions.values()))
    # Zone 0 is outside; then come the regions, and then their territories far from any grey.
    first, further = np.zeros((2, 2, 2 * len(ids) + 1), np.int64)

    def mark(table: np.ndarray, names: str, side: int, bit: int) -> None:
        zones = 1 + np.searchsorted(ids, [regions[name][side] for name in names.split()])
        table[zones] |= bit
        if table is waypoints:
            table[zones + len(ids)] |= bit

    for tract, rule, sides in _tracts():
        ends, waypoints = first if tract in WAKANA_TRACTS else further
        for role, side in zip((Role.FIRST, Role.SECOND), sides, strict=True):
            mark(ends, rule.ends[role], side, flag(tract, role))
            mark(waypoints, rule.via[role], side, flag(tract, role))
            mark(waypoints, rule.barred, side, flag(tract, Role.BARRED))
    # Labels are commonly twice as fine as a diffusion scan.
    mm3 = np.count_nonzero(parcellation.data) * parcellation.voxel_volume
    scale = length_scale(mm3, 2 * np.cbrt(parcellation.voxel_volume))
    zones = _territories(parcellation, ids, scale)
    rest = TractClassifier(zones.data, zones.affine, further[0], further[1], scale)
    return TractClassifier(zones.data, zones.affine, first[0], first[1], scale, rest)


def end_regions() -> dict[str, list[list[int]]]:
    """List for each tract the label ids in which each of its two ends may lie."""
    regions = _region_ids() | dict.fromkeys(PARTS, (STEM, STEM))
    return {
        tract: [
            [regions[name][side] for name in names.split()]
            for names, side in zip(rule.ends, sides, strict=True)
        ]
        for tract, rule, sides in _tracts()
    }


def _tracts() -> list[tuple[str, _Rule, tuple[int, int]]]:
    """List each tract's name, its rule, and the side of each end."""
    tracts = [(name, rule, (0, 1)) for name, rule in _COMMISSURAL.items()]
    for side, letter in enumerate("LR"):
        tracts += [(f"{name}_{letter}", rule, (side, side)) for name, rule in _PAIRED.items()]
    return tracts


def _region_ids() -> dict[str, tuple[int, int]]:
    """Look up each region's label on the left and on the right."""
    nodes = node_table("aparc")
    left = [
        (name, int(i)) for name, i in zip(nodes.names, nodes.ids, strict=True) if i // 1000 == 1
    ]
    return {name.rpartition("-")[2]: (i, i + 1000) for name, i in left} | _SUBCORTEX


def _territories(parcellation: Volume, ids: np.ndarray, scale: float) -> Volume:
    strides = np.maximum(np.rint(scale * _GRID_MM / parcellation.voxel_size), 1).astype(int)
    labels = parcellation.data[tuple(slice(None, None, stride) for stride in strides)]
    affine = parcellation.affine * [*strides, 1]
    labels = with_divided_stem(Volume(labels, affine)).data
    regions = np.ascontiguousarray(1 + positions_among(labels, ids), np.uint8)
    grey = regions > 0
    if not grey.any():
        return Volume(np.zeros(labels.shape, np.uint8), affine)
    spacing = parcellation.voxel_size * strides
    distances, nearest = ndimage.distance_transform_edt(~grey, spacing, return_indices=True)
    far = distances > scale * _END_RADIUS_MM
    return Volume(regions[tuple(nearest)] + np.uint8(len(ids)) * far, affine)
