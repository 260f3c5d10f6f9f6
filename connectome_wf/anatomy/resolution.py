"""Lowering the resolution of a 3D image."""

from functools import reduce

import numpy as np

from connectome_wf.core.filters import gaussian_blur
from connectome_wf.core.volume import Volume


def coarsened(volume: Volume, size_mm: float) -> Volume:
    """Average whole blocks of voxels, to come as near to this voxel size as they allow."""
    data, affine = volume.data.astype(np.float32, copy=False), volume.affine.copy()
    for axis, size in enumerate(volume.voxel_size):
        factor = min(round(size_mm / size), data.shape[axis] // 8)
        if factor > 1:
            rows = np.moveaxis(data, axis, 0)
            stop = len(rows) - len(rows) % factor
            total = reduce(np.add, (rows[first:stop:factor] for first in range(factor)))
            data = np.moveaxis(total / np.float32(factor), 0, axis)
            affine[:, 3] += affine[:, axis] * (factor - 1) / 2
            affine[:, axis] *= factor
    return Volume(np.ascontiguousarray(data), affine)


def blurred(volume: Volume, sigma_mm: float) -> Volume:
    """Convolve with a Gaussian."""
    return Volume(gaussian_blur(volume.data, sigma_mm / volume.voxel_size), volume.affine)
