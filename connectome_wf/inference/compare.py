"""Tests of a model's term, on a study's edges or on any other measures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from connectome_wf.connectome.group import SUMMED_MEASURES
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference.design import one_thread
from connectome_wf.inference.distributions import ALPHA
from connectome_wf.inference.estimates import estimate
from connectome_wf.inference.model import LinearModel
from connectome_wf.inference.resampling import resampled_p
from connectome_wf.inference.single_case import ranked_p
from connectome_wf.settings.group import GroupSettings


@dataclass(frozen=True)
class Effects:
    """What a test found. Each array has one value for each measure that could be tested.

    Attributes
    ----------
    index : ndarray of int
        What was tested: the two nodes ``(k, 2)`` of each edge, or the number of each column.
    n : ndarray of int
        The observations that have a value: scans, or people if their scans were averaged.
    contrast : ndarray of str
        What ``effect`` is, such as ``"patient - control"`` or ``"per age"``. Of three or more
        levels, it is the two that differ most clearly.
    effect, low, high : ndarray
        The effect in the measure's unit, and its 95% confidence interval.
    statistic, df : ndarray
        t, or F for a term of several columns, and the degrees of freedom of the error. t has the
        ordinary standard error or the sandwich estimator's, whichever gives the larger p.
    p : ndarray
        The uncorrected, two-sided p-value: the largest of ``p_parametric`` and of those by
        permuting, flipping and redrawing. For a single case, it is the person's rank among all.
    p_fdr : ndarray
        ``p`` adjusted for the false discovery rate (Benjamini and Hochberg 1995).
    p_fwe : ndarray
        The p-value that controls the chance of any false finding among these measures.
    p_parametric : ndarray
        The uncorrected p-value that holds if the errors are normal.
    z : ndarray or None
        For a single case, the effect in standard deviations of the others, given the covariates.
    """

    index: np.ndarray
    n: np.ndarray
    contrast: np.ndarray
    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray
    statistic: np.ndarray
    df: np.ndarray
    p: np.ndarray
    p_fdr: np.ndarray
    p_fwe: np.ndarray
    p_parametric: np.ndarray
    z: np.ndarray | None = None


def compare_edges(
    stack: np.ndarray,
    model: LinearModel,
    *,
    measure: str = "area",
    min_presence: float = GroupSettings.min_presence,
    permutations: int = GroupSettings.permutations,
    seed: int = 0,
    threads: int = 1,
) -> Effects:
    """Test a term at each edge, by permutation (Winkler et al. 2014).

    ``p_fwe`` comes from threshold-free network-based statistics (Baggio et al. 2018).

    Parameters
    ----------
    stack : ndarray, shape (scans, nodes, nodes)
        Symmetric matrices, with 0 or NaN where a scan lacks an edge. The diagonal is left out.
    model : LinearModel
        From `linear_model`, for the same scans in the same order.
    measure : str
        What the matrices hold. An absent edge has an ``area``, ``weight`` or ``count`` of 0. For
        any other measure, such as ``fa``, it has no value, and that scan is left out of its fit.
    min_presence : float
        An edge is tested if at least this share of the scans have it.
    permutations : int
        How many permutations to try, and as many flips of signs, the observed one included.
    seed, threads : int
        The same seed gives the same result on any number of threads.

    Examples
    --------
    >>> from connectome_wf.inference import linear_model
    >>> stack = np.random.default_rng(0).uniform(1, 2, (20, 6, 6))
    >>> stack[10:, 2, 4] += 1
    >>> stack = stack + stack.transpose(0, 2, 1)
    >>> model = linear_model("group", {"group": ["control"] * 10 + ["patient"] * 10}, "group")
    >>> found = compare_edges(stack, model, permutations=500)
    >>> found.index[found.p_fwe < 0.05].tolist()
    [[2, 4]]
    """
    stack = np.asanyarray(stack)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or len(stack) != len(model.used):
        raise BadDataError(
            f"The stack has the shape {stack.shape}. Give one square matrix for each of the "
            f"model's {len(model.used)} scans."
        )
    present = sum(np.abs(stack[scan]) > 0 for scan in np.flatnonzero(model.used))
    ends = np.argwhere(np.triu(is_common(present, model, min_presence), 1))
    values = np.asarray(stack[:, ends[:, 0], ends[:, 1]], float)
    if measure in SUMMED_MEASURES:
        values[np.isnan(values)] = 0
    else:
        values[values == 0] = np.nan
    return compare_columns(
        values, model, ends=ends, permutations=permutations, seed=seed, threads=threads
    )


def is_common(present: Any, model: LinearModel, min_presence: float) -> np.ndarray:
    """Tell whether enough of the model's scans have a measure for it to be tested."""
    return (present > 0) & (present / model.used.sum() >= min_presence)


def compare_columns(
    values: np.ndarray,
    model: LinearModel,
    *,
    ends: np.ndarray | None = None,
    permutations: int = GroupSettings.permutations,
    seed: int = 0,
    threads: int = 1,
) -> Effects:
    """Test a term on each column of a table, by permutation (Winkler et al. 2014).

    Columns that do not vary are left out, as are those whose scans cannot estimate the term.

    Parameters
    ----------
    values : (scans, k) array
        In any units. NaN is no value.
    ends : (k, 2) integers, optional
        If the columns are edges, their nodes, for threshold-free network-based statistics.
        Otherwise ``p_fwe`` compares each column with the most extreme of each arrangement.
    model, permutations, seed, threads
        As for `compare_edges`.
    """
    values = np.asarray(values, float)
    if values.ndim != 2 or len(values) != len(model.used):
        raise BadDataError(
            f"The values have the shape {values.shape}. Give one row for each of the model's "
            f"{len(model.used)} scans."
        )
    if permutations < 1:
        raise UsageError(f"The number of permutations must be at least 1, not {permutations}.")
    ends = None if ends is None else np.asarray(ends)
    with one_thread():
        found = estimate(model, values)
        index = found.columns if ends is None else ends[found.columns]
        parametric = found.p_parametric
        if len(index) == 0:
            p = p_fwe = np.empty(0)
        elif model.single_case:
            p, p_fwe = ranked_p(model, values, found.columns, ends)
        else:
            edges = None if ends is None else index
            p, p_fwe = resampled_p(model, values, found.columns, edges, permutations, seed, threads)
            p = np.maximum(p, parametric)
    p = p.clip(model.least_p)
    return Effects(
        index=index,
        n=found.n,
        contrast=np.array(model.contrasts.labels)[found.contrast],
        effect=found.effect,
        low=found.effect - found.margin,
        high=found.effect + found.margin,
        statistic=found.statistic,
        df=found.df,
        p=p,
        p_fdr=false_discovery_control(p) if len(p) > 1 else p,
        p_fwe=np.maximum(p_fwe, p),
        p_parametric=parametric.clip(model.least_p * (model.least_p >= ALPHA)),
        z=found.effect / found.spread if model.single_case else None,
    )
