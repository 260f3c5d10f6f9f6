"""Mutual information between sampled points and an image, with its gradient (Mattes 2003)."""

import math
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.vectors import Vector, row, set_row, transformed


@dataclass(frozen=True)
class Samples:
    """``points`` (n, 3) of one image, the intensity ``classes`` (n,) that they fall in, and the
    ``gains`` (n,) that multiply the other image's values at them."""

    points: np.ndarray
    classes: np.ndarray
    gains: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Samples":
        """Some of the samples."""
        return Samples(self.points[rows], self.classes[rows], self.gains[rows])


@inlined
def _interpolate(image: np.ndarray, p: Vector) -> tuple[float, Vector]:
    """Trilinear value and its gradient, at a point strictly inside the grid."""
    i, j, k = int(p[0]), int(p[1]), int(p[2])
    x, y, z = p[0] - i, p[1] - j, p[2] - k
    value = dx = dy = dz = 0.0
    for a in range(2):
        for b in range(2):
            low, high = image[i + a, j + b, k], image[i + a, j + b, k + 1]
            along = low + z * (high - low)
            wx, wy = (x if a else 1 - x), (y if b else 1 - y)
            value += wx * wy * along
            dx += (2 * a - 1) * wy * along
            dy += (2 * b - 1) * wx * along
            dz += wx * wy * (high - low)
    return value, (dx, dy, dz)


@lean_kernel
def _sample(
    image: np.ndarray,
    to_voxel: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    nx, ny, nz = image.shape
    for n in range(len(points)):
        p = transformed(to_voxel, row(points, n))
        if 0 <= p[0] < nx - 1 and 0 <= p[1] < ny - 1 and 0 <= p[2] < nz - 1:
            values[n], slope = _interpolate(image, p)
        else:
            values[n], slope = np.nan, (0.0, 0.0, 0.0)
        set_row(slopes, n, slope)


def sample_image(
    image: np.ndarray, to_voxel: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values (NaN outside) and gradients per voxel of a C-ordered float32 image at points."""
    values, slopes = np.empty(len(points)), np.empty((len(points), 3))
    _sample(image, to_voxel, points, values, slopes)
    return values, slopes


@inlined
def _window(value: float, bins: int) -> tuple[int, float, float]:
    """A value's middle bin, its offset from it, and how fast that changes with the value."""
    # The square root gives tissue its share of the bins beside much brighter CSF.
    root = math.sqrt(min(value, 1.0) + 0.01)
    scale = (bins - 2) / 1.01
    position = scale * root
    return int(position) + 1, position % 1 - 0.5, 0.5 * scale / root if value < 1 else 0.0


@lean_kernel
def _information(
    values: np.ndarray,
    slopes: np.ndarray,
    points: np.ndarray,
    classes: np.ndarray,
    gains: np.ndarray,
    joint: np.ndarray,
    gradient: np.ndarray,
) -> tuple[float, int]:
    """``joint`` has a spare last row and column for its marginals."""
    bins, seen = joint.shape[1] - 1, 0
    for n in range(len(values)):
        if values[n] >= 0:
            b, t, _ = _window(values[n] * gains[n], bins)
            joint[classes[n], b - 1] += 0.5 * (0.5 - t) * (0.5 - t)
            joint[classes[n], b] += 0.75 - t * t
            joint[classes[n], b + 1] += 0.5 * (0.5 + t) * (0.5 + t)
            seen += 1
    for a in range(len(joint) - 1):
        for b in range(bins):
            joint[a, -1] += joint[a, b]
            joint[-1, b] += joint[a, b]
    total = 0.0
    for a in range(len(joint) - 1):
        for b in range(bins):
            count = joint[a, b]
            if count > 0:
                joint[a, b] = math.log(count * seen / (joint[a, -1] * joint[-1, b]))
                total += count * joint[a, b]
    for n in range(len(values)):
        if values[n] >= 0:
            a = classes[n]
            b, t, rate = _window(values[n] * gains[n], bins)
            pull = (t - 0.5) * joint[a, b - 1] - 2 * t * joint[a, b] + (t + 0.5) * joint[a, b + 1]
            for axis in range(3):
                force = pull * rate * gains[n] * slopes[n, axis]
                for other in range(3):
                    gradient[axis, other] += force * points[n, other]
                gradient[axis, 3] += force
    return total, seen


def mutual_information(
    samples: Samples, image: np.ndarray, to_voxel: np.ndarray, bins: int
) -> tuple[float, np.ndarray, int]:
    """The information in nats, its (3, 4) derivative by ``to_voxel``, and the samples in view.

    The image is not negative; values are binned up to 1, and classes lie below ``bins``.
    """
    values, slopes = sample_image(image, to_voxel, samples.points)
    joint, gradient = np.zeros((bins + 1, bins + 1)), np.zeros((3, 4))
    total, seen = _information(
        values, slopes, samples.points, samples.classes, samples.gains, joint, gradient
    )
    return total / max(seen, 1), gradient / max(seen, 1), seen
