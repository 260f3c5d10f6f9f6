"""Non-linear registration of a T1w template to a subject, by SyN (Avants et al. 2008)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import affine_transform, binary_dilation, map_coordinates

from connectome_wf.anatomy.lesions import within
from connectome_wf.anatomy.registration import register_affine
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.anatomy.ribbon import cortex_of
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

_LEAST_LIKENESS = 0.4  # empirical
_CORTEX, _SULCUS = 0.5, 0.32  # T1w intensity over white matter's; tuned on MNE's sample subject


@dataclass(frozen=True)
class Warp:
    """An affine map from the subject to the template, after shifts on a grid in the subject.

    The shifts ``(X, Y, Z, 3)`` are in that grid's voxels. ``likeness`` is the correlation of the
    two images within the brain, after the affine map alone.
    """

    grid_affine: np.ndarray
    affine: np.ndarray
    towards_template: np.ndarray
    towards_subject: np.ndarray
    likeness: float

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Move ``(n, 3)`` points from the subject's world to the template's."""
        voxels = apply_affine(np.linalg.inv(self.grid_affine), points)
        return apply_affine(self.affine @ self.grid_affine, _shifted(voxels, self.towards_template))

    def to_subject(self, points: np.ndarray) -> np.ndarray:
        """Move ``(n, 3)`` points from the template's world to the subject's."""
        voxels = apply_affine(np.linalg.inv(self.affine @ self.grid_affine), points)
        return apply_affine(self.grid_affine, _shifted(voxels, self.towards_subject))


def template_warp(
    template: Volume, brain: Volume, threads: int = 1
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit a function from ``(n, 3)`` points in the template's world to the stripped brain's.

    It is coarse, which is enough for the deep white matter.
    """
    warp = _fit_warp(template, brain, 3.0, (30, 15), 2.0, threads)
    if not warp.likeness > _LEAST_LIKENESS:
        raise BadDataError(
            "The T1w hardly resembles the tract atlas's template, so the tracts would get wrong "
            "names. Check that it is a whole human brain, or leave out --tract-atlas."
        )
    return warp.to_subject


def cortical_warp(
    template: Volume,
    brain: Volume,
    parcellation: Volume,
    threads: int = 1,
    lesion: Volume | None = None,
) -> Warp:
    """Fit a warp between a template and a skull-stripped brain that follows the larger folds.

    The brain's cortex and white matter are first painted evenly, from its aparc+aseg. That lays
    the template's cortex on the labelled one, whatever the scan's contrast and shading. The brain
    is zero within any ``lesion``.
    """
    voxels = np.nonzero(brain.data > 0)
    labels = sample_nearest(parcellation, apply_affine(brain.affine, np.transpose(voxels)))
    white = tissue_classes(Volume(labels, parcellation.affine)).data == Tissue.WHITE
    values = brain.data[voxels] / np.median(brain.data[voxels][white])
    values = np.where(labels == 0, np.minimum(values, _SULCUS), values)
    values[white] = 1
    values[cortex_of(labels, "L") | cortex_of(labels, "R")] = _CORTEX
    painted = Volume.from_masked(values, brain.data > 0, brain.affine)
    return _fit_warp(template, painted, 2.0, (40, 40, 10), 1.2, threads, lesion)


def tissue_order(template: Volume, parcellation: Volume, warp: Warp) -> float:
    """Measure how often the warped template is brighter in the white matter than in the cortex.

    Chance gives a half. An outline that fits, which any blob can be warped to, adds little.
    """
    labels = parcellation.data
    masks = np.isin(labels, (2, 41)), cortex_of(labels, "L") | cortex_of(labels, "R")
    white, cortex = (
        sample_nearest(template, warp.to_template(occupied_points(Volume(m, parcellation.affine))))
        for m in masks
    )
    cortex.sort()
    darker = [np.searchsorted(cortex, white, side) for side in ("left", "right")]
    return float(np.mean(darker) / len(cortex))


def _fit_warp(
    template: Volume,
    brain: Volume,
    grid_mm: float,
    iterations: Sequence[int],
    stiffness: float,
    threads: int = 1,
    lesion: Volume | None = None,
) -> Warp:
    """Register a template, which may have its skull, to a skull-stripped brain.

    The last of the ``iterations`` are on voxels of ``grid_mm``, and each level before is twice
    as coarse. Each step is blurred over ``stiffness`` voxels.
    """
    from dipy.align import VerbosityLevels
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric

    to_template = register_affine(brain, template, threads)
    subject = coarsened(brain, grid_mm)
    subject = Volume(np.pad(subject.data, 3), subject.affine.copy())
    subject.affine[:3, 3] -= 3 * subject.affine[:3, :3].sum(axis=1)
    template = blurred(coarsened(template, grid_mm / 2), grid_mm / 3)
    aligned = affine_transform(
        template.data,
        template.world_to_voxel @ to_template @ subject.affine,
        output_shape=subject.shape,
        order=1,
    )
    # The subject has no skull or scalp, so the one is cut off as dark and the other fades out.
    inside = subject.data > 0
    aligned = np.maximum(aligned - 0.45 * np.median(aligned[inside]), 0)
    if lesion:  # filled from the template, it matches already and so pulls at nothing
        hole = binary_dilation(within(lesion, subject))
        gain = subject.data[inside & ~hole].mean() / aligned[inside & ~hole].mean()
        subject.data[hole] = gain * aligned[hole]
        inside = subject.data > 0
    near = blurred(Volume(inside.astype(np.float32), subject.affine), 3.0)
    aligned *= np.minimum(2 * near.data, 1)
    subject = blurred(subject, grid_mm / 2)

    search = SymmetricDiffeomorphicRegistration(
        CCMetric(3, sigma_diff=stiffness, radius=2), level_iters=list(iterations), inv_iter=5
    )
    search.verbosity = VerbosityLevels.NONE  # type: ignore[attr-defined]
    # Both images lie on one grid, so the warp is in its voxels.
    mapping = search.optimize(subject.data, aligned)
    likeness = np.corrcoef(subject.data[inside], aligned[inside])[0, 1]
    fields = mapping.get_forward_field(), mapping.get_backward_field()
    return Warp(subject.affine, to_template, *fields, float(likeness))


def _shifted(voxels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    moves = [map_coordinates(shifts[..., axis], voxels.T, order=1) for axis in range(3)]
    return voxels + np.stack(moves, axis=1)
