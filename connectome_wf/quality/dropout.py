"""Whether slices lost their signal, and what was done about it."""

import math
from collections.abc import Mapping
from typing import Any

from connectome_wf.core.checks import Check

MAX_REPLACED = 0.2
"""Heuristic, as a share of the slices that were judged."""

DROPOUT_CHECK = "Dropout"


def dropout_share(entry: Mapping[str, Any]) -> float:
    """Compute the share of the slices that lost signal, from a quality file's ``Dropout``."""
    return len(entry["Slice"]) / entry["Judged"] if entry.get("Judged") else math.nan


def check_dropout(entry: Mapping[str, Any]) -> Check:
    """Judge the ``Dropout`` entry of a quality file."""
    count, share = len(entry["Slice"]), dropout_share(entry)
    if not count:
        text = "No slice lost its signal." if entry["Judged"] else "No slice could be judged."
        return Check(DROPOUT_CHECK, "pass", text, 0, "dropout")
    text = (
        f"Signal dropped out in {count:,} of {entry['Judged']:,} slices ({share:.1%}). What the "
        "other volumes predict was put in its place."
    )
    if share > MAX_REPLACED:
        text += " Too few are left to predict from: exclude the scan."
        return Check(DROPOUT_CHECK, "fail", text, count, "dropout")
    return Check(DROPOUT_CHECK, "pass", text, count, "dropout", note=True)
