"""One person against controls: each of them takes that person's place in turn.

All are treated alike, so the person's rank among them is an exact p-value, whatever the shape of
the measures' distribution.
"""

import numpy as np

from connectome_wf.inference.basis import Chunk, basis_of, chunks_of
from connectome_wf.inference.model import LinearModel
from connectome_wf.inference.resampling import TIE, scorers, share_reaching

_OFFSET = 0.1  # heuristic: the share of a measure's mean that is added before its logarithm


def ranked_p(
    model: LinearModel, values: np.ndarray, columns: np.ndarray, ends: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the uncorrected and the family-wise p of these ``columns`` of ``(scans, k)`` values.

    The controls are also scored on the other columns, of which the person may have no value.
    """
    term = model.matrix[:, -1]
    case = np.abs(term - np.median(term)).argmax()
    scores, df = np.zeros((len(term), values.shape[1])), np.ones(values.shape[1], int)
    present = np.empty(values.shape[1])
    for chunk in chunks_of(model, values, np.arange(values.shape[1])):
        own, freedom = _deleted_residuals(model, chunk)
        scores[:, chunk.columns] = own.transpose(1, 0, 2).reshape(len(term), -1)
        df[chunk.columns] = chunk.by_column(freedom[:, None])
        present[chunk.columns] = chunk.by_column(chunk.known.sum(axis=1)[:, None])
    score, top = scorers(ends, 1, df)
    tops = np.concatenate([top(row[None]) for row in scores])
    bar = np.abs(scores[case]) * (1 - TIE)
    reached = np.minimum(sum(np.abs(row) >= bar for row in scores), present)
    p_fwe = share_reaching(tops, score(scores[case][None])[0])
    return reached[columns] / present[columns], p_fwe[columns]


def _deleted_residuals(model: LinearModel, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    """Give each observation's t against all the others, and its degrees of freedom.

    Weights are skewed, so that some control's excess would always outrank a loss of nearly all.
    Measures that are never negative are therefore compared by their logarithms.
    """
    known, values = chunk.known[:, :, None], chunk.values
    offset = _OFFSET * values.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    positive = (values >= 0).all(axis=1, keepdims=True) & (offset > 0)
    values = known * np.where(positive, np.log((values + offset).clip(1e-300)), values)

    covariates = basis_of(model, chunk.known).vectors[..., :-1]
    df = chunk.known.sum(axis=1) - np.count_nonzero(covariates.any(axis=1), axis=1) - 1
    free = 1 - (covariates**2).sum(axis=2, keepdims=True)
    residuals = values - covariates @ (covariates.mT @ values)
    scaled = residuals / np.sqrt(np.where(free > 1e-9, free, np.inf))
    others = ((residuals**2).sum(axis=1, keepdims=True) - scaled**2) / df.clip(1)[:, None, None]
    # Where nearly all have one value, as with a degree, the spread is at least the least step.
    steps = np.diff(np.sort(np.where(known, values, np.nan), axis=1), axis=1)
    step = steps.min(
        axis=1, keepdims=True, where=steps > 1e-9 * np.abs(values[:, 1:]), initial=np.inf
    )
    return scaled / np.sqrt(np.maximum(others, step**2)) * (df > 0)[:, None, None], df.clip(1)
