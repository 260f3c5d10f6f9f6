"""Bringing the settings file of an earlier release up to date."""

from collections.abc import Iterator
from typing import Any

from connectome_wf.core.wording import abridged

FORMAT_VERSION = 4

# Deleted settings, each with the value that it is now fixed at, if any.
_DELETED = {
    "tracking.csd_cone_deg": None,
    "tracking.csd_deterministic_share": 0.0,
    "selection.adapt_fascicle": False,
    "selection.edge_scale": 3.0,
    "selection.free_mean": None,
    "selection.kink_weight": None,
    "selection.growth_rounds": None,
    "selection.grown_share": None,
    "selection.batches_per_step": None,
}
# What each format's release wrote into every file. That was nobody's choice.
_UP_TO_3 = {"inputs.fix_gradients": False, "inputs.preprocess": []}
_DEFAULTS = {
    1: {
        **_UP_TO_3,
        "tracking.min_candidates": 20_000,
        "tracking.csd_weight": 12.0,
        "tracking.min_length_mm": 10.0,
        "tracking.csd_noise_deg": 12.0,
        "tracking.csd_noise_length_mm": 8.0,
        "tracking.csd_stiffness_mm": 4.0,
        "selection.end_weight": 1.0,
        "selection.edge_weight": 25.0,
        "selection.sweeps": 5,
        "selection.cache_mb": 256,
    },
    2: {
        **_UP_TO_3,
        "tracking.candidates_per_mm3": 1.0,
        "tracking.min_candidates": 100_000,
        "tracking.csd_noise_deg": 10.0,
        "tracking.csd_stiff_share": 0.08,
        "selection.edge_weight": 18.0,
        "selection.cache_mb": 512,
        "selection.even_ends_mm": 0.8,
    },
    3: _UP_TO_3,
}


def migrate(values: dict[str, Any], version: int) -> Iterator[str]:
    """Take deleted settings and that version's defaults out of a file's tables, and say so."""
    defaults, outdated, lost = _DEFAULTS.get(version, {}), [], []
    for full_name in (*defaults, *_DELETED):
        group, name = full_name.split(".")
        if not isinstance(table := values.get(group), dict) or name not in table:
            continue
        if full_name in _DELETED:
            if table.pop(name) != _DELETED[full_name]:
                lost.append(full_name)
        elif table[name] == defaults[full_name]:
            del table[name]
            outdated.append(full_name)
    if outdated:
        yield (
            f"lists defaults of an earlier release, so today's are used for {abridged(outdated)}. "
            f"To keep its values, set format_version to {FORMAT_VERSION}."
        )
    if lost:
        yield (
            f"has settings that no longer exist, so their values are not followed: "
            f"{', '.join(lost)}. Delete those lines."
        )
