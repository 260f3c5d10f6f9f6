"""Fat that was not suppressed. EPI shifts it along the phase-encoding axis, onto the brain.

Where it lies on tissue it cannot be told from that. Beside the brain it can: it is bright, and
hardly diffuses. A scalp in its own place is parted from the brain by the dark skull.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

# Heuristic. Fat diffuses at under 0.05 µm²/ms, and an acute infarct at 0.3 or more.
_SLOWEST_TISSUE = 0.2e-3
_DIMMEST = 0.6  # as a share of the brain's median weighted signal, and well above the air's


@dataclass(frozen=True)
class Fat:
    """The ``ml`` of bright fat, the share of the brain's surface that it ``touches``, and a point
    of that contact in world mm."""

    ml: float
    touches: float
    place: tuple[float, ...]


def find_fat(
    b0: np.ndarray, weighted: np.ndarray, b: float, mask: np.ndarray, affine: np.ndarray
) -> Fat:
    """Find bright fat from the mean b=0 image and the mean weighted one, whose b-value is ``b``."""
    least = _DIMMEST * np.median(weighted[mask])
    if not mask.all():
        least = max(least, 2 * np.quantile(weighted[~mask], 0.25))
    bright = weighted > least
    fat = bright & (weighted > b0 * np.exp(-b * _SLOWEST_TISSUE))
    brain = ndimage.binary_opening(bright & mask & ~fat, iterations=2)
    around = ndimage.binary_dilation(brain, iterations=2) & ~ndimage.binary_fill_holes(brain)
    ml = float(fat.sum() * abs(np.linalg.det(affine)) / 1000)
    if not (contact := fat & around).any():
        return Fat(ml, 0.0, ())
    density = ndimage.uniform_filter(contact.astype(np.float32), 7) * contact
    voxel = np.unravel_index(density.argmax(), density.shape)
    return Fat(ml, float(contact.sum() / around.sum()), tuple(apply_affine(affine, voxel).tolist()))
