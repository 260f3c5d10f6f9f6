"""The study's quality table: one row per scan, with outliers flagged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.connectome.group import Direction, outliers
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.group import IDENTITY_COLUMNS
from connectome_wf.io.results.study import StudyScan
from connectome_wf.quality.dropout import dropout_share


class _Figure(NamedTuple):
    meaning: str
    units: str
    bad: Direction
    least_share: float = 0.0  # of the median, by which an outlier must differ from it
    least_gap: float = 0.0


_FIGURES = {
    "snr": _Figure("Median b=0 signal in the mask over the noise level", "1", "low", 0.25),
    "motion_mm": _Figure("Mean movement from one volume to the next", "mm", "high", 0, 0.5),
    "dropout": _Figure("Share of the slices that lost signal", "1", "high", 0, 0.01),
    "fascicles": _Figure("Fascicles that join two different nodes", "count", "both", 0.3),
    "density": _Figure("Share of the pairs of nodes that are joined", "1", "both", 0.25),
    "empty_nodes": _Figure("Nodes that are joined to no other", "count", "high", 0, 2),
    "interhemispheric": _Figure("Share of the weight that joins left to right", "1", "both", 0.4),
    "mean_length": _Figure("Mean length of the fascicles", "mm", "both", 0.2),
    "mean_fa": _Figure("Mean fractional anisotropy along the fascicles", "1", "both", 0.1),
    "mean_md": _Figure("Mean diffusivity along the fascicles", "mm^2/s", "both", 0.1),
    "similarity": _Figure("Correlation with the mean of the other scans", "1", "low", 0, 0.1),
}
_VERDICTS = {
    "gradient_check": {"Description": "consistent, inconclusive, suspect or fixed"},
    "outlier": {"Description": "Whether the scan needs a look before it is used"},
    "reasons": {"Description": "Why it does"},
    "excluded": {"Description": "Why the scan is left out of the other files; n/a if it is not"},
    "accepted": {"Description": "The checks that were overridden with --accept; n/a if none was"},
}
COLUMNS = {
    name: {"Description": figure.meaning, "Units": figure.units}
    for name, figure in _FIGURES.items()
}
"""The table's columns of numbers, which a model may use."""


@dataclass(frozen=True)
class ScanQuality:
    """A scan's ``figures`` by column, and the ``reasons`` why it is flagged, if it is.

    ``acquired`` names the figures that describe the image, and not the connectome made from it.
    ``accepted`` names the checks that were overridden.
    """

    figures: dict[str, float]
    acquired: tuple[str, ...]
    gradient_check: str
    reasons: list[str]
    accepted: list[str]


def assess_quality(
    scans: Sequence[StudyScan],
    figures: Mapping[str, Mapping[str, float]],
    motion: Mapping[str, float],
) -> dict[str, ScanQuality]:
    """Assess each scan's quality, by name, from its sidecars and its connectome's ``figures``.

    ``motion`` is what an earlier pipeline measured and removed, or NaN.
    """
    found = {}
    for scan in scans:
        image = _of_the_image(scan)
        image["motion_mm"] = float(np.fmax(image["motion_mm"], motion[scan.source]))
        row = {**image, **figures.get(scan.source, {})}
        numbers = {name: row.get(name, np.nan) for name in _FIGURES}
        acquired = tuple(name for name in _FIGURES if name in image)
        verdicts = row["check"], _plain_faults(scan, row), row["accepted"]
        found[scan.source] = ScanQuality(numbers, acquired, *verdicts)
    qualities = list(found.values())
    for name, figure in _FIGURES.items():
        values = np.array([quality.figures[name] for quality in qualities])
        if np.isfinite(values).any():
            median = np.nanmedian(values)
            least = max(figure.least_gap, figure.least_share * abs(median))
            for index in np.flatnonzero(outliers(values, figure.bad, least)):
                side = "high" if values[index] > median else "low"
                reason = f"{side} {name} ({values[index]:.3g}, median {median:.3g})"
                qualities[index].reasons.append(reason)
    return found


def write_quality(
    writer: ResultWriter,
    scans: Sequence[StudyScan],
    qualities: Mapping[str, ScanQuality],
    excluded: Mapping[str, str],
    about: Mapping[str, Any],
) -> None:
    """Write the table. It keeps the ``excluded`` scans, and says why each was left out."""
    rows = (
        [
            *scan.identity,
            *quality.figures.values(),
            quality.gradient_check,
            str(bool(quality.reasons)).lower(),
            "; ".join(quality.reasons) or "n/a",
            excluded.get(scan.source, "n/a"),
            "; ".join(quality.accepted) or "n/a",
        ]
        for scan in scans
        for quality in [qualities[scan.source]]
    )
    columns = {**IDENTITY_COLUMNS, **COLUMNS, **_VERDICTS}
    writer.table("quality.tsv", columns, rows, **about, Excluded=dict(excluded))


def _of_the_image(scan: StudyScan) -> dict[str, Any]:
    quality = scan.quality
    noise = scan.metadata("model-tensor_param-fa_dwimap.json").get("NoiseStandardDeviation")
    return {
        "snr": (quality.median_baseline or np.nan) / (noise or np.nan),
        "motion_mm": quality.motion.get("MeanFramewiseDisplacement", np.nan),
        "dropout": dropout_share(quality.dropout),
        "check": quality.gradient_check.get("Verdict", "n/a"),
        "warned": [check.name for check in quality.checks if check.status == "warn"],
        "accepted": quality.accepted_checks,
    }


def _plain_faults(scan: StudyScan, row: Mapping[str, Any]) -> list[str]:
    """List what is wrong even if every scan of the study has it."""
    if scan.refusal:
        return [f"refused: {' '.join(scan.refusal.split()).removesuffix('.')}"]
    faults = {
        "no results": not scan.connectomes,
        "unfinished run": scan.unfinished,
        "no connections": row.get("fascicles") == 0,
        "suspect gradient table": row["check"] == "suspect",
    }
    # The gradient table's check has its own words above, which older results get too.
    warned = [name for name in dict.fromkeys(row["warned"]) if name != "Gradient table"]
    plain = [fault for fault, holds in faults.items() if holds]
    plain += [f"check {name} was overridden" for name in row["accepted"]]
    return plain + [f"check {name} warned" for name in warned]
