"""Constrained spherical deconvolution, down to the peaks that tracking follows.

The fibre orientation distribution (FOD) is a non-negative weight on each of a set of axes. Each
shell's mean is taken out of both the signal and the response, so grey matter and CSF, which add
only to that mean, need no response of their own, and one shell is handled like several.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from connectome_wf.core.compiled import blocks, lean_kernel, thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.vectors import dot, moved, row, scaled, set_row, unit
from connectome_wf.diffusion.fascicle_signal import (
    attenuation,
    fascicle_signal,
    hemisphere,
    shell_averager,
)
from connectome_wf.diffusion.smoothing import smooth_alike
from connectome_wf.diffusion.sparse_fit import sparse_solver

PEAKS = 4
RESPONSE = (1.7, 0.3)
"""A single fibre's axial and radial diffusivity, in µm²/ms. Peak directions hardly depend on it."""

# Tuned on the whole-brain phantoms and the real brain of docs/measurements/accuracy.md.
_AXES = 160
_SPARSITY = 0.33  # in standard deviations of the noise in an axis's correlation with the data
_LEAST_SPARSITY = 0.018  # of a typical such correlation: even clean scans fit no response exactly
_RIDGE = 0.5  # over the squared signal-to-noise ratio of that correlation
_LEAST_RIDGE, _MOST_RIDGE = 0.0025, 0.1
_NOISE_LEFT = 0.7  # the share of the noise that the regularisation allows for after smoothing
_LOBE_COSINE = float(np.cos(np.radians(22)))
_MIN_SHARE = 0.1
_BLOCK, _READ_AT_ONCE = 512, 8192


def fit_peaks(
    signal: np.ndarray,
    gradients: GradientTable,
    noise: float,
    response: tuple[float, float] = RESPONSE,
    threads: int = 1,
) -> np.ndarray:
    """Find fibre directions by constrained spherical deconvolution (Tournier et al. 2007).

    The noisier the scan, the more small and sharp features are suppressed.

    Parameters
    ----------
    signal : (n, K) array
        In any units.
    gradients : GradientTable, K volumes
        b-values in s/mm², and directions in world axes.
    noise
        Its standard deviation, in the signal's units.
    response
        A single fibre's axial and radial diffusivity, in µm²/ms.
    threads
        The result is the same on any number.

    Returns
    -------
    (n, 4, 3) float32
        World vectors as long as their volume fraction, and zero where a voxel has fewer.
    """

    def map_blocks(function: Callable[[np.ndarray], Any]) -> list[Any]:
        parts = blocks(len(signal), _READ_AT_ONCE) or [(0, 0)]
        return thread_map(lambda block: function(signal[slice(*block)]), parts, threads)

    return _fit(map_blocks, gradients, noise, response, threads)


def fit_peaks_in(
    dwi: Series,
    gradients: GradientTable,
    noise: float,
    mask: np.ndarray,
    threads: int = 1,
    smoothing_mm: float = 0.0,
) -> np.ndarray:
    """Fit the peaks in the voxels of a mask, after smoothing among neighbours that are alike."""
    map_blocks = partial(dwi.map_blocks, mask=mask, threads=threads)
    smooth = partial(
        smooth_alike, mask=mask, affine=dwi.grid.affine, width_mm=smoothing_mm, threads=threads
    )
    return _fit(map_blocks, gradients, noise, RESPONSE, threads, smooth if smoothing_mm else None)


def _fit(
    map_blocks: Callable[[Callable[[np.ndarray], Any]], list[Any]],
    gradients: GradientTable,
    noise: float,
    response: tuple[float, float],
    threads: int,
    smooth: Callable[[np.ndarray, float], np.ndarray] | None = None,
) -> np.ndarray:
    axes, weighted = hemisphere(_AXES), gradients[~gradients.is_baseline]
    atoms = fascicle_signal(axes, weighted, *response)
    atoms -= atoms @ shell_averager(weighted)
    left, strengths, right = np.linalg.svd(atoms, full_matrices=False)
    rank = np.count_nonzero(strengths > 0.01 * strengths[0])
    # Scaled so that the largest singular value is 1, which makes 1 a safe gradient step.
    design = (left[:, :rank] * strengths[:rank] / strengths[0]).astype(np.float32)

    def project(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        baseline, measured = attenuation(signal, gradients)
        return baseline, (measured @ right[:rank].T / strengths[0]).astype(np.float32)

    baseline, data = map(np.concatenate, zip(*map_blocks(project), strict=True))
    peaks = np.zeros((len(data), PEAKS, 3), np.float32)
    if not baseline.any():
        return peaks

    relative_noise = noise / np.median(baseline[baseline > 0]) / strengths[0]
    if smooth:
        data, relative_noise = smooth(data, relative_noise), _NOISE_LEFT * relative_noise
    chance = relative_noise * np.linalg.norm(design, axis=1).mean()
    typical = np.quantile((data[:: len(data) // 4096 + 1] @ design.T).max(axis=1), 0.8)
    lasso = max(_SPARSITY * chance, _LEAST_SPARSITY * typical)
    ridge = np.clip(_RIDGE * (chance / max(typical, 1e-30)) ** 2, _LEAST_RIDGE, _MOST_RIDGE)
    deconvolve = sparse_solver(design, lasso, float(ridge))

    def fit_block(block: tuple[int, int]) -> None:
        rows = slice(*block)
        _find_peaks(deconvolve(data[rows]), axes, np.empty(_AXES, np.uint32), peaks[rows])

    thread_map(fit_block, blocks(len(data), _BLOCK), threads)
    return peaks


@lean_kernel
def _find_peaks(fod: np.ndarray, axes: np.ndarray, active: np.ndarray, peaks: np.ndarray) -> None:
    """Take lobes off each FOD, highest first; a peak is its lobe's centre of mass."""
    for voxel in range(len(fod)):
        weights, count, largest = fod[voxel], 0, 0.0
        for axis in range(len(axes)):
            active[count] = axis
            count += weights[axis] > 0
        for peak in range(PEAKS):
            top = active[0]
            for axis in active[:count]:
                top = axis if weights[axis] > weights[top] else top
            centre, mass = row(axes, top), 0.0
            for refinement in range(3):
                moment, mass = (0.0, 0.0, 0.0), 0.0
                for axis in active[:count]:
                    cosine = dot(row(axes, axis), centre)
                    weight = weights[axis] * (abs(cosine) > _LOBE_COSINE)
                    moment, mass = moved(moment, row(axes, axis), weight * cosine), mass + weight
                    if refinement == 2:
                        weights[axis] -= weight
                centre = unit(moment)
            if mass <= _MIN_SHARE * largest:
                break
            largest = max(largest, mass)
            set_row(peaks[voxel], peak, scaled(centre, mass))
