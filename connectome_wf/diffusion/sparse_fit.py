"""Sparse, non-negative least squares in every voxel, by FISTA (Beck and Teboulle 2009).

Each voxel has a lane of a vector, so sixteen go through all their iterations in the nearest cache.
"""

from collections.abc import Callable

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.lanes import (
    WIDTH,
    aligned_copy,
    aligned_zeros,
    load,
    positive_part,
    store,
    zeros,
)

_ITERATIONS = 60
_PANEL = 4  # the columns that _products gives


def sparse_solver(
    design: np.ndarray, lasso: float, ridge: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Make a solver from ``(n, K)`` data to the ``(n, M)`` weights f ≥ 0 that minimise

        ½|f·design − data|² + lasso·Σf + ½·ridge·|f|²

    No singular value of the ``(M, K)`` design may exceed 1, which is the gradient step.
    """
    forward, backward = _in_panels(design, _PANEL), _in_panels(design.T, _PANEL)
    atoms, measurements = len(backward) * _PANEL, len(forward) * _PANEL

    def solve(data: np.ndarray) -> np.ndarray:
        padded = np.zeros((measurements, len(data)), np.float32)
        padded[: data.shape[1]] = data.T
        groups = _in_panels(padded, WIDTH)
        weights = aligned_zeros(len(groups), atoms, WIDTH)
        ahead, residual = aligned_zeros(atoms, WIDTH), aligned_zeros(measurements, WIDTH)
        _descend(groups, forward, backward, float(lasso), 1.0 - ridge, ahead, residual, weights)
        by_voxel = weights.swapaxes(1, 2).reshape(-1, atoms)
        return np.ascontiguousarray(by_voxel[: len(data), : len(design)])

    return solve


def _in_panels(matrix: np.ndarray, width: int) -> np.ndarray:
    """Split the columns into ``(panels, rows, width)``, padding the last panel with zeros."""
    if missing := -matrix.shape[1] % width:
        matrix = np.pad(matrix, [(0, 0), (0, missing)])
    return aligned_copy(matrix.reshape(len(matrix), -1, width).swapaxes(0, 1))


@lean_kernel
def _descend(
    groups: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    lasso: float,
    shrink: float,
    ahead: np.ndarray,
    residual: np.ndarray,
    results: np.ndarray,
) -> None:
    for group in range(len(groups)):
        data, weights = groups[group], results[group]
        for atom in range(len(ahead)):
            store(ahead, atom, zeros())
        for iteration in range(_ITERATIONS):
            for panel in range(len(forward)):
                predicted = _products(ahead, forward[panel])
                for column in range(_PANEL):
                    at = panel * _PANEL + column
                    store(residual, at, load(data, at) - predicted[column])
            momentum = iteration / (iteration + 3)
            for panel in range(len(backward)):
                descent = _products(residual, backward[panel])
                for column in range(_PANEL):
                    atom = panel * _PANEL + column
                    weight = positive_part(shrink * load(ahead, atom) + descent[column] - lasso)
                    store(ahead, atom, weight + momentum * (weight - load(weights, atom)))
                    store(weights, atom, weight)


@inlined
def _products(vectors: np.ndarray, panel: np.ndarray) -> tuple:
    """Compute the four columns of ``vectors · panel``, whose sums do not wait for one another."""
    a = b = c = d = zeros()
    for n in range(len(panel)):
        lanes = load(vectors, n)
        a, b = a + lanes * panel[n, 0], b + lanes * panel[n, 1]
        c, d = c + lanes * panel[n, 2], d + lanes * panel[n, 3]
    return a, b, c, d
