"""The quality file of a scan that was joined from several runs."""

from typing import Any

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.settings.inputs import PREPROCESSING_STEPS

_WORST_FIRST = ("suspect", "fixed", "inconclusive", "consistent")


def merged_quality(
    earlier: dict[str, Any], later: dict[str, Any], gradients: GradientTable
) -> dict[str, Any]:
    """Merge the runs' quality files. Fields other than lists and the protocol are the first's."""
    both = (earlier, later)
    merged = later | earlier
    for key in ("Notes", "Checks", "Runs", "Brightness"):
        merged[key] = [entry for each in both for entry in each.get(key, [])]
    done = {step for each in both for step in each["Preprocessing"]}
    merged["Preprocessing"] = [step for step in PREPROCESSING_STEPS if step in done]
    merged["Volumes"], merged["Baselines"] = len(gradients), int(gradients.is_baseline.sum())
    merged["Shells"] = [round(float(gradients.bvals[shell].mean())) for shell in gradients.shells]
    if verdicts := [each["GradientCheck"] for each in both if "GradientCheck" in each]:
        merged["GradientCheck"] = min(verdicts, key=lambda v: _WORST_FIRST.index(v["Verdict"]))
    if all("Motion" in each for each in both):
        first, second = earlier["Motion"], later["Motion"]
        counts = [len(motion["Displacement"]) for motion in (first, second)]
        merged["Motion"] = {
            key: value + second[key]
            if isinstance(value, list)
            else round(float(np.average([value, second[key]], weights=counts)), 3)
            for key, value in first.items()
        }
    if all("Dropout" in each for each in both):
        merged["Dropout"] = _joined(earlier["Dropout"], later["Dropout"], earlier["Volumes"])
    if all("Outliers" in each for each in both):
        merged["Outliers"] = {
            key: values + later["Outliers"][key] for key, values in earlier["Outliers"].items()
        }
    return merged


def _joined(first: dict[str, Any], second: dict[str, Any], offset: int) -> dict[str, Any]:
    """Join the dropouts of two runs, of which the second starts at the volume ``offset``."""
    second = second | {"Volume": [offset + volume for volume in second["Volume"]]}
    added = ("Judged", "Replaced", "Volume", "Slice", "Loss")
    slices = max(first["Slices"], second["Slices"])
    return first | {"Slices": slices} | {key: first[key] + second[key] for key in added}
