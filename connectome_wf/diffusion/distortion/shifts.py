"""Moving images and shifts between grids, and undoing a shift."""

import numpy as np
from scipy import ndimage

from connectome_wf.core.splines import grid_places, resample_linear, sample_cubic
from connectome_wf.core.volume import Volume

_EDGE_VOXELS = 8  # over which a spline forgets what lies beyond
_LEAST_STRETCH = 0.05  # where a measured field folds the image, the signal cannot be told apart


def on_grid(
    image: Volume, grid: Volume, transform: np.ndarray | None = None, order: int = 1
) -> np.ndarray:
    """Resample an image at ``transform @ x`` for each voxel x of a grid, repeating its edges."""
    to_image = image.world_to_voxel @ (np.eye(4) if transform is None else transform) @ grid.affine
    if order == 1:
        return resample_linear(image.data, to_image, grid.shape)
    if order == 3:
        padded = np.pad(image.data, _EDGE_VOXELS, mode="edge")
        return sample_cubic(padded, grid_places(to_image, grid.shape) + _EDGE_VOXELS)
    return ndimage.affine_transform(image.data, to_image, 0, grid.shape, np.float32, 0, "nearest")


def in_view(image: Volume, grid: Volume, transform: np.ndarray | None = None) -> np.ndarray:
    """Flag the voxels of a grid that fall inside the image's field of view."""
    to_image = image.world_to_voxel @ (np.eye(4) if transform is None else transform) @ grid.affine
    places, ends = grid_places(to_image, grid.shape), np.reshape(image.shape, (3, 1, 1, 1))
    return ((places >= -0.5) & (places < (ends - 0.5).astype(np.float32))).all(axis=0)


def stretch_of(shift: Volume, axis: int) -> np.ndarray:
    """Compute the shift's Jacobian: over how many voxels the signal of each was spread."""
    slope = np.gradient(shift.data, float(shift.voxel_size[axis]), axis=axis)
    return np.maximum(1 + slope, _LEAST_STRETCH)


def unshifted(image: Volume, shift: Volume, axis: int) -> Volume:
    """Undo an image's distortion, restoring the signal that was piled up or spread out."""
    shift = Volume(on_grid(shift, image), image.affine)
    places = np.indices(image.shape, np.float32)
    places[axis] += shift.data / image.voxel_size[axis]
    values = sample_cubic(image.data, places)
    return Volume(np.maximum(values, 0) * stretch_of(shift, axis), image.affine)


def correlation(first: np.ndarray, second: np.ndarray, mask: np.ndarray) -> float:
    """Compute Pearson's r of two images within a mask."""
    return float(np.corrcoef(first[mask], second[mask])[0, 1])
