"""Whether a scalar map lies where the anatomy does."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

# Empirical values, not taken from a paper.
_STRIDE = 3
_CLASSES = 8
_NUDGES_MM = 3 * np.vstack([np.eye(3), -np.eye(3)])
_SHOWS_ANATOMY = 0.1  # the share of a map's variance that the T1w must explain
_FEWEST_VALUES = 50  # of a map that is more than a mask
# The grids on which FSL, SPM and TemplateFlow give MNI space.
_TEMPLATE_SHAPES = (
    *([182, 182, 218], [91, 91, 109], [181, 181, 217], [121, 121, 145], [79, 79, 95]),
    *([193, 193, 229], [97, 97, 115], [189, 197, 233], [95, 99, 117]),
)


def share_with_values(image: Volume, region: Volume) -> float:
    """Measure the share of a region in which the image has finite values."""
    return float(np.isfinite(_values_at(image, _samples(region)[0])).mean())


def misplacement_mm(image: Volume, brain: Volume) -> float:
    """Measure how far a map lies from a skull-stripped T1w of the same world frame.

    That is 0 unless the map shows anatomy, and fits it far better once it is moved. So a lesion
    mask, which could lie anywhere, is never held to be misplaced.
    """
    points, classes = _classes(brain)
    as_placed = _explained(_values_at(image, points), classes)
    nudged = (_explained(_values_at(image, points + nudge), classes) for nudge in _NUDGES_MM)
    if as_placed > _SHOWS_ANATOMY and as_placed >= max(nudged):
        return 0.0
    try:
        moved = apply_affine(register_rigid(brain, image), points)
    except (BadDataError, np.linalg.LinAlgError, IndexError):  # too plain to be registered
        return 0.0
    if _explained(_values_at(image, moved), classes) < max(_SHOWS_ANATOMY, 1.5 * as_placed):
        return 0.0
    return float(np.linalg.norm(moved - points, axis=1).mean())


def shows_another_brain(image: Volume, brain: Volume) -> bool:
    """Tell whether a map that does not match this T1w has the outline of a different brain.

    That is, its values fill a region of a brain's size, with another outline. On a template's
    grid, a small difference is enough.
    """
    points, classes = _classes(brain)
    values = _values_at(image, points)
    if _explained(values, classes) > _SHOWS_ANATOMY:
        return False
    support, own = _samples(Volume(np.abs(np.nan_to_num(image.data)), image.affine))
    size = len(support) * image.voxel_volume / (len(points) * brain.voxel_volume)
    if not 0.3 < size < 2.5 or len(np.unique(own)) < _FEWEST_VALUES:
        return False
    outside = np.mean(~(_values_at(brain, support) > 0))
    bare = np.mean(np.nan_to_num(values) == 0)
    if sorted(image.shape) in _TEMPLATE_SHAPES:
        return bool(outside > 0.05)
    return bool(outside > 0.25 and bare > 0.15)


def _classes(brain: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Sample points in the brain, in classes of equal size by the T1w's brightness there."""
    points, intensities = _samples(brain)
    edges = np.quantile(intensities, np.arange(1, _CLASSES) / _CLASSES)
    return points, np.searchsorted(edges, intensities)


def _samples(volume: Volume) -> tuple[np.ndarray, np.ndarray]:
    coarse = volume.data[::_STRIDE, ::_STRIDE, ::_STRIDE]
    return apply_affine(volume.affine, _STRIDE * np.argwhere(coarse > 0)), coarse[coarse > 0]


def _values_at(image: Volume, points: np.ndarray) -> np.ndarray:
    voxels = apply_affine(image.world_to_voxel, points).T
    return map_coordinates(image.data, voxels, float, order=0, mode="grid-constant", cval=np.nan)


def _explained(values: np.ndarray, classes: np.ndarray) -> float:
    """Compute the share of the variance of the values' ranks that lies between the classes."""
    known = np.isfinite(values)
    if known.mean() < 0.3:
        return 0.0
    _, positions, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[positions]
    ranks -= ranks.mean()
    sums, sizes = np.bincount(classes[known], ranks), np.bincount(classes[known])
    return float(np.sum(sums**2 / np.maximum(sizes, 1)) / (np.sum(ranks**2) or 1))
