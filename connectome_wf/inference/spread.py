"""How the errors' spread differs between groups or sites, or along a score."""

import numpy as np

from connectome_wf.inference.basis import basis_of, chunks_of, within_rows
from connectome_wf.inference.model import LinearModel, means_by

_MOST_COLUMNS = 2000  # more would not make the estimate better
_EVEN = 0.05  # heuristic: log spreads with a smaller standard deviation count as equal
_MOST_RATIO = 10.0


def spreads(model: LinearModel, values: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """Give each observation's relative spread, as the design predicts it; None if all are alike.

    It is estimated from the sizes of the residuals in all these columns together.
    """
    sizes, counts = np.zeros((2, len(model.matrix)))
    for chunk in chunks_of(model, values, columns[:: 1 + len(columns) // _MOST_COLUMNS]):
        vectors = basis_of(model, chunk.known).vectors
        observed = within_rows(model, chunk.known, chunk.values)
        free = 1 - (vectors**2).sum(axis=2, keepdims=True)
        counted = chunk.known[:, :, None] & (free > 1e-9)
        own = (
            np.abs(observed - vectors @ (vectors.mT @ observed)) * counted / free.clip(1e-9) ** 0.5
        )
        usual = own.sum(axis=1, keepdims=True) / counted.sum(axis=1, keepdims=True)
        sizes += (own / usual.clip(1e-300)).sum(axis=(0, 2))
        counts += counted.sum(axis=(0, 2)) * own.shape[2]
    if model.scheme == "within":
        sizes, counts = means_by(model.people, sizes), means_by(model.people, counts)
    if not (known := counts > 0).any():
        return None
    logs = np.log((sizes[known] / counts[known]).clip(1 / _MOST_RATIO))
    design = model.matrix if model.of_people is None else model.of_people
    fitted = design @ np.linalg.lstsq(design[known], logs, 1e-7)[0]
    # A line through a skewed score would run far beyond any spread that was seen.
    fitted = fitted.clip(logs.min(), logs.max())
    fitted = fitted[model.people] if model.scheme == "within" else fitted
    return np.exp(fitted) if fitted.std() > _EVEN else None
