"""Effects with their intervals, which allow for an unequal spread and for clusters.

Each standard error is computed twice from the clusters' figures: in the ordinary way, and by the
sandwich estimator HC2 with Bell and McCaffrey's (2002) degrees of freedom. The more cautious one
counts. The first fails if the spread is unequal, and the second if a small group is skewed.
"""

from dataclasses import dataclass, fields

import numpy as np

from connectome_wf.inference.basis import Basis, Chunk, Figures, chunks_of
from connectome_wf.inference.distributions import ALPHA, critical_f, tail_of_f
from connectome_wf.inference.model import LinearModel

ROUNDING = 1e-14
"""The least share of a sum of squares that a fit is taken to leave."""


@dataclass(frozen=True)
class Estimates:
    """A value for each of the ``columns`` that can be tested. `Effects` explains most of them.

    ``margin`` is half the interval's width. ``spread`` is the standard deviation of the residuals,
    and ``p_ordinary`` assumes that it is the same for all.
    """

    columns: np.ndarray
    n: np.ndarray
    contrast: np.ndarray
    effect: np.ndarray
    margin: np.ndarray
    spread: np.ndarray
    statistic: np.ndarray
    df: np.ndarray
    p_parametric: np.ndarray
    p_ordinary: np.ndarray


def estimate(model: LinearModel, values: np.ndarray) -> Estimates:
    """Fit the model to each column of ``(scans, k)`` values, in which NaN is no value.

    A column is left out if it does not vary, or if its scans cannot estimate the term.
    """
    parts, figures = [], None
    for chunk in chunks_of(model, values, np.arange(values.shape[1])):
        if figures is None or not chunk.known.all():
            figures = Figures(model, chunk.known)
        with np.errstate(divide="ignore", invalid="ignore"):  # in columns that are left out
            parts.append(_estimate(model, chunk, figures))
    names = [field.name for field in fields(Estimates)]
    joined = {
        name: np.concatenate([part[name] for part in parts] or [np.zeros(0, int)]) for name in names
    }
    order = np.argsort(joined["columns"])
    return Estimates(**{name: column[order] for name, column in joined.items()})


def _estimate(model: LinearModel, chunk: Chunk, figures: Figures) -> dict[str, np.ndarray]:
    basis, tested, values = figures.basis, model.tested, figures.of(chunk.values)
    projections = basis.vectors.mT @ values
    residuals, term = values - basis.vectors @ projections, projections[:, -tested:]
    explained, left, df = (term**2).sum(axis=1), (residuals**2).sum(axis=1), basis.df[:, None]
    varies = np.sqrt(explained + left) > 1e-10 * np.linalg.norm(chunk.values, axis=1)
    least = ROUNDING * (explained + left) / df
    variance = np.maximum(left / df, least)

    best, loadings = model.contrasts.clearest(basis.weights[:, -tested:, -tested:], term)
    effect, length = (loadings * term).sum(axis=1), np.linalg.norm(loadings, axis=1)
    f = explained / tested / variance
    p = ordinary = tail_of_f(f, tested, df)
    # Scheffé's interval holds however the contrast was chosen. For one column, it is t's.
    squared_margin = variance * critical_f(ALPHA, tested, df)
    if not model.single_case:  # one person has no spread of their own
        along = loadings / length[:, None]
        own, own_df, mean, evenness = _sandwich(basis, figures.depth, residuals, along)
        robust, pooled = explained / tested / np.maximum(mean, least), tested * evenness
        robust_df = np.minimum(df * evenness, own_df * pooled)
        p = np.fmax(p, tail_of_f(robust, pooled, robust_df))
        squared_margin = np.fmax(squared_margin, own * critical_f(ALPHA, tested, own_df))
        if tested == 1:
            cautious = p > ordinary * (1 + 1e-9)
            f, df = np.where(cautious, robust, f), np.where(cautious, robust_df, df)
    found = {
        "n": chunk.known.sum(axis=1)[:, None],
        "contrast": best,
        "effect": effect,
        "margin": np.sqrt(tested * squared_margin) * length,
        "spread": np.sqrt(variance),
        "statistic": np.sign(effect) * np.sqrt(f) if tested == 1 else f,
        "df": df,
        "p_parametric": p,
        "p_ordinary": ordinary,
    }
    kept = chunk.by_column(varies & (basis.df[:, None] > 0))
    return {"columns": chunk.columns[kept]} | {
        name: chunk.by_column(array)[kept] for name, array in found.items()
    }


def _sandwich(
    basis: Basis, depth: int, residuals: np.ndarray, along: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Estimate the variance of the term's projections, from each cluster's own residuals.

    ``along`` (patterns, tested, 1 or measures) has the direction of a contrast among them. Returns
    the variance along it and its degrees of freedom, the mean variance over all directions, and
    Box's epsilon, which is 1 if all directions vary alike (Brunner et al. 1997).
    """
    vectors, tested = basis.vectors, along.shape[1]

    def by_cluster(array: np.ndarray) -> np.ndarray:
        return array.reshape(*array.shape[:2], -1, depth, array.shape[3]).sum(axis=3)

    free = 1 - (vectors**2).sum(axis=2, keepdims=True)
    term = np.where(free > 1e-9, vectors[..., -tested:] / np.sqrt(free), 0)
    # The axes are now patterns, measures, rows or clusters, and vectors.
    scores = by_cluster(residuals.mT[..., None] * term[:, None])
    covariance = scores.mT @ scores
    total = np.trace(covariance, axis1=2, axis2=3)
    evenness = total**2 / (covariance**2).sum(axis=(2, 3)) / tested
    own = ((scores @ along.mT[..., None]) ** 2).sum(axis=(2, 3))

    shares = (term @ along).mT[..., None]
    sizes, leaks = by_cluster(shares**2)[..., 0], by_cluster(shares * vectors[:, None])
    lost = (leaks**2).sum(axis=3)
    squares = (sizes**2 - 2 * sizes * lost).sum(axis=2) + ((leaks.mT @ leaks) ** 2).sum(axis=(2, 3))
    return own, (sizes - lost).sum(axis=2) ** 2 / squares, total / tested, evenness
