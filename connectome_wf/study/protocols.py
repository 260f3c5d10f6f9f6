"""How a study's scans were acquired, without the small differences that scanners make."""

from collections.abc import Sequence

import numpy as np

from connectome_wf.core.record import QualityRecord
from connectome_wf.io.bids.columns import Column
from connectome_wf.io.results.study import StudyScan

PROTOCOL = "protocol"

# Heuristic: values within this factor of each other count as one.
_FACTORS = {
    "number of shells": 1.0,
    "highest b-value": 1.1,
    "lowest b-value": 1.1,
    "number of directions": 1.1,
    "shortest side of a voxel": 1.05,
    "longest side of a voxel": 1.05,
}


def protocol_figures(scans: Sequence[StudyScan]) -> dict[str, np.ndarray]:
    """Give each scan's value of every figure in which these scans differ. NaN is not known."""
    own = list(map(_figures, scans))
    figures = {name: _alike(np.array([each[name] for each in own]), name) for name in _FACTORS}
    methods = np.array(list(map(distortion_method, scans)))
    for method in sorted(set(methods) - {"none", ""}):
        figures[f"distortion corrected by {method}"] = np.where(
            methods == "", np.nan, methods == method
        )
    return {name: each for name, each in figures.items() if len(set(each[np.isfinite(each)])) > 1}


def protocol_column(scans: Sequence[StudyScan]) -> Column:
    """Name each scan's protocol by what tells it from the others."""
    figures = protocol_figures(scans)
    names = [
        ", ".join(f"{name} {each[row]:g}" for name, each in figures.items() if each[row] > 0)
        for row in range(len(scans))
    ]
    plain = "uncorrected" if figures else "one for all"
    values = [
        (name or plain) if scan.connectomes else None
        for name, scan in zip(names, scans, strict=True)
    ]
    return Column(values, {"Description": "What tells the scan's protocol from the others'"})


def distortion_method(scan: StudyScan) -> str:
    """Say how a scan's distortion was corrected; nothing, if it has no results."""
    quality = scan.quality
    return str(quality.distortion.get("Method", "none")) if quality != QualityRecord() else ""


def _figures(scan: StudyScan) -> dict[str, float]:
    """Read a protocol from the sidecars, or else the quality file, which every release wrote."""
    quality, atlas = scan.quality, next(iter(scan.connectomes), None)
    recorded = scan.node_sidecar(atlas).get("Protocol", {}) if atlas else {}
    counts = recorded.get("Shells", {})
    shells = list(map(float, counts)) or quality.shells
    sides = recorded.get("VoxelSizeMm") or quality.voxel_size
    weighted = quality.volumes - quality.baselines or np.nan
    return {
        "number of shells": len(shells) or np.nan,
        "highest b-value": max(shells, default=np.nan),
        "lowest b-value": min(shells, default=np.nan),
        "number of directions": sum(counts.values()) or weighted,
        "shortest side of a voxel": min(sides, default=np.nan),
        "longest side of a voxel": max(sides, default=np.nan),
    }


def _alike(values: np.ndarray, name: str) -> np.ndarray:
    """Replace each value by the commonest one that is within the figure's factor of it."""
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    alike = np.full(len(values), np.nan)
    for value in distinct[np.argsort(-counts, kind="stable")]:
        near = np.maximum(values, value) <= np.minimum(values, value) * _FACTORS[name] * (1 + 1e-9)
        if np.isnan(alike[values == value]).all():
            alike[near & np.isnan(alike)] = float(f"{value:.4g}")
    return alike
