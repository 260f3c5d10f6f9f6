"""Whether a later T1w still shows the brain of an earlier one, in size and in every part."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.information import sample_image
from connectome_wf.anatomy.registration import refine_stretched, register_rigid
from connectome_wf.anatomy.resolution import blurred, coarsened, positive
from connectome_wf.core.volume import Volume

# Heuristic, and tried on real T1w images with a simulated growth or cavity.
_SIZES = 1.01 ** np.arange(-15, 16)
_VOXEL_MM = 2.0
_SHADING_MM = 20.0
_LEVELS = 16
_OTHER_TISSUE = 0.3  # a difference in brightness, as a share of the brain's brightest tissue


@dataclass(frozen=True)
class ShapeChange:
    """The later brain's ``size`` along any line, as a multiple of the earlier one's.

    ``changed_ml`` is the largest connected part that now holds another tissue.
    """

    size: float
    changed_ml: float


def compare_shapes(brain: Volume, later: Volume, threads: int = 1) -> ShapeChange:
    """Compare a skull-stripped T1w with a later one, which may keep its skull."""
    brain, later = (coarsened(positive(each), _VOXEL_MM) for each in (brain, later))
    rigid = register_rigid(brain, later, threads)
    poses = refine_stretched(brain, later, rigid, [size * np.eye(3) for size in _SIZES])
    # The outer voxels differ between skull strippers.
    inside = ndimage.binary_erosion(brain.data > 0, iterations=2)
    points = apply_affine(brain.affine, np.argwhere(inside))
    brain, later = blurred(brain, _VOXEL_MM), blurred(later, _VOXEL_MM)
    seen = [sample_image(later.data, later.world_to_voxel @ pose, points)[0] for pose in poses]
    in_view = np.isfinite(seen).all(axis=0)
    if in_view.sum() < _LEVELS:
        return ShapeChange(1.0, 0.0)
    inside[inside] = in_view
    fits = [np.corrcoef(brain.data[inside], each[in_view])[0, 1] for each in seen]
    best = int(np.argmax(fits))
    return ShapeChange(float(_SIZES[best]), _changed_ml(brain, inside, seen[best][in_view]))


def _changed_ml(brain: Volume, inside: np.ndarray, seen: np.ndarray) -> float:
    """Measure the largest changed part, in mL, from the later image's values ``inside``."""
    levels = brain.data[inside]

    def smooth(values: np.ndarray) -> np.ndarray:
        return blurred(Volume.from_masked(values, inside, brain.affine), _SHADING_MM).data[inside]

    groups = np.array_split(np.argsort(levels, kind="stable"), _LEVELS)
    table = np.array([(levels[group].mean(), np.median(seen[group])) for group in groups])
    expected = np.interp(levels, *table.T)
    alike = np.abs(seen - expected) < _OTHER_TISSUE * table[:, 1].max()
    shading = smooth(expected * alike) / np.maximum(smooth(seen * alike), 1e-12)
    differs = np.abs(seen * shading - expected) > _OTHER_TISSUE * table[:, 1].max()
    # Slivers along the sulci come from a small error of the registration.
    parts, _ = ndimage.label(
        ndimage.binary_opening(Volume.from_masked(differs, inside, brain.affine).data > 0)
    )
    return float(np.bincount(parts.ravel())[1:].max(initial=0) * brain.voxel_volume / 1000)
