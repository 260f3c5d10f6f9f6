"""Constrained spherical deconvolution, down to the peaks that tracking follows.

The fibre orientation distribution (FOD) is a non-negative weight on each of a set of axes. Each
shell's mean is taken out of both the signal and the response, so grey matter and CSF, which add
only to that mean, need no response of their own, and one shell is handled like several.
"""

import numpy as np

from connectome_wf.core.compiled import blocks, lean_kernel, thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.vectors import dot, moved, row, scaled, set_row, unit
from connectome_wf.diffusion.fascicle_signal import (
    attenuation,
    fascicle_signal,
    hemisphere,
    shell_averager,
)

PEAKS = 4
AXES = 160
ITERATIONS = 60
RIDGE = 0.002
SPARSITY = 0.01
LOBE_DEG = 22.0
MIN_SHARE = 0.1
_BLOCK = 512


def fit_peaks(
    signal: np.ndarray,
    gradients: GradientTable,
    response: tuple[float, float],
    threads: int = 1,
) -> np.ndarray:
    """Peaks ``(n, 4, 3)`` of ``(n, K)`` signals: world vectors as long as their volume fraction.

    ``response`` is a single fibre's axial and radial diffusivity, in µm²/ms.
    """
    axes = hemisphere(AXES)
    weighted = gradients[~gradients.is_baseline]
    atoms = fascicle_signal(axes, weighted, *response)
    atoms -= atoms @ shell_averager(weighted)
    left, strengths, right = np.linalg.svd(atoms, full_matrices=False)
    rank = np.count_nonzero(strengths > 0.01 * strengths[0])
    # Scaled so that the largest singular value is 1, which makes 1 a safe gradient step.
    design = (left[:, :rank] * strengths[:rank] / strengths[0]).astype(np.float32)
    data = (attenuation(signal, gradients)[1] @ right[:rank].T / strengths[0]).astype(np.float32)
    closeness = np.abs(axes @ axes.T)
    neighbours = np.ascontiguousarray(np.argsort(-closeness, axis=1, kind="stable")[:, 1:7])
    peaks = np.zeros((len(signal), PEAKS, 3), np.float32)

    def fit_block(block: tuple[int, int]) -> None:
        rows = slice(*block)
        fod = _deconvolve(data[rows], design)
        _find_peaks(fod, axes, neighbours, np.cos(np.radians(LOBE_DEG)), MIN_SHARE, peaks[rows])

    thread_map(fit_block, blocks(len(signal), _BLOCK), threads)
    return peaks


def _deconvolve(data: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Non-negative least squares with a small ridge, by FISTA (Beck and Teboulle 2009)."""
    correlation = data @ design.T
    floor = (SPARSITY * correlation.max(axis=1)).astype(np.float32)
    fod, ahead = np.zeros_like(correlation), np.zeros_like(correlation)
    for iteration in range(ITERATIONS):
        np.matmul(data - ahead @ design, design.T, out=correlation)
        _descend(
            fod,
            ahead,
            correlation,
            floor,
            np.float32(1 - RIDGE),
            np.float32(iteration / (iteration + 3)),
        )
    return fod


@lean_kernel
def _descend(
    fod: np.ndarray,
    ahead: np.ndarray,
    descent: np.ndarray,
    floor: np.ndarray,
    shrink: float,
    momentum: float,
) -> None:
    for voxel in range(len(fod)):
        lowest = floor[voxel]
        for axis in range(fod.shape[1]):
            weight = max(shrink * ahead[voxel, axis] + descent[voxel, axis] - lowest, np.float32(0))
            ahead[voxel, axis] = weight + momentum * (weight - fod[voxel, axis])
            fod[voxel, axis] = weight


@lean_kernel
def _find_peaks(
    fod: np.ndarray,
    axes: np.ndarray,
    neighbours: np.ndarray,
    lobe_cos: float,
    min_share: float,
    peaks: np.ndarray,
) -> None:
    """Take lobes off each FOD, highest first; a peak is its lobe's centre of mass."""
    for voxel in range(len(fod)):
        weights, found = fod[voxel], peaks[voxel]
        largest = 0.0
        for peak in range(PEAKS):
            top = 0
            for axis in range(len(axes)):
                if weights[axis] > weights[top]:
                    top = axis
            centre, mass = row(axes, top), 0.0
            for refinement in range(3):
                moment, mass = (0.0, 0.0, 0.0), 0.0
                for axis in range(len(axes)):
                    if weights[axis] > 0:
                        cosine = dot(row(axes, axis), centre)
                        if abs(cosine) > lobe_cos:
                            moment = moved(moment, row(axes, axis), weights[axis] * cosine)
                            mass += weights[axis]
                            if refinement == 2:
                                weights[axis] = 0
                centre = unit(moment)
            if mass <= min_share * largest:
                break
            largest = max(largest, mass)
            set_row(found, peak, scaled(centre, mass))
