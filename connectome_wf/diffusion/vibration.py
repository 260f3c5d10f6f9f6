"""Signal that is lost where a gradient shakes the table (Gallichan et al. 2010).

The loss follows the gradient's direction as smoothly as a fibre's would, so the signal alone cannot
show it. The anatomy can: the cortex is so folded that a large piece of it has no one direction.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.resolution import coarsened
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem

_WIDTH = 0.18  # of the Gaussian, in brain radii: 12 mm in an adult
_LEAST_CORTEX = 0.2  # as a share of the Gaussian's weight
_WILD = 3.0
_FEWEST_VOXELS = 100


@dataclass(frozen=True)
class CorticalAnisotropy:
    """By how much a piece of cortex diffuses faster along one ``direction``, as a share of MD.

    ``highest`` is that of the piece around ``place``, in world mm, and ``usual`` the median.
    """

    highest: float
    usual: float
    place: tuple[float, ...]
    direction: np.ndarray


def cortical_anisotropy(tensors: Volume, cortex: Volume) -> CorticalAnisotropy | None:
    """Average ``(X, Y, Z, 6)`` tensors over large pieces of a mask; None if it is too small."""
    fitted = tensors.data[..., 0] > 0
    inside = np.zeros(fitted.shape, np.float32)
    inside[fitted] = sample_nearest(cortex, apply_affine(tensors.affine, np.argwhere(fitted)))
    # At the brain's edge and in fluid, a few wild tensors would outweigh the rest.
    diagonal = tensors.data[..., [0, 3, 5]]
    usual_md = np.median(diagonal[inside > 0]) if inside.any() else 0.0
    inside *= (diagonal.min(axis=3) > usual_md / _WILD) & (diagonal.max(axis=3) < usual_md * _WILD)
    inside *= ndimage.binary_erosion(fitted, border_value=1)
    width_mm = _WIDTH * np.cbrt(fitted.sum() * tensors.voxel_volume * 3 / (4 * np.pi))

    def averaged(values: np.ndarray) -> np.ndarray:
        coarse = coarsened(Volume(values, tensors.affine), width_mm / 3)
        return ndimage.gaussian_filter(coarse.data, width_mm / coarse.voxel_size)

    grid, weights = coarsened(Volume(inside, tensors.affine), width_mm / 3), averaged(inside)
    if (pieces := weights > _LEAST_CORTEX).sum() < _FEWEST_VOXELS:
        return None
    sums = [averaged(inside * tensors.data[..., part])[pieces] for part in range(6)]
    values, vectors = eigensystem(np.column_stack(sums) / weights[pieces, None])
    excess = (values[:, 0] - values[:, 1:].mean(axis=1)) / np.median(values.mean(axis=1))
    worst = excess.argmax()
    place = tuple(apply_affine(grid.affine, np.argwhere(pieces)[worst]).tolist())
    highest, usual = float(excess[worst]), float(np.median(excess))
    return CorticalAnisotropy(highest, usual, place, vectors[worst, 0])
