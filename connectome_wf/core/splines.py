"""Interpolation by cubic B-splines, compiled because every volume of a scan goes through it."""

import numpy as np
from scipy import ndimage

from connectome_wf.core.compiled import inlined, lean_kernel


def grid_places(to_voxel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Apply a ``(4, 4)`` affine to each voxel of a grid, as ``(3, X, Y, Z)`` float32."""
    i, j, k = (np.arange(size, dtype=np.float32) for size in shape)
    a, b, c, d = to_voxel[:3].astype(np.float32).T[:, :, None, None, None]
    return (a * i[:, None, None] + b * j[:, None] + d) + c * k


def sample_cubic(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate a 3D image at ``(3, ...)`` voxel coordinates. Beyond it, its edge is repeated."""
    spline = ndimage.spline_filter(image, output=np.float32, mode="mirror")
    padded = np.ascontiguousarray(np.pad(spline, (1, 2), mode="reflect"))
    values = np.empty(places.shape[1:], np.float32)
    _evaluate(padded, np.ascontiguousarray(places, np.float32).reshape(3, -1), values.reshape(-1))
    return values


@inlined
def _basis(place: float, size: int) -> tuple[int, tuple[float, float, float, float]]:
    place = min(max(place, 0.0), size - 4.0)
    first = int(place)
    t = place - first
    s = 1 - t
    return first, (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)


@lean_kernel
def _evaluate(padded: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    for n in range(len(values)):
        x, along_x = _basis(places[0, n], padded.shape[0])
        y, along_y = _basis(places[1, n], padded.shape[1])
        z, (a, b, c, d) = _basis(places[2, n], padded.shape[2])
        first = np.uintp(z)  # unsigned, which spares the test for negative indices
        total = 0.0
        for i in range(4):
            for j in range(4):
                row = padded[np.uintp(x + i), np.uintp(y + j), first:]
                line = a * row[0] + b * row[1] + c * row[2] + d * row[3]
                total += along_x[i] * along_y[j] * line
        values[n] = total
