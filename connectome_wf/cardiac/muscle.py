"""Finding the heart muscle by its b=0 intensity."""

import numpy as np
from scipy.ndimage import median_filter

from connectome_wf.anatomy.conforming import largest_part
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

# Empirical values, tried on synthetic hearts only.
_MUSCLE_DIFFUSIVITY = (0.25e-3, 1.9e-3)  # mm²/s: above air's apparent one, below gel's and blood's
_INTENSITY_RANGE = (0.55, 1.5)  # of the muscle's typical intensity


def segment_muscle(
    dwi: Volume, gradients: GradientTable, intensities: tuple[float, float] | None = None
) -> np.ndarray:
    """Segment the muscle as the largest connected set of voxels in a range of b=0 intensity.

    If the range is not given, it is centred on the voxels that have muscle's diffusivity, and
    those with that of free water are left out.
    """
    b0 = dwi.data[..., gradients.is_baseline].mean(axis=-1)
    allowed = np.ones(b0.shape, bool)
    if intensities is None:
        shell = gradients.shells[0]
        # A median keeps the edge between muscle and bright gel, which a mean would smear.
        left = median_filter(dwi.data[..., shell].mean(axis=-1) / np.maximum(b0, 1e-20), 3)
        slowest, fastest = np.exp(-gradients.bvals[shell].mean() * np.array(_MUSCLE_DIFFUSIVITY))
        allowed = left > fastest
        values = np.sort(b0[allowed & (left < slowest)])
        # Weighting by brightness outvotes the air, however much of it there is.
        weights = np.cumsum(np.square(values, dtype=float))
        typical = values[np.searchsorted(weights, weights[-1] / 2)] if len(values) else np.nan
        intensities = typical * _INTENSITY_RANGE[0], typical * _INTENSITY_RANGE[1]
    allowed &= (b0 >= intensities[0]) & (b0 <= intensities[1])
    if not allowed.any():
        raise BadDataError("No voxel looks like muscle. Give --mask or another --intensity-range.")
    return largest_part(allowed)
