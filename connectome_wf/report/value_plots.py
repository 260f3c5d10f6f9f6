"""One finding's value in each scan, by group or against a number, for the templates."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
GROUP_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_GOLDEN = 0.618034


def value_plot(
    values: Sequence[float | None],
    scans: Sequence[str],
    columns: Mapping[str, Sequence[Any]],
    levels: Mapping[str, Sequence[str]],
) -> dict[str, Any]:
    """Plot dots in a box of 0 to 1 with y downwards, and a line through each group.

    ``columns`` are those of the tested term, and ``levels`` lists those of the factors among them.
    With a number in the term, that is the x axis and each line is a fit. Otherwise it is a mean.
    """
    factors = [name for name in columns if name in levels]
    number = next((name for name in columns if name not in levels), None)
    first = next(iter(columns.values()))
    rows = [row for row, value in enumerate(values) if value is not None and first[row] is not None]
    heights, y_ticks = round_axis(np.array([values[row] for row in rows]))
    cells = [tuple(columns[name][row] for name in factors) for row in rows]
    groups = [cell for cell in product(*(levels[name] for name in factors)) if cell in cells]
    titles = [", ".join(group) for group in groups]
    if number:
        places, x_ticks = round_axis(np.array([columns[number][row] for row in rows]))
    else:
        centres = (np.arange(len(groups)) + 0.5) / len(groups)
        spread = (np.arange(len(rows)) * _GOLDEN % 1 - 0.5) * 0.45 / len(groups)
        places = centres[[groups.index(cell) for cell in cells]] + spread
        x_ticks = list(zip(centres.tolist(), titles, strict=True))

    series = []
    for rank, group in enumerate(groups):
        own = np.flatnonzero([cell == group for cell in cells])
        x, y = places[own], 1 - heights[own]
        if number:
            span, offsets = np.array([x.min(), x.max()]), x - x.mean()
            slope = offsets @ y / (offsets @ offsets) if np.ptp(x) else 0.0
            line = y.mean() + slope * (span - x.mean())
        else:
            span, line = centres[rank] + np.array([-0.32, 0.32]) / len(groups), np.full(2, y.mean())
        series.append(
            {
                "title": titles[rank],
                "colour": GROUP_COLOURS[rank % len(GROUP_COLOURS)],
                "line": [*span, *line],
                "dots": [
                    (scans[rows[each]], values[rows[each]], places[each], 1 - heights[each])
                    for each in own
                ],
            }
        )
    return {"series": series, "x_ticks": x_ticks, "y_ticks": y_ticks, "x_title": number or ""}


def round_axis(values: np.ndarray) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """Place each value from 0 to 1 on an axis with round ends, and give the axis's ticks."""
    locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    ticks = np.array(locator.tick_values(*locator.nonsingular(values.min(), values.max())))
    places = [((tick - ticks[0]) / np.ptp(ticks), f"{tick:.6g}") for tick in ticks]
    return (values - ticks[0]) / np.ptp(ticks), places
