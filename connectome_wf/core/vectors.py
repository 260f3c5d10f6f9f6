"""Three-vectors as tuples, which kernels keep in registers."""

import math

import numpy as np

from connectome_wf.core.compiled import inlined

Vector = tuple[float, float, float]


@inlined
def row(array: np.ndarray, index: int) -> Vector:
    return np.float64(array[index, 0]), np.float64(array[index, 1]), np.float64(array[index, 2])


@inlined
def set_row(array: np.ndarray, index: int, v: Vector) -> None:
    array[index, 0], array[index, 1], array[index, 2] = v


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def scaled(v: Vector, factor: float) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@inlined
def moved(a: Vector, b: Vector, factor: float) -> Vector:
    """Compute a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def unit(v: Vector) -> Vector:
    """Normalise v; a zero vector stays zero."""
    return scaled(v, 1.0 / math.sqrt(dot(v, v) + 1e-60))


@inlined
def transformed(affine: np.ndarray, p: Vector) -> Vector:
    return (
        dot(row(affine, 0), p) + affine[0, 3],
        dot(row(affine, 1), p) + affine[1, 3],
        dot(row(affine, 2), p) + affine[2, 3],
    )
