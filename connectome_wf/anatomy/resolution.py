"""Cleaning a 3D image, and lowering its resolution."""

from functools import reduce

import numpy as np

from connectome_wf.core.volume import Volume


def positive(volume: Volume) -> Volume:
    """Copy as float32, with 0 in place of negative and non-finite values."""
    data = np.nan_to_num(volume.data.astype(np.float32), posinf=0, neginf=0)
    return Volume(np.maximum(data, 0), volume.affine)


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
    """Convolve with a Gaussian that is cut off at 3σ, repeating the values at the border.

    ``scipy.ndimage.gaussian_filter`` rounds differently, which would move every registration a
    little and so change the matrices.
    """
    image = np.ascontiguousarray(volume.data, np.float32)
    for axis, sigma in enumerate(sigma_mm / volume.voxel_size):
        if reach := int(3 * sigma + 0.5):
            offsets, length = np.arange(-reach, reach + 1), image.shape[axis]
            weights = np.exp(-0.5 * (offsets / sigma) ** 2)
            rows = np.arange(length)[:, None]
            matrix = np.zeros((length, length), np.float32)
            np.add.at(matrix, (rows, (rows + offsets).clip(0, length - 1)), weights / weights.sum())
            if axis == image.ndim - 1:
                image = image @ matrix.T
            else:
                slabs = image.reshape(*image.shape[: axis + 1], -1)
                image = (matrix @ slabs).reshape(image.shape)
    return Volume(image, volume.affine)
