"""Smoothing that follows the fibres: a bilateral filter (Tomasi and Manduchi 1998)."""

import math

import numpy as np

from connectome_wf.core.compiled import blocks, lean_kernel, thread_map

_BLOCK = 8192
_TENSOR_COMPONENTS = 5
# Tuned on the pairs of scans of docs/measurements/comparability.md. Less leaves noise to be
# tracked in thin tracts, and more blurs the turns into the gyri.
_ALIKE_VARIANCES = 2.0
_FAINT_WIDTH_VOXELS = 1.5


def smooth_alike(
    components: np.ndarray,
    noise: float,
    mask: np.ndarray,
    affine: np.ndarray,
    width_mm: float,
    threads: int = 1,
) -> np.ndarray:
    """Average each voxel of a mask with those of its 26 neighbours that have a similar signal.

    ``components`` (n, R) are the anisotropic signal in an orthonormal basis, the strongest first,
    and each has noise of standard deviation ``noise``. Voxels count as similar if their first five
    components, which describe a tensor, differ by about as much as noise would make them. So a
    noisy scan is smoothed more than a clean one, and neither is smoothed across a clear border.
    """
    offsets = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    distances = np.linalg.norm(offsets @ affine[:3, :3].T, axis=1)
    nearness = np.exp(-0.5 * (distances / width_mm) ** 2)
    padded = np.pad(mask, 1)
    places = np.flatnonzero(padded)
    row_of = np.full(padded.size, -1, np.int32)
    row_of[places] = np.arange(len(places))
    strides = offsets @ [padded.shape[1] * padded.shape[2], padded.shape[2], 1]
    by_chance = 2 * _TENSOR_COMPONENTS * noise**2
    tolerance = max(_ALIKE_VARIANCES * by_chance, 1e-30)
    components = np.ascontiguousarray(components, np.float32)
    smoothed = np.zeros_like(components)

    def smooth_block(block: tuple[int, int]) -> None:
        rows = slice(*block)
        _average(components, row_of, places[rows], strides, nearness, tolerance, smoothed[rows])

    thread_map(smooth_block, blocks(len(places), _BLOCK), threads)
    return smoothed


def smooth_faint(
    components: np.ndarray,
    noise: float,
    mask: np.ndarray,
    affine: np.ndarray,
    faint: float,
    threads: int = 1,
) -> np.ndarray:
    """Smooth only the voxels whose smoothed power is under about ``faint`` times the noise's.

    Weights cannot be negative, so a fit turns the noise of nearly empty voxels into fibres.
    Smoothing the other voxels as well would blur tracts into tissue that no candidate reaches.
    """
    width_mm = _FAINT_WIDTH_VOXELS * abs(np.linalg.det(affine[:3, :3])) ** (1 / 3)
    smoothed = smooth_alike(components, noise, mask, affine, width_mm, threads)
    power = np.square(smoothed[:, :_TENSOR_COMPONENTS]).mean(axis=1, dtype=float) / noise**2
    smoothed -= components
    smoothed *= np.exp(-((power / faint) ** 2))[:, None]
    return components + smoothed


@lean_kernel
def _average(
    components: np.ndarray,
    row_of: np.ndarray,
    places: np.ndarray,
    strides: np.ndarray,
    nearness: np.ndarray,
    tolerance: float,
    smoothed: np.ndarray,
) -> None:
    count = components.shape[1]
    for voxel in range(len(places)):
        own, total = row_of[places[voxel]], 0.0
        for neighbour in range(len(strides)):
            other = row_of[places[voxel] + strides[neighbour]]
            if other < 0:
                continue
            difference = 0.0
            for column in range(min(count, _TENSOR_COMPONENTS)):
                difference += (components[own, column] - components[other, column]) ** 2
            weight = np.float32(nearness[neighbour] * math.exp(-difference / tolerance))
            total += float(weight)
            for column in range(count):
                smoothed[voxel, column] += weight * components[other, column]
        for column in range(count):
            smoothed[voxel, column] /= total
