"""Linear algebra on a small matrix in every voxel.

LAPACK takes microseconds for each. Here the voxel is the last axis, so that one vector
instruction serves several.
"""

import math

import numpy as np

from connectome_wf.core.compiled import lean_kernel

_LANES = 64
_SWEEPS = 5


@lean_kernel
def eliminate(systems: np.ndarray) -> None:
    """Solve positive definite ``(P, P + M, n)`` systems in place, by Gauss and Jordan.

    The last M columns hold the right-hand sides, and afterwards the solutions.
    """
    size, columns, count = systems.shape
    for start in range(0, count, 4 * _LANES):
        stop = min(start + 4 * _LANES, count)
        for p in range(size):
            pivot = systems[p, p, start:stop]
            for n in range(len(pivot)):
                pivot[n] = 1 / pivot[n]
            for column in range(p + 1, columns):
                lead = systems[p, column, start:stop]
                for n in range(len(lead)):
                    lead[n] *= pivot[n]
                for row in range(size):
                    if row != p:
                        cell, factor = systems[row, column, start:stop], systems[row, p, start:stop]
                        for n in range(len(cell)):
                            cell[n] -= factor[n] * lead[n]


def symmetric_eigen(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decompose ``(n, 6)`` upper triangles into eigenvalues, largest first, and row vectors."""
    values, vectors = np.empty((len(tensors), 3)), np.empty((len(tensors), 3, 3))
    _jacobi(np.array(tensors, float, order="C"), np.zeros(15 * _LANES), values, vectors)
    return values, vectors


@lean_kernel
def _jacobi(
    tensors: np.ndarray, state: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> None:
    """Run Jacobi rotations on ``state``, whose lanes hold xx yy zz xy xz yz and the vectors."""
    for start in range(0, len(tensors), _LANES):
        count = min(_LANES, len(tensors) - start)
        for lane in range(count):
            for place, component in enumerate((0, 3, 5, 1, 2, 4)):
                state[place * _LANES + lane] = tensors[start + lane, component]
            for place in range(9):
                state[(6 + place) * _LANES + lane] = place % 4 == 0
        for _ in range(3 * _SWEEPS):
            _rotate(state)
        for lane in range(count):
            x, y, z = state[lane], state[_LANES + lane], state[2 * _LANES + lane]
            first = 0 if x >= y and x >= z else 1 if y >= z else 2
            second, third = (1 if first == 0 else 0), (1 if first == 2 else 2)
            if state[second * _LANES + lane] < state[third * _LANES + lane]:
                second, third = third, second
            for rank, axis in enumerate((first, second, third)):
                values[start + lane, rank] = state[axis * _LANES + lane]
                for part in range(3):
                    vectors[start + lane, rank, part] = state[(6 + 3 * axis + part) * _LANES + lane]


@lean_kernel
def _rotate(state: np.ndarray) -> None:
    """Turn about z until xy is zero, then rename y, z, x as x, y, z for the next turn."""
    for n in range(_LANES):
        xx, yy, zz = state[n], state[_LANES + n], state[2 * _LANES + n]
        xy, xz, yz = state[3 * _LANES + n], state[4 * _LANES + n], state[5 * _LANES + n]
        xy = 0.0 if abs(xy) < 1e-100 else xy  # its square would underflow
        gap = yy - xx
        tangent = 2 * xy / math.copysign(abs(gap) + math.sqrt(gap**2 + 4 * xy**2) + 1e-200, gap)
        cosine = 1 / math.sqrt(1 + tangent**2)
        sine = tangent * cosine
        state[n], state[_LANES + n] = yy + tangent * xy, zz
        state[2 * _LANES + n] = xx - tangent * xy
        state[3 * _LANES + n], state[4 * _LANES + n] = sine * xz + cosine * yz, 0.0
        state[5 * _LANES + n] = cosine * xz - sine * yz
        for part in range(3):
            at = (6 + part) * _LANES + n
            x, y, z = state[at], state[at + 3 * _LANES], state[at + 6 * _LANES]
            state[at], state[at + 3 * _LANES] = sine * x + cosine * y, z
            state[at + 6 * _LANES] = cosine * x - sine * y
