"""Removing Gibbs ringing by local shifts of less than a voxel (Kellner et al. 2016).

Ringing has a period of two voxels, so at the right shift the samples fall on its zero crossings.
Each voxel takes the shift that leaves the least variation on one side of it.
"""

from functools import cache

import numpy as np
from scipy import fft

from connectome_wf.core.compiled import lean_kernel, thread_stream
from connectome_wf.core.progress import report_progress

_SHIFTS = np.array([0, *(sign * step / 16 for step in range(1, 9) for sign in (1, -1))])
_REACH = 4  # voxels on each side over which the variation is summed


def remove_ringing(dwi: np.ndarray, slice_axis: int, threads: int = 1) -> None:
    """Remove the ringing from each slice of a float32 ``(X, Y, Z, K)`` scan, in place."""
    volumes = np.moveaxis(dwi, (3, slice_axis), (0, 1))
    for index, volume in enumerate(thread_stream(_without_ringing, volumes, threads)):
        volumes[index] = np.maximum(volume, 0)
        report_progress("removing ringing", (index + 1) / len(volumes))


def _without_ringing(slices: np.ndarray) -> np.ndarray:
    """Split each slice's spectrum between its two axes, and correct each part along its axis."""
    _, rows, columns = slices.shape
    down = 1 + np.cos(2 * np.pi * fft.fftfreq(rows))[:, None] + 1e-9
    across = 1 + np.cos(2 * np.pi * fft.rfftfreq(columns)) + 1e-9
    share = (across / (down + across)).astype(np.float32)
    part = fft.irfft2(fft.rfft2(slices) * share, (rows, columns))
    rest = (slices - part).transpose(0, 2, 1)
    return _down_columns(part) + _down_columns(rest).transpose(0, 2, 1)


def _down_columns(slices: np.ndarray) -> np.ndarray:
    result, shifters = np.empty(slices.shape, np.float32), _shifters(slices.shape[1])
    least = np.empty(slices.shape[1:], np.float32)
    for image, out in zip(np.ascontiguousarray(slices), result, strict=True):
        least[:] = np.inf
        for shift, shifted in zip(_SHIFTS, shifters @ image, strict=True):
            _keep_smoother(shifted, np.float32(shift), least, out)
    return result


@cache
def _shifters(length: int) -> np.ndarray:
    """Build for each shift the matrix that samples a periodic line there, and past its ends."""
    places = np.arange(-_REACH, length + _REACH)[:, None] - np.arange(length)
    ramps = np.exp(2j * np.pi * np.outer(_SHIFTS, fft.rfftfreq(length)))
    return np.ascontiguousarray(fft.irfft(ramps, length)[:, places % length], np.float32)


@lean_kernel
def _keep_smoother(shifted: np.ndarray, shift: float, least: np.ndarray, out: np.ndarray) -> None:
    share, back = abs(shift), -1 if shift > 0 else 1
    for i in range(out.shape[0]):
        at = i + _REACH
        for j in range(out.shape[1]):
            before = after = np.float32(0)
            for step in range(1, _REACH):
                before += abs(shifted[at - step, j] - shifted[at - step - 1, j])
                after += abs(shifted[at + step, j] - shifted[at + step + 1, j])
            variation = min(before, after)
            value = shifted[at, j] + share * (shifted[at + back, j] - shifted[at, j])
            out[i, j] = value if variation < least[i, j] else out[i, j]
            least[i, j] = min(variation, least[i, j])
