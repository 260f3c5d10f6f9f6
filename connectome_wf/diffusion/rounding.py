"""Rounding a corrected scan, so that its file compresses."""

import numpy as np

_DROPPED_BITS = 10  # of float32's 24, which changes a value by at most 0.006%
_OUTSIDE_BITS = 12  # outside the brain, the step is about 2⁻¹² of the volume's mean in it


def round_for_storage(dwi: np.ndarray, mask: np.ndarray) -> None:
    """Round a float32 ``(X, Y, Z, K)`` scan in place, to far less than any scanner's noise.

    In the mask, each value keeps 14 significant bits: one scale of int16 would change FA in dark
    voxels. Outside it, the faint tails that interpolation leaves become zeros.
    """
    outside = np.asfortranarray(~mask)
    for volume in np.moveaxis(dwi, 3, 0):
        level = float(volume.mean(where=~outside)) or 1.0
        step = np.float32(2 ** (np.floor(np.log2(level)) - _OUTSIDE_BITS))
        np.copyto(volume, np.rint(volume / step) * step, where=outside)
        bits = volume.view(np.uint32)
        bits += 1 << (_DROPPED_BITS - 1)
        bits >>= _DROPPED_BITS
        bits <<= _DROPPED_BITS
