"""BFGS ascent of the mutual information over poses, compiled whole so that threads share it.

A pose takes sample points to the other image's world. A step changes it in the points' own axes:
a turn (3 numbers) or any linear map (9), then a shift, all in mm at ``radius`` from the origin.
"""

import math

import numpy as np

from connectome_wf.anatomy.information import mutual_information
from connectome_wf.core.compiled import kernel

_MOST_STEPS = 40


@kernel
def climb_information(
    images: tuple, pose: np.ndarray, rigid: bool, radius: float, longest: float, tolerance: float
) -> np.ndarray:
    """Climb to the nearest peak of mutual information, by steps of at most ``longest`` mm.

    ``images`` holds the arguments of ``mutual_information``.
    """
    value, slope = _evaluate(images, pose, rigid, radius)
    inverse = np.eye(len(slope)) * (longest / (2 * math.sqrt(_dot(slope, slope)) + 1e-12))
    step = _apply(inverse, slope)
    for _ in range(_MOST_STEPS):
        length = math.sqrt(_dot(step, step))
        if length < tolerance:
            break
        step *= min(1.0, longest / length)
        trial = _multiply(pose, _as_matrix(step, radius))
        new_value, new_slope = _evaluate(images, trial, rigid, radius)
        if new_value <= value:
            step *= 0.4
            continue
        _learn_curvature(inverse, step, slope - new_slope)
        pose, value, slope, step = trial, new_value, new_slope, _apply(inverse, new_slope)
    return pose


@kernel
def _evaluate(images: tuple, pose: np.ndarray, rigid: bool, radius: float) -> tuple:
    """Compute the mutual information, and its derivative by a step."""
    samples, image, to_voxel, bins = images
    placed = _multiply(to_voxel, pose)
    value, by, _ = mutual_information(samples, image, placed, bins)
    if rigid:
        pairs = (2, 1), (0, 2), (1, 0)
        linear = [_pull(placed, by, i, j) - _pull(placed, by, j, i) for i, j in pairs]
    else:
        linear = [_pull(placed, by, i, j) for i in range(3) for j in range(3)]
    shift = [_pull(placed, by, i, 3) for i in range(3)]
    return value, np.array([each * (1 / radius) for each in linear] + shift)


@kernel
def _pull(placed: np.ndarray, by: np.ndarray, i: int, j: int) -> float:
    return placed[0, i] * by[0, j] + placed[1, i] * by[1, j] + placed[2, i] * by[2, j]


@kernel
def _as_matrix(step: np.ndarray, radius: float) -> np.ndarray:
    turn, out = math.sqrt(_dot(step[:3], step[:3])), np.eye(4)
    sine, cosine, per = math.sin(turn / radius), math.cos(turn / radius), 1 / max(turn, 1e-100)
    for i in range(3):
        for j in range(3):
            if len(step) == 6:  # Rodrigues's formula
                across = 0.0 if i == j else step[3 - i - j] * (1 if (i - j) % 3 == 1 else -1)
                along = step[i] * per * step[j] * per
                out[i, j] = cosine * (i == j) + sine * across * per + (1 - cosine) * along
            else:
                out[i, j] = (i == j) + step[3 * i + j] / radius
        out[i, 3] = step[len(step) - 3 + i]
    return out


@kernel
def _learn_curvature(inverse: np.ndarray, step: np.ndarray, fall: np.ndarray) -> None:
    """Make the BFGS update, after a step over which the slope fell by ``fall``."""
    curvature, back = _dot(step, fall), _apply(inverse, fall)
    if not curvature > 0:
        inverse *= 2.0
        return
    own = 1 + _dot(fall, back) / curvature
    for i in range(len(step)):
        for j in range(len(step)):
            mixed = step[i] * back[j] + back[i] * step[j]
            inverse[i, j] += (own * step[i] * step[j] - mixed) / curvature


# BLAS rounds differently, which the ascent amplifies to a micron: enough to change the matrices.
@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.array([_dot(row, vector) for row in matrix])


@kernel
def _multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([_dot(row, column) for row in a for column in b.T]).reshape(4, 4)
