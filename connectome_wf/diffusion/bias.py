"""Estimating the receive coil's bias field."""

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.shading import fit_shading, world_points
from connectome_wf.core.volume import Volume

_DEGREE = 4  # heuristic: of the polynomial
_RIM_MM = 4.0  # heuristic: the brain's edge is left out of the fit


def coil_gain(b0: Volume, weighted: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Estimate the coil's gain from the mean b=0 and weighted images; about 1 in the mask."""
    rim = max(1, round(_RIM_MM / b0.voxel_size.mean()))
    core = ndimage.binary_erosion(mask, iterations=rim, border_value=1)
    inside = Volume(core if 4 * core.sum() > mask.sum() else mask, b0.affine)
    shading = fit_shading([b0.data, weighted], inside, _DEGREE)
    return shading.gain(world_points(Volume(np.ones_like(mask), b0.affine))).reshape(mask.shape)
