"""Warps as images ``(X, Y, Z, 3)`` of how far each voxel's centre moves, in RAS+ mm."""

from collections.abc import Callable

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from connectome_wf.core.sampling import occupied_points, sample_linear, sample_nearest
from connectome_wf.core.volume import Volume

_GRID_MM, _MARGIN_MM = 2.0, 12.0
_STEPS_PER_MM = 64  # rounder numbers make a far smaller file


def displacement_field(move: Callable[[np.ndarray], np.ndarray], brain: Volume) -> Volume:
    """Tabulate a function of ``(n, 3)`` points on a grid that holds a brain with a margin."""
    grid = _grid_around(occupied_points(brain), _MARGIN_MM, _GRID_MM)
    points = _centres(grid)
    moves = move(points.reshape(-1, 3)).reshape(points.shape) - points
    return Volume((np.rint(moves * _STEPS_PER_MM) / _STEPS_PER_MM).astype(np.float32), grid.affine)


def displaced(points: np.ndarray, field: Volume) -> np.ndarray:
    """Move points ``(..., 3)`` that lie on a field's grid."""
    return points + sample_linear(field, points)


def pulled_labels(labels: Volume, field: Volume) -> Volume:
    """Resample a label image onto the grid of a field that leads to it."""
    return Volume(sample_nearest(labels, _centres(field) + field.data), field.affine)


def pulled_mask(mask: Volume, field: Volume) -> Volume:
    """Warp a mask into the frame of a field that leads to it, at 1 mm. It may come out empty."""
    centres = _centres(field)
    targets, drawn = centres + field.data, occupied_points(mask, 1)
    reach = 2 * _GRID_MM + mask.voxel_size.max()
    near = ((targets > drawn.min(axis=0) - reach) & (targets < drawn.max(axis=0) + reach)).all(-1)
    near &= ndimage.binary_erosion(np.ones(field.shape, bool))
    if not near.any():
        return Volume(np.zeros((1, 1, 1), bool), field.affine)
    grid = _grid_around(centres[near], 0, 1.0)
    return Volume(sample_nearest(mask, displaced(_centres(grid), field)) != 0, grid.affine)


def _grid_around(points: np.ndarray, margin_mm: float, size_mm: float) -> Volume:
    low, high = np.floor(points.min(axis=0) - margin_mm), points.max(axis=0) + margin_mm
    shape = np.ceil((high - low) / size_mm).astype(int) + 1
    return Volume(np.zeros(shape, bool), from_matvec(size_mm * np.eye(3), low))


def _centres(grid: Volume) -> np.ndarray:
    return apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))
