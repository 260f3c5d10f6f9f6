"""Random subsets, and an image's values at points in world coordinates."""

from itertools import product

import numpy as np
from scipy import ndimage

from connectome_wf.core.volume import Volume


def fair_sample(count: int, most: int) -> np.ndarray:
    """Draw a sorted subset of ``range(count)``, of at most this size, with a fixed seed."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def occupied_points(mask: Volume, stride: int = 2) -> np.ndarray:
    """List a mask's voxels on a coarser grid as world points; the grid's corners if it is empty."""
    voxels = np.argwhere(mask.data[::stride, ::stride, ::stride]) * stride
    if not len(voxels):
        voxels = np.array(list(product(*[(0, length - 1) for length in mask.shape])))
    return voxels @ mask.affine[:3, :3].T + mask.affine[:3, 3]


def sample_nearest(image: Volume, points: np.ndarray) -> np.ndarray:
    """Sample the nearest voxel at each point ``(..., 3)``; 0 outside the image."""
    voxels, inside = _voxel_coordinates(image, points)
    values = image.data[tuple(np.rint(voxels).astype(np.intp))]
    values[~inside] = 0
    return values


def sample_linear(image: Volume, points: np.ndarray) -> np.ndarray:
    """Interpolate trilinearly at each point ``(..., 3)``; 0 outside the image."""
    voxels, inside = _voxel_coordinates(image, points)
    channels = np.moveaxis(image.data.reshape(*image.shape, -1), -1, 0)
    values = [inside * ndimage.map_coordinates(one, voxels, np.float32, 1) for one in channels]
    return np.stack(values, axis=-1).reshape(inside.shape + image.data.shape[3:])


def _voxel_coordinates(image: Volume, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inverse = image.world_to_voxel
    voxels = np.tensordot(inverse[:3, :3], points, (1, -1))
    inside = np.ones(points.shape[:-1], bool)
    for along, shift, length in zip(voxels, inverse[:3, 3], image.shape, strict=True):
        along += shift
        inside &= (along > -0.5) & (along < length - 0.5)
        np.clip(along, 0, length - 1, out=along)
    return voxels, inside
