"""Linear and cubic B-spline interpolation, compiled because every volume of a scan needs it."""

from typing import Any

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import inlined, kernel, lean_kernel

_POLE = 3**0.5 - 2
# The four cubic B-splines over one cell, by powers of t. In the lanes, y's repeat and z's cycle.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32) / 6
_BASIS = np.ascontiguousarray([_POWERS.repeat(4, axis=1), np.tile(_POWERS, 4)])


def grid_places(to_voxel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Apply a ``(4, 4)`` affine to each voxel of a grid, as ``(3, X, Y, Z)`` float32."""
    i, j, k = (np.arange(size, dtype=np.float32) for size in shape)
    a, b, c, d = to_voxel[:3].astype(np.float32).T[:, :, None, None, None]
    return (a * i[:, None, None] + b * j[:, None] + d) + c * k


def resample_linear(image: np.ndarray, to_voxel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate a 3D image at an affine map of a grid's voxels, repeating the image's edge."""
    values = np.empty(shape, np.float32)
    _resample(np.ascontiguousarray(image, np.float32), np.ascontiguousarray(to_voxel), values)
    return values


def sample_cubic(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate a 3D image at ``(3, ...)`` voxel coordinates. Beyond it, its edge is repeated."""
    spline = np.array(image, np.float32, order="C")
    for lines in (spline.transpose(1, 0, 2), spline, spline.transpose(0, 2, 1)):
        _to_coefficients(lines)
    # Whole rows of lanes along z, so that one load gathers a point's 4 × 4 neighbours in a plane.
    spare = -(image.shape[2] + 3) % lanes.WIDTH
    padded = np.pad(spline, [(1, 2), (1, 2), (1, 2 + spare)], mode="reflect")
    values, last = np.empty(places.shape[1:], np.float32), np.array(image.shape, np.float32) - 1
    flat = np.ascontiguousarray(places, np.float32).reshape(3, -1)
    _evaluate(np.ascontiguousarray(padded), last, _BASIS, flat, values.reshape(-1))
    return values


@kernel
def _to_coefficients(image: np.ndarray) -> None:
    """Filter along the middle axis in place, with mirrored edges (Unser et al. 1993)."""
    n, width = image.shape[1:]
    c = np.empty((n, width))
    for plane in range(image.shape[0] if n > 1 else 0):
        for i in range(n):
            for k in range(width):
                c[i, k] = 6.0 * image[plane, i, k]
        for i in range(1, min(2 * n - 2, 24)):  # later terms vanish in float32
            weight, mirrored = _POLE**i, min(i, 2 * n - 2 - i)
            for k in range(width):
                c[0, k] += weight * c[mirrored, k]
        for k in range(width):
            c[0, k] /= 1 - _POLE ** (2 * n - 2)
        for i in range(1, n):
            for k in range(width):
                c[i, k] += _POLE * c[i - 1, k]
        for k in range(width):
            c[n - 1, k] = (_POLE * c[n - 2, k] + c[n - 1, k]) * (_POLE / (_POLE**2 - 1))
        for i in range(n - 2, -1, -1):
            for k in range(width):
                c[i, k] = _POLE * (c[i + 1, k] - c[i, k])
        for i in range(n):
            for k in range(width):
                image[plane, i, k] = c[i, k]


@inlined
def _cell(place: float, last: float) -> tuple[np.uint64, np.float32]:
    """Find the voxel below a place, which is first kept within the image, and the way past it."""
    place = min(place, last) if place > 0 else last * 0
    below = np.uint64(np.int64(place))
    return below, np.float32(place - np.int64(below))


@inlined
def _weights(basis: np.ndarray, t: np.float32) -> Any:
    cubic = (lanes.load(basis, 3) * t + lanes.load(basis, 2)) * t + lanes.load(basis, 1)
    return cubic * t + lanes.load(basis, 0)


@lean_kernel
def _evaluate(
    padded: np.ndarray, last: np.ndarray, basis: np.ndarray, places: np.ndarray, values: np.ndarray
) -> None:
    row = padded.shape[2] // lanes.WIDTH
    rows = 0, row, 2 * row, 3 * row
    for n in range(len(values)):
        x, u = _cell(places[0, n], last[0])
        y, v = _cell(places[1, n], last[1])
        z, w = _cell(places[2, n], last[2])
        along_x, total = _weights(basis[1], u), lanes.zeros()
        for i in range(4):
            plane = lanes.load_quarters(padded[x + np.uint64(i), y][z:], rows, 0)
            total = total + plane * lanes.lane(along_x, i)
        values[n] = lanes.total(total * _weights(basis[0], v) * _weights(basis[1], w))


@inlined
def _between(line: np.ndarray, k: np.uint64, above: np.uint64, w: np.float32) -> np.float32:
    return line[k] + w * (line[above] - line[k])


@lean_kernel
def _resample(image: np.ndarray, m: np.ndarray, values: np.ndarray) -> None:
    nx, ny, nz = image.shape
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for k in range(values.shape[2]):
                x, u = _cell(m[0, 0] * i + m[0, 1] * j + m[0, 3] + m[0, 2] * k, nx - 1.0)
                y, v = _cell(m[1, 0] * i + m[1, 1] * j + m[1, 3] + m[1, 2] * k, ny - 1.0)
                z, w = _cell(m[2, 0] * i + m[2, 1] * j + m[2, 3] + m[2, 2] * k, nz - 1.0)
                x1, y1, z1 = x + np.uint64(u > 0), y + np.uint64(v > 0), z + np.uint64(w > 0)
                a, b = _between(image[x, y], z, z1, w), _between(image[x, y1], z, z1, w)
                c, d = _between(image[x1, y], z, z1, w), _between(image[x1, y1], z, z1, w)
                low, high = a + v * (b - a), c + v * (d - c)
                values[i, j, k] = low + u * (high - low)
