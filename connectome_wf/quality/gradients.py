"""Checks of a scan's gradient table against its signal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.wording import name_volumes
from connectome_wf.diffusion.gradient_check import GradientCheck
from connectome_wf.diffusion.table_fit import misplaced_directions

TABLE_CHECK = "Gradient table"


def check_gradient_table(check: GradientCheck, table: str, fixed: bool) -> Check:
    """Report whether the axes of the file ``table`` are right, or were ``fixed``."""
    if check.suggestion:
        text = (
            f"The axes of {table} seem flipped, swapped or turned: fibres are {check.gain:.0%} "
            f"more coherent after {check.suggestion}"
        )
        if fixed:
            return Check(
                TABLE_CHECK, "pass", f"{text}, which was applied.", check.gain, "scan", True
            )
        text += (
            ". Leave out --no-fix-gradients, or"
            if check.decided
            else ", but the table may also be in another order. So"
        )
        text += " convert the scan again. A .bvec is in the image's axes, and not the scanner's."
        return Check(TABLE_CHECK, "fail", text, check.gain, "scan")
    if check.verdict == "consistent":
        text = "No flip, swap or turn of its axes makes the fibres run on more smoothly."
    else:
        text = f"The scan is too small or noisy to tell whether the axes of {table} are right."
    return Check(TABLE_CHECK, "pass", text, check.gain, "scan", check.verdict != "consistent")


def check_order(table: str, entry: Mapping[str, Any], aligned: bool) -> Check | None:
    """Fail a table in another order than the volumes, given a quality file's ``Outliers``."""
    fits, shares = np.array(entry["OrderFit"], float), np.array(entry["Share"])
    if not len(wrong := misplaced_directions(fits, shares, aligned)):
        return None
    text = (
        f"The directions of {table} do not suit {name_volumes(wrong)}. The table is in another "
        "order than the volumes, or belongs to another scan. Convert the scan again, and move or "
        "remove no volume without its vector."
    )
    if not aligned:
        text += " Or else the head moved, which --preprocess motion corrects."
    return Check(TABLE_CHECK, "fail", text, len(wrong), "volumes")


def check_b_values(table: str, contradiction: str | None) -> Check:
    """Report what ``contradicted_b_value`` found of the file ``table``."""
    if not contradiction:
        return Check("b-values", "pass", "The signal decays as the b-values allow.", 0, "volumes")
    text = (
        f"The b-values of {table} do not match the signal: {contradiction}. Take them from the "
        "scanner's protocol, or convert the scan again."
    )
    return Check("b-values", "fail", text, 1, "volumes")
