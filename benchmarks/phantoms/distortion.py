"""A known susceptibility distortion, for testing its correction."""

import numpy as np
from scipy.interpolate import CubicSpline

from connectome_wf.core.volume import Volume

# Air in the frontal sinus, behind each ear and in the sphenoid, and an imperfect shim. Each has
# its place and its width as shares of the brain's box, from left, back and bottom, and a strength.
_SOURCES = (
    ((0.50, 0.85, 0.35), 0.11, 1.0),
    ((0.15, 0.48, 0.18), 0.09, -0.7),
    ((0.85, 0.48, 0.18), 0.09, -0.6),
    ((0.50, 0.58, 0.15), 0.09, 0.5),
    ((0.40, 0.05, 0.60), 0.25, -0.3),
    ((0.65, 0.60, 1.00), 0.25, 0.2),
)
_PIECES = 8


def known_shift(brain: Volume, largest_mm: float) -> Volume:
    """Make a smooth shift on a mask's grid: at most this large in the brain, with median zero."""
    points = np.moveaxis(np.indices(brain.shape), 0, -1) @ brain.affine[:3, :3].T
    low, extent = points[brain.data].min(axis=0), np.ptp(points[brain.data], axis=0)
    shift = np.zeros(brain.shape)
    for place, width, strength in _SOURCES:
        squares = np.sum((points - low - extent * place) ** 2, axis=-1)
        shift += strength * np.exp(-squares / (2 * (width * extent.max()) ** 2))
    shift -= np.median(shift[brain.data])
    shift *= largest_mm / np.abs(shift[brain.data]).max()
    return Volume(shift.astype(np.float32), brain.affine)


def distorted(image: np.ndarray, shift: Volume, axis: int) -> np.ndarray:
    """Distort a 3D image along an axis, by moving small pieces of each voxel by the shift."""
    length = image.shape[axis]
    edges = np.arange(length + 1)
    pieces = np.arange(length * _PIECES + 1) / _PIECES
    lines = np.moveaxis(image, axis, -1).reshape(-1, length)
    moves = np.moveaxis(shift.data, axis, -1).reshape(-1, length) / shift.voxel_size[axis]
    before = CubicSpline(edges, np.pad(lines, [(0, 0), (1, 0)]).cumsum(axis=1), axis=1)(pieces)
    middles = (pieces[1:] + pieces[:-1]) / 2
    lands = middles + CubicSpline(edges[:-1] + 0.5, moves, axis=1)(middles)
    # Each piece is shared between the two voxels that it may straddle.
    lands = np.clip(lands - 0.5 / _PIECES, 0, length - 1 / _PIECES)
    over = np.maximum(lands % 1 * _PIECES - (_PIECES - 1), 0)
    bins = (lands.astype(int) + length * np.arange(len(lines))[:, None]).ravel()
    signal = np.diff(before)
    seen = np.bincount(bins, (signal * (1 - over)).ravel(), lines.size + 1)
    seen += np.bincount(bins + 1, (signal * over).ravel(), lines.size + 1)
    seen = seen[:-1].reshape(np.moveaxis(image, axis, -1).shape)
    return np.moveaxis(np.maximum(seen, 0), -1, axis).astype(np.float32)
