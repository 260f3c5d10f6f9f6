"""Statistics over the connectomes of a study, or of one scan's resamples."""

from collections.abc import Iterable, Sequence
from itertools import tee
from typing import Literal

import numpy as np

from connectome_wf.connectome.matrices import Connectome

Direction = Literal["low", "high", "both"]

SUMMED_MEASURES = ("area", "weight", "count")
"""Measures for which a missing edge is a true zero. For the others it has no value."""

OUTLIER_Z = 3.5
MIN_SCANS_FOR_OUTLIERS = 4

_NORMAL_MAD = 0.6745


def edge_statistics(
    matrices: Iterable[np.ndarray], counts: Iterable[np.ndarray], *, where_present: bool
) -> dict[str, np.ndarray]:
    """Compute each edge's ``mean``, coefficient of variation ``cv`` and ``consistency``.

    Consistency is the share of the matrices that have the edge, by its fascicle ``counts``, and a
    value for it. With ``where_present``, mean and cv are over those alone. What is undefined is 0.
    """
    total = squares = present = np.zeros(())
    count = 0
    for matrix, fascicles in zip(matrices, counts, strict=True):
        known = ~np.isnan(matrix)
        present = present + ((fascicles > 0) & known)
        matrix = matrix if known.all() else np.nan_to_num(matrix)
        total, squares = total + matrix, squares + matrix**2
        count += 1
    n = np.maximum(present, 1) if where_present else np.array(count)
    mean = total / n
    deviation = np.sqrt(np.maximum(squares - n * mean**2, 0) / np.maximum(n - 1, 1))
    cv = deviation / np.where(mean != 0, mean, np.inf)
    return {"mean": mean, "cv": cv, "consistency": present / count}


def edge_uncertainty(resamples: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    """Compute each edge's ``sd`` over two or more matrices, and the share that have it."""
    weights, again = tee(resamples)
    found = edge_statistics(weights, again, where_present=False)
    return {"sd": found["cv"] * found["mean"], "presence": found["consistency"]}


def describe_connectome(connectome: Connectome) -> dict[str, float]:
    """Compute figures that change when tracking or registration fails, without the diagonal."""
    rows, columns = np.triu_indices(len(connectome.nodes), 1)
    full = connectome.matrices[connectome.weight_measure]
    weights = full[rows, columns]
    sides = np.array(connectome.nodes.hemispheres)
    sided = (sides[rows] != "n/a") & (sides[columns] != "n/a")
    figures = {
        "fascicles": float(connectome.matrices["count"][rows, columns].sum()),
        "density": _weighted_mean(weights > 0, np.ones(len(weights))),
        "empty_nodes": float(np.sum(np.count_nonzero(full, axis=0) == (np.diag(full) != 0))),
        "interhemispheric": _weighted_mean(sides[rows] != sides[columns], weights * sided),
    }
    for measure in ("length", "fa", "md"):
        if measure in connectome.matrices:
            values = connectome.matrices[measure][rows, columns]
            figures[f"mean_{measure}"] = _weighted_mean(values, weights)
    return figures


def similarity_to_others(stack: Sequence[np.ndarray]) -> np.ndarray:
    """Correlate each ``(n, n)`` matrix of a stack with the mean of the others.

    Each is scaled to a sum of one first, so that no scan outweighs another.
    """
    pairs = np.triu_indices(len(stack[0]), 1)

    def shares(matrix: np.ndarray) -> np.ndarray:
        edges = matrix[pairs]
        return edges / (edges.sum() or 1)

    total = sum(map(shares, stack))
    similarity = np.full(len(stack), np.nan)
    for index, own in enumerate(map(shares, stack)):
        if len(own) > 1 and own.std() > 0 and (total - own).std() > 0:
            similarity[index] = np.corrcoef(own, total - own)[0, 1]
    return similarity


def outliers(values: np.ndarray, direction: Direction, least_gap: float) -> np.ndarray:
    """Flag values with a modified z-score past 3.5 (Iglewicz and Hoaglin 1993), but not NaN.

    An outlier must also lie ``least_gap`` from the median: in a small or uniform study, the
    spread can be too small to mean anything.
    """
    if np.count_nonzero(np.isfinite(values)) < MIN_SCANS_FOR_OUTLIERS:
        return np.zeros(len(values), bool)
    gaps = values - np.nanmedian(values)
    limit = max(OUTLIER_Z * np.nanmedian(np.abs(gaps)) / _NORMAL_MAD, least_gap)
    return {"low": -gaps, "high": gaps, "both": np.abs(gaps)}[direction] > limit


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(values, weights=weights)) if weights.any() else np.nan
