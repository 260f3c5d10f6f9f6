"""Mutual information between sampled points and an image, with its gradient (Mattes 2003)."""

import math
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, kernel
from connectome_wf.core.vectors import Vector, moved, row, scaled, set_row, transformed


class Samples(NamedTuple):
    """``points`` (n, 3) of one image, the intensity ``classes`` (n,) that they fall in, and the
    ``gains`` (n,) that multiply the other image's values at them."""

    points: np.ndarray
    classes: np.ndarray
    gains: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Samples":
        """Take some of the samples."""
        return Samples(self.points[rows], self.classes[rows], self.gains[rows])


@inlined
def _interpolate(image: np.ndarray, p: Vector) -> tuple[float, Vector]:
    """Interpolate trilinearly, with the gradient, at a point strictly inside the grid."""
    # Unsigned indices spare the test for negative ones.
    i, j, k, one = np.uint32(p[0]), np.uint32(p[1]), np.uint32(p[2]), np.uint32(1)
    x, y, z = p[0] - i, p[1] - j, p[2] - k
    a, da = _between(image[i, j, k], image[i, j, k + one], z)
    b, db = _between(image[i, j + one, k], image[i, j + one, k + one], z)
    c, dc = _between(image[i + one, j, k], image[i + one, j, k + one], z)
    d, dd = _between(image[i + one, j + one, k], image[i + one, j + one, k + one], z)
    (low, dy_low), (high, dy_high) = _between(a, b, y), _between(c, d, y)
    value, dx = _between(low, high, x)
    dz = _between(_between(da, db, y)[0], _between(dc, dd, y)[0], x)[0]
    return value, (dx, _between(dy_low, dy_high, x)[0], dz)


@inlined
def _between(low: float, high: float, share: float) -> tuple[float, float]:
    rise = np.float64(high - low)
    return low + share * rise, rise


@kernel
def sample_image(
    image: np.ndarray, to_voxel: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sample a C-ordered float32 image at points: values (NaN outside) and gradients per voxel."""
    values, slopes = np.empty(len(points)), np.empty((len(points), 3))
    nx, ny, nz = image.shape
    for n in range(len(points)):
        p = transformed(to_voxel, row(points, n))
        if 0 <= p[0] < nx - 1 and 0 <= p[1] < ny - 1 and 0 <= p[2] < nz - 1:
            values[n], slope = _interpolate(image, p)
        else:
            values[n], slope = np.nan, (0.0, 0.0, 0.0)
        set_row(slopes, n, slope)
    return values, slopes


@kernel
def mutual_information(
    samples: Samples, image: np.ndarray, to_voxel: np.ndarray, bins: int
) -> tuple[float, np.ndarray, int]:
    """Compute the information in nats, its (3, 4) derivative by ``to_voxel``, and the overlap.

    The image is not negative; values are binned up to 1, and classes lie below ``bins``.
    """
    points, classes, gains = samples
    # Each sample in view has its row of `points`, its place among the bins, and that place's slope.
    rows, places = np.empty(len(points), np.uint32), np.empty(len(points))
    slopes, seen = np.empty((len(points), 3)), 0
    nx, ny, nz = image.shape
    scale = (bins - 2) / 1.01
    for n in range(len(points)):
        p = transformed(to_voxel, row(points, n))
        if 0 <= p[0] < nx - 1 and 0 <= p[1] < ny - 1 and 0 <= p[2] < nz - 1:
            value, slope = _interpolate(image, p)
            if value >= 0:
                value *= gains[n]
                # The square root gives tissue its share of the bins beside much brighter CSF.
                root = math.sqrt(min(value, 1.0) + 0.01)
                rate = 0.5 * scale * gains[n] / root if value < 1 else 0.0
                rows[seen], places[seen] = n, scale * root
                set_row(slopes, seen, scaled(slope, rate))
                seen += 1
    joint = np.zeros((bins + 1, bins + 1))  # the last row and column are for the marginals
    for s in range(seen):  # a quadratic spline spreads each sample over three bins
        a, b, t = classes[rows[s]], int(places[s]), places[s] - int(places[s]) - 0.5
        joint[a, b] += 0.5 * (0.5 - t) * (0.5 - t)
        joint[a, b + 1] += 0.75 - t * t
        joint[a, b + 2] += 0.5 * (0.5 + t) * (0.5 + t)
    total = _to_log_ratios(joint, seen)
    by_x = by_y = by_z = by_shift = (0.0, 0.0, 0.0)
    for s in range(seen):
        a, b, t = classes[rows[s]], int(places[s]), places[s] - int(places[s]) - 0.5
        pull = (t - 0.5) * joint[a, b] - 2 * t * joint[a, b + 1] + (t + 0.5) * joint[a, b + 2]
        force, (x, y, z) = scaled(row(slopes, s), pull), row(points, rows[s])
        by_x, by_y, by_z = moved(by_x, force, x), moved(by_y, force, y), moved(by_z, force, z)
        by_shift = moved(by_shift, force, 1.0)
    share = 1 / max(seen, 1)
    return total * share, np.array((by_x, by_y, by_z, by_shift)).T.copy() * share, seen


@inlined
def _to_log_ratios(joint: np.ndarray, seen: int) -> float:
    """Replace each count by the log of its ratio to chance, and sum those over the samples."""
    bins, total = len(joint) - 1, 0.0
    for a in range(bins):
        for b in range(bins):
            joint[a, bins] += joint[a, b]
            joint[bins, b] += joint[a, b]
    for a in range(bins):
        for b in range(bins):
            count = joint[a, b]
            if count > 0:
                joint[a, b] = math.log(count * seen / (joint[a, bins] * joint[bins, b]))
                total += count * joint[a, b]
    return total
