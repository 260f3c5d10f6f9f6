"""Relabelling label images."""

import numpy as np


def looked_up(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Look up ``table[labels]``, clipping labels beyond either end."""
    return table[np.clip(labels, 0, len(table) - 1, dtype=np.int32, casting="unsafe")]


def positions_among(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Replace each label by its position in ``ids`` (int32), or by -1 if it is not there."""
    positions = np.full(labels.shape, -1, np.int32)
    if len(ids):
        labelled = labels != 0
        values = labels[labelled]
        order = np.argsort(ids)
        nearest = order[np.searchsorted(ids, values, sorter=order).clip(max=len(order) - 1)]
        positions[labelled] = np.where(ids[nearest] == values, nearest, -1)
    return positions
