"""Measures of the faults that a scanner or a converter can leave in a scan's values."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.sampling import fair_sample

_VOXELS = 20_000
_BESIDE_WRAPPED = 0.3  # heuristic: as a share of the highest value
_WRAPPED_REACH = 0.9  # integers that overflow reach about as far below zero as above it


def wrapping_period(volumes: Iterable[np.ndarray], lowest: float, highest: float) -> float:
    """Find what negative values lack if unsigned integers were stored as signed; else 0."""
    if -lowest <= _WRAPPED_REACH * highest:
        return 0.0
    # Values that wrapped vary, and lie beside those that nearly did. A filled background does not.
    volume = max(volumes, key=lambda each: np.count_nonzero(each < 0))
    negative = volume < 0
    beside = volume[ndimage.binary_dilation(negative) & (volume > 0)]
    if not len(beside) or np.median(beside) < _BESIDE_WRAPPED * highest:
        return 0.0
    if 2 * np.count_nonzero(volume == lowest) > negative.sum():
        return 0.0
    span = highest - lowest
    whole = 2.0 ** np.ceil(np.log2(span))  # unless a slope has scaled the integers
    return float(whole if span > _WRAPPED_REACH * whole else span)


def unwrapped(volume: np.ndarray, period: float) -> np.ndarray:
    """Copy a volume as float32, adding the period to its negative values."""
    return np.where(volume < 0, volume + np.float32(period), volume).astype(np.float32)


def clipped_shares(signal: np.ndarray, gradients: GradientTable) -> tuple[float, float]:
    """Measure the share of ``(n, K)`` signals clipped at b=0: of all, and of tissue."""
    baselines = signal[:, gradients.is_baseline]
    at_top = (baselines == signal.max()).any(axis=1)
    # In a simulation without noise they are one tissue, and alike in every other volume too.
    if not (signal[at_top] != signal[at_top][:1]).any():
        return 0.0, 0.0
    kept = signal[:, ~gradients.is_baseline].mean(axis=1) / np.maximum(baselines.mean(axis=1), 1e-9)
    return float(at_top.mean()), float(at_top[kept >= np.median(kept)].mean())


def copied_volumes(signal: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Find the volumes of ``(n, K)`` signals that equal another, and are not merely flat.

    Of copies with one gradient, the first is not listed. Of others, only a b=0 volume is not,
    since nothing says which direction the image was taken with.
    """
    twins: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(np.ptp(signal, axis=0) > 0).tolist():
        twins.setdefault(signal[:, k].tobytes(), []).append(k)
    copies, means = [], signal.mean(axis=0)
    for same in (np.array(each) for each in twins.values() if len(each) > 1):
        table = gradients[same]
        cosines = np.abs(table.directions @ table.directions[0])
        bright = means[same[0]] > 1.1 * np.median(means[~gradients.is_baseline])
        if bright and table.is_baseline.any():
            same = np.delete(same, table.is_baseline.argmax())
        elif cosines.min() > 0.999 and len(table.shells) == 1:
            same = same[1:]
        copies += same.tolist()
    return np.array(sorted(copies), int)


def noise_roughness(dwi: np.ndarray, mask: np.ndarray) -> float:
    """Measure how much the noise changes over one voxel, as a share of its change over two.

    That is 1 if each voxel has noise of its own, and less along an axis that was interpolated.
    The lowest of the three axes is given. The weakest principal component of the volumes stands
    for the noise.
    """
    voxels = np.argwhere(mask)
    voxels = voxels[fair_sample(len(voxels), _VOXELS)]
    signal = dwi[tuple(voxels.T)].astype(float)
    powers, components = np.linalg.eigh(signal.T @ signal)
    weakest = components[
        :, np.argmax(powers > 1e-10 * powers[-1])
    ]  # a copy has no noise of its own
    ratios = [1.0]
    for step in np.eye(3, dtype=int):
        starts = voxels[(voxels + 2 * step < mask.shape).all(axis=1)]
        here, next_, second = (dwi[tuple((starts + n * step).T)] @ weakest for n in range(3))
        if len(starts) and (far := np.median(np.abs(second - here))):
            ratios.append(np.median(np.abs(next_ - here)) / far)
    return float(min(ratios))
