"""Entering the repairs of a scan's signal in its quality file, at whichever stage makes them."""

from collections.abc import Mapping
from typing import Any

from connectome_wf.core.checks import Check
from connectome_wf.quality.dropout import check_dropout
from connectome_wf.quality.gradients import TABLE_CHECK, check_order
from connectome_wf.quality.signal import check_floor, check_outliers


def add_repairs(quality: dict[str, Any], entries: Mapping[str, Any], aligned: bool) -> list[Check]:
    """Add any ``Dropout``, ``Outliers`` and ``NoiseFloor`` with their checks, and return those.

    ``aligned`` says that motion was corrected first.
    """
    files, checks = quality.get("Files", {}), []
    if entry := entries.get("Dropout"):
        checks.append(check_dropout(entry))
    if entry := entries.get("Outliers"):
        order = check_order(files.get("Table", "the table"), entry, aligned)
        checks += filter(None, [order, check_outliers(files.get("Image", "the scan"), entry)])
    if entry := entries.get("NoiseFloor"):
        checks.append(check_floor(entry))
    # A table in the wrong order also seems turned, so its new verdict replaces the earlier one.
    names = {check.name for check in checks}
    earlier = [each for each in quality.get("Checks", []) if each["Name"] not in names]
    quality |= {**entries, "Checks": earlier + [check.as_json() for check in checks]}
    if TABLE_CHECK in names:
        quality["GradientCheck"] = quality.get("GradientCheck", {}) | {"Verdict": "suspect"}
    return checks
