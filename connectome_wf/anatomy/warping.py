"""Carrying points from a T1w template to a subject, by SyN (Avants et al. 2008)."""

import logging
from collections.abc import Callable

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.registration import register_affine
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.core.volume import Volume

_GRID_MM = 3.0
_ITERATIONS = (30, 15)  # on grids of twice and once that size
_LEAST_LIKENESS = 0.4

_log = logging.getLogger(__name__)


def template_warp(
    template: Volume, brain: Volume, threads: int = 1
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from ``(n, 3)`` points in the template's world to the skull-stripped brain's.

    The template may have its skull.
    """
    from dipy.align import VerbosityLevels
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric
    from scipy.ndimage import affine_transform, map_coordinates

    to_template = register_affine(brain, template, threads)
    subject = coarsened(brain, _GRID_MM)
    subject = Volume(np.pad(subject.data, 3), subject.affine.copy())
    subject.affine[:3, 3] -= 3 * subject.affine[:3, :3].sum(axis=1)
    template = blurred(coarsened(template, _GRID_MM / 2), 1.0)
    aligned = affine_transform(
        template.data,
        template.world_to_voxel @ to_template @ subject.affine,
        output_shape=subject.shape,
        order=1,
    )
    # The subject has no skull or scalp, so the one is cut off as dark and the other fades out.
    inside = subject.data > 0
    aligned = np.maximum(aligned - 0.45 * np.median(aligned[inside]), 0)
    near = blurred(Volume(inside.astype(np.float32), subject.affine), _GRID_MM)
    aligned *= np.minimum(2 * near.data, 1)
    subject = blurred(subject, 1.5)
    if not np.corrcoef(subject.data[inside], aligned[inside])[0, 1] > _LEAST_LIKENESS:
        _log.warning(
            "The T1w hardly resembles the tract atlas's template, so tract names may be wrong. "
            "Check that it is a whole, skull-stripped human brain."
        )

    search = SymmetricDiffeomorphicRegistration(
        CCMetric(3, sigma_diff=2.0, radius=2), level_iters=list(_ITERATIONS), inv_iter=5
    )
    search.verbosity = VerbosityLevels.NONE  # type: ignore[attr-defined]
    # Both images lie on one grid, so the warp is in its voxels.
    shifts = search.optimize(subject.data, aligned).get_backward_field()
    to_grid = subject.world_to_voxel @ np.linalg.inv(to_template)

    def warp(points: np.ndarray) -> np.ndarray:
        voxels = apply_affine(to_grid, points)
        moves = [map_coordinates(shifts[..., axis], voxels.T, order=1) for axis in range(3)]
        return apply_affine(subject.affine, voxels + np.stack(moves, axis=1))

    return warp
