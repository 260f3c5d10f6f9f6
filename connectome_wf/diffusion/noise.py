"""The noise level of a scan, from the scan itself."""

from collections.abc import Callable

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume

_MIN_SPARE_DIRECTIONS = 4
_LEAST_IN_BAND = 20
_NORMAL_MAD = 0.6745


def estimate_noise(dwi: np.ndarray, gradients: GradientTable, mask: np.ndarray) -> float:
    """Estimate the noise's standard deviation σ inside ``mask``, in the units of ``dwi``.

    It is what a smooth function on the sphere cannot fit in the lowest shell that has
    directions to spare, so one b=0 volume is enough. Sparser protocols fall back on repeated
    baselines, and then on differences between neighbouring voxels.

    Parameters
    ----------
    dwi : (X, Y, Z, K) array
        The scan, in any units.
    gradients : GradientTable, K volumes
        b-values in s/mm², and directions in world axes.
    mask : (X, Y, Z) bool
        The brain.
    """
    return noise_level(Series.of(Volume(dwi, np.eye(4))), gradients, mask)


def noise_level(dwi: Series, gradients: GradientTable, mask: np.ndarray, threads: int = 1) -> float:
    """Estimate σ as ``estimate_noise`` does, for a scan that need not be in memory."""
    baselines = dwi.signal(mask, gradients.is_baseline)
    sigma = None
    for shell, b in smooth_groups(gradients):
        unfittable = beyond_smooth_functions(gradients.directions[shell], b)
        if freedom := unfittable.shape[1]:
            measure = _unfitted_power(tensor_shape(gradients.directions[shell], b), unfittable)
            powers = np.concatenate(dwi.map_blocks(measure, mask, shell, threads))
            sigma = _typical_deviation(powers, freedom)
            break
    if sigma is None and baselines.shape[1] > 1:
        sigma = _typical_deviation(baselines.var(1, float, ddof=1), baselines.shape[1] - 1)
    if sigma is None:
        weighted = [dwi.volume(int(index)) for index in np.flatnonzero(~gradients.is_baseline)]
        sigma = _from_neighbours(np.stack(weighted, axis=-1), mask)
    # Noise-free simulations must not divide the objective by zero.
    return max(sigma, 1e-3 * float(np.median(baselines)), 1e-12)


def smooth_groups(gradients: GradientTable) -> list[tuple[np.ndarray, np.ndarray | None]]:
    """Group the volumes by shell, or else by bands of b; lowest first, with their b-values."""
    if gradients.is_shelled:
        return [(shell, None) for shell in gradients.shells]
    rising = np.argsort(gradients.bvals, kind="stable")[gradients.is_baseline.sum() :]
    bands = np.array_split(rising, max(len(rising) // _LEAST_IN_BAND, 1))
    return [(np.sort(band), gradients.bvals[np.sort(band)]) for band in bands]


def _monomials(directions: np.ndarray, order: int, b: np.ndarray | None = None) -> np.ndarray:
    """Evaluate even polynomials on the sphere; with ``b``, scaled by it and beside a curve in b."""
    if b is not None:
        b = b / b.max()
        return np.column_stack([b[:, None] * _monomials(directions, order), b**0, b**2, b**3])
    x, y, z = directions.T
    powers = [(i, j, order - i - j) for i in range(order + 1) for j in range(order + 1 - i)]
    return np.column_stack([x**i * y**j * z**k for i, j, k in powers])


def _unfitted_power(
    bulk: Callable[[np.ndarray], np.ndarray], unfittable: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Make a function that gives a shell's ``(n, K)`` signals' mean square along ``unfittable``."""
    spare = np.ascontiguousarray(unfittable, np.float32)

    def measure(signal: np.ndarray) -> np.ndarray:
        residuals = (signal - bulk(signal)) @ spare
        return np.einsum("nk,nk->n", residuals, residuals, dtype=float) / spare.shape[1]

    return measure


def tensor_shape(
    directions: np.ndarray, b: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """Make a function that fits the bulk of the anisotropy of a shell's ``(n, K)`` signals.

    A polynomial of low order would leave that as noise.
    """
    quadratic = _monomials(directions, 2, b)
    fit, predict = (
        np.ascontiguousarray(matrix.T, np.float32)
        for matrix in (np.linalg.pinv(quadratic), quadratic)
    )

    floor = 0.2 if b is None else 0.02  # a band's high b-values lie far below its mean

    def shape(signal: np.ndarray) -> np.ndarray:
        floored = np.maximum(signal, floor * np.abs(signal).mean(axis=1, keepdims=True) + 1e-12)
        return np.exp(np.log(floored) @ fit @ predict)

    return shape


def beyond_smooth_functions(directions: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
    """Find orthonormal columns that the richest affordable even polynomial cannot represent."""
    for order in (8, 6, 4, 2):
        spare = _complement(_monomials(directions, order, b))
        if spare.shape[1] >= _MIN_SPARE_DIRECTIONS:
            return spare
    return np.empty((len(directions), 0))


def _complement(columns: np.ndarray) -> np.ndarray:
    left, strengths, _ = np.linalg.svd(columns)
    return left[:, np.count_nonzero(strengths > 1e-6 * strengths[0]) :]


def _typical_deviation(powers: np.ndarray, freedom: int) -> float:
    """Estimate σ by the voxels' median, unskewed as by Wilson and Hilferty (1931)."""
    return float(np.sqrt(np.median(powers) / (1 - 2 / (9 * freedom)) ** 3))


def _from_neighbours(weighted: np.ndarray, mask: np.ndarray) -> float:
    detail = weighted.astype(np.float32)
    axes = [axis for axis in range(3) if mask.shape[axis] > 1]
    for axis in axes:
        detail = np.diff(detail, axis=axis) / np.sqrt(2)
        mask = np.delete(mask, 0, axis) & np.delete(mask, -1, axis)
    return float(np.median(np.abs(detail[mask])) / _NORMAL_MAD) if mask.any() else 0.0
