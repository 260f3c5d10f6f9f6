"""How close a connectome is to a phantom's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectome_wf.phantoms.head import CORTEX


@dataclass(frozen=True)
class Score:
    """A matrix's accuracy over all pairs of different cortical parcels.

    ``r`` is Pearson's, with the true areas. ``false_weight`` is the weight's share on false edges,
    ``recall`` the share of true edges found, and ``area_ratio`` the total over the true total.
    """

    r: float
    false_weight: float
    recall: float
    area_ratio: float


def score_matrix(
    matrix: np.ndarray, node_ids: Sequence[int] | np.ndarray, edges: Mapping[tuple[int, int], float]
) -> Score:
    """Compare a connectome with a phantom's known one.

    Parameters
    ----------
    matrix : (M, M) array
        Symmetric. ``area_ratio`` takes it to be in mm².
    node_ids : (M,) integers
        The label id of each row.
    edges
        ``Phantom.edges``: mm² by pair of label ids.
    """
    position = {int(label): row for row, label in enumerate(node_ids)}
    truth = np.zeros(matrix.shape)
    for (a, b), area in edges.items():
        truth[position[a], position[b]] = truth[position[b], position[a]] = area
    rows = np.array([position[label] for label in CORTEX])
    first, second = np.triu_indices(len(rows), 1)
    found, true = matrix[rows[first], rows[second]], truth[rows[first], rows[second]]
    if not found.any():
        return Score(0.0, 0.0, 0.0, 0.0)
    return Score(
        r=float(np.corrcoef(found, true)[0, 1]),
        false_weight=float(found[true == 0].sum() / found.sum()),
        recall=float((found[true > 0] > 0).mean()),
        area_ratio=float(found.sum() / true.sum()),
    )
