"""What the figures of a test along the tracts are drawn from: each group's mean profile."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from connectome_wf.connectome.profiles import PLACES, mean_and_spread
from connectome_wf.inference.compare import Effects
from connectome_wf.inference.distributions import ALPHA
from connectome_wf.io.results.findings import Family, plain_rows


def describe_profile_findings(
    family: Family,
    found: Effects,
    columns: Mapping[str, Sequence[Any]],
    levels: Mapping[str, Iterable[str]],
) -> list[dict[str, Any]]:
    """Describe each profile that has a significant place, by each group's mean and spread.

    ``columns`` are those of the tested term, and ``levels`` lists those of the factors among them.
    """
    profiles = list(zip(family.keys["tract"], family.keys["measure"], strict=True))
    groups, described = _groups(columns, levels), []
    for tract, measure in dict.fromkeys(profiles[k] for k in found.index[found.p_fwe < ALPHA]):
        own = [k for k, profile in enumerate(profiles) if profile == (tract, measure)]
        values = np.full((len(family.values), PLACES), np.nan)
        values[:, [int(family.keys["position"][k]) - 1 for k in own]] = family.values[:, own]
        curves = {title: plain_rows(mean_and_spread(values[rows])) for title, rows in groups}
        described.append({"Tract": tract, "Measure": measure, "Groups": list(curves.items())})
    return described


def _groups(
    columns: Mapping[str, Sequence[Any]], levels: Mapping[str, Iterable[str]]
) -> list[tuple[str, np.ndarray]]:
    """Group the scans by combination of levels. A number has two: its lower and upper half."""
    parts = []
    for name, cells in columns.items():
        if name in levels:
            parts.append([(level, np.array(cells, object) == level) for level in levels[name]])
        else:
            numbers = np.array(cells, float)
            middle = min(np.nanmedian(numbers), numbers[numbers < np.nanmax(numbers)].max())
            lower, upper = f"{name} up to {middle:.4g}", f"{name} over {middle:.4g}"
            parts.append([(lower, numbers <= middle), (upper, numbers > middle)])
    groups = [
        (", ".join(title for title, _ in cell), np.all([rows for _, rows in cell], axis=0))
        for cell in product(*parts)
    ]
    return [(title, rows) for title, rows in groups if rows.any()]
