"""Entering the repairs of a scan's signal in its quality record, and joining runs' records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.record import Figures, QualityRecord
from connectome_wf.quality.dropout import check_dropout
from connectome_wf.quality.gradients import check_order
from connectome_wf.quality.signal import check_floor, check_outliers
from connectome_wf.settings.inputs import PREPROCESSING_STEPS

_WORST_FIRST = ("suspect", "fixed", "inconclusive", "consistent", None)


def add_repairs(quality: QualityRecord, entries: Mapping[str, Any], aligned: bool) -> list[Check]:
    """Enter a stage's figures, and return the checks of any dropout, outliers and noise floor.

    ``aligned`` says that motion was corrected first.
    """
    quality.enter(entries)
    files, checks = quality.files, []
    if entry := entries.get("Dropout"):
        checks.append(check_dropout(entry))
    if entry := entries.get("Outliers"):
        # A table in the wrong order also seems turned, so this verdict replaces the earlier one.
        if order := check_order(files.get("Table", "the table"), entry, aligned):
            quality.gradient_check |= {"Verdict": "suspect"}
        checks += filter(None, [order, check_outliers(files.get("Image", "the scan"), entry)])
    if entry := entries.get("NoiseFloor"):
        checks.append(check_floor(entry))
    return quality.add(checks, replacing=True)


def with_protocol(quality: QualityRecord, gradients: GradientTable) -> QualityRecord:
    """Give a copy of a record that has this table's volumes and shells."""
    return replace(
        quality,
        volumes=len(gradients),
        baselines=int(gradients.is_baseline.sum()),
        shells=[round(float(gradients.bvals[shell].mean())) for shell in gradients.shells],
    )


def merged_quality(
    earlier: QualityRecord, later: QualityRecord, gradients: GradientTable
) -> QualityRecord:
    """Join two runs' records. Of what is not a list, the first's stands if it has any."""
    merged = with_protocol(QualityRecord.from_json(later.as_json() | earlier.as_json()), gradients)
    for name in ("notes", "checks", "runs", "brightness"):
        setattr(merged, name, getattr(earlier, name) + getattr(later, name))
    done = earlier.preprocessing + later.preprocessing
    merged.preprocessing = [step for step in PREPROCESSING_STEPS if step in done]
    merged.gradient_check = min(
        earlier.gradient_check,
        later.gradient_check,
        key=lambda entry: _WORST_FIRST.index(entry.get("Verdict")),
    )
    if earlier.motion and later.motion:
        counts = [len(each.motion["Displacement"]) for each in (earlier, later)]
        merged.motion = {
            key: value + later.motion[key]
            if isinstance(value, list)
            else round(float(np.average([value, later.motion[key]], weights=counts)), 3)
            for key, value in earlier.motion.items()
        }
    if earlier.dropout and later.dropout:
        merged.dropout = _joined(earlier.dropout, later.dropout, earlier.volumes)
    if earlier.outliers and later.outliers:
        merged.outliers = {key: own + later.outliers[key] for key, own in earlier.outliers.items()}
    return merged


def _joined(first: Figures, second: Figures, offset: int) -> Figures:
    """Join the dropouts of two runs, of which the second starts at the volume ``offset``."""
    second = second | {"Volume": [offset + volume for volume in second["Volume"]]}
    added = ("Judged", "Replaced", "Volume", "Slice", "Loss")
    slices = max(first["Slices"], second["Slices"])
    return first | {"Slices": slices} | {key: first[key] + second[key] for key in added}
