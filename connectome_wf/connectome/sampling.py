"""Lengths of streamlines, and averages of images along them."""

import numpy as np

from connectome_wf.core.compiled import blocks, kernel, thread_map
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume

_STREAMLINES_PER_BLOCK = 8192


def measure_along(
    lines: Streamlines, maps: Volume, threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Measure each streamline's length in mm, and its mean ``(n, C)`` of ``maps`` (X, Y, Z, C).

    The maps are interpolated trilinearly at the middle of each step, which counts by its length.
    Beyond the grid they take the value at its edge. A streamline of no length has means of 0.
    """
    values = np.ascontiguousarray(maps.data, np.float32)
    world_to_voxel = np.ascontiguousarray(maps.world_to_voxel[:3])
    lengths = np.zeros(len(lines))
    sums = np.zeros((len(lines), values.shape[3]))

    def integrate(block: tuple[int, int]) -> None:
        start, stop = block
        offsets = lines.offsets[start : stop + 1]
        _integrate(
            lines.points, offsets, values, world_to_voxel, lengths[start:stop], sums[start:stop]
        )

    thread_map(integrate, blocks(len(lines), _STREAMLINES_PER_BLOCK), threads)
    return lengths, sums / np.where(lengths > 0, lengths, 1)[:, None]


def mean_where_known(lines: Streamlines, image: Volume, threads: int = 1) -> np.ndarray:
    """Average a 3D image along each streamline, over the part where the image has values.

    That leaves out NaN, infinity and what lies beyond the grid. With nothing left, it is NaN.
    """
    known = np.isfinite(image.data)
    layers = np.zeros((*np.add(image.shape, 2), 2), np.float32)
    layers[1:-1, 1:-1, 1:-1, 0] = np.where(known, image.data, 0)
    layers[1:-1, 1:-1, 1:-1, 1] = known
    affine = image.affine.astype(float)
    affine[:3, 3] -= affine[:3, :3].sum(axis=1)
    sums, shares = measure_along(lines, Volume(layers, affine), threads)[1].T
    return sums / np.where(shares > 0, shares, np.nan)


def measure_lengths(lines: Streamlines, threads: int = 1) -> np.ndarray:
    """Measure each streamline's length ``(n,)`` in mm."""
    return measure_along(lines, Volume(np.empty((1, 1, 1, 0)), np.eye(4)), threads)[0]


@kernel
def _integrate(
    points: np.ndarray,
    offsets: np.ndarray,
    values: np.ndarray,
    m: np.ndarray,
    lengths: np.ndarray,
    sums: np.ndarray,
) -> None:
    nx, ny, nz, channels = values.shape
    for line in range(len(lengths)):
        for p in range(offsets[line], offsets[line + 1] - 1):
            dx = points[p + 1, 0] - points[p, 0]
            dy = points[p + 1, 1] - points[p, 1]
            dz = points[p + 1, 2] - points[p, 2]
            step = np.sqrt(dx * dx + dy * dy + dz * dz)
            if not step < np.inf:  # also NaN
                continue
            x, y, z = points[p, 0] + dx / 2, points[p, 1] + dy / 2, points[p, 2] + dz / 2
            u = min(max(m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3], 0.0), nx - 1.0)
            v = min(max(m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3], 0.0), ny - 1.0)
            w = min(max(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3], 0.0), nz - 1.0)
            i, j, k = int(u), int(v), int(w)
            u, v, w = u - i, v - j, w - k
            i1, j1, k1 = min(i + 1, nx - 1), min(j + 1, ny - 1), min(k + 1, nz - 1)
            for c in range(channels):
                near = (1 - v) * ((1 - w) * values[i, j, k, c] + w * values[i, j, k1, c])
                near += v * ((1 - w) * values[i, j1, k, c] + w * values[i, j1, k1, c])
                far = (1 - v) * ((1 - w) * values[i1, j, k, c] + w * values[i1, j, k1, c])
                far += v * ((1 - w) * values[i1, j1, k, c] + w * values[i1, j1, k1, c])
                sums[line, c] += step * ((1 - u) * near + u * far)
            lengths[line] += step
