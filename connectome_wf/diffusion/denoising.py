"""Denoising by Marchenko-Pastur principal components (MP-PCA; Veraart et al. 2016).

Patches overlap by about half and their estimates are averaged (Manjón et al. 2013), which takes
a small fraction of the decompositions that a patch per voxel would.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from connectome_wf.core.compiled import blocks, kernel, thread_map, thread_stream
from connectome_wf.core.progress import report_progress

_SMALLEST_EDGE = 5  # voxels; a patch grows until it has more voxels than the scan has volumes
_GIVEN_BACK_VOXELS = 0.5  # tuned on a simulated brain, where a wider blur lowers r and the area
_VALUES_PER_BLOCK = 2**20


def denoise(dwi: np.ndarray, mask: np.ndarray, threads: int = 1) -> tuple[np.ndarray, float]:
    """Remove noise by MP-PCA (Veraart et al. 2016).

    Parameters
    ----------
    dwi : (X, Y, Z, K) array
        The scan, in any units, before any resampling.
    mask : (X, Y, Z) bool
        Patches without a voxel of it are left as they are.
    threads
        The result is the same on any number.

    Returns
    -------
    denoised : (X, Y, Z, K) float32
        Not negative.
    noise : float
        The standard deviation that the noise had in the mask, in the scan's units.
    """
    count = dwi.shape[3]
    edge = max(_SMALLEST_EDGE, math.ceil(np.cbrt(count + 1)))
    window = tuple(min(edge, length) for length in mask.shape)
    corners = _corners(mask.shape, window)
    inside = sliding_window_view(mask, window)[tuple(corners.T)].mean(axis=(1, 2, 3))
    corners, inside, size = corners[inside > 0], inside[inside > 0], math.prod(window)

    def denoise_block(block: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stack = sliding_window_view(dwi, window, (0, 1, 2))[tuple(corners[slice(*block)].T)]
        return _without_noise(stack.reshape(-1, count, size).transpose(0, 2, 1).astype(float))

    # In Fortran's order, since every later step takes one volume at a time.
    total, weight = np.zeros(dwi.shape, np.float32, "F"), np.zeros(mask.shape, np.float32, "F")
    sigma = np.empty(len(corners))
    pieces = blocks(len(corners), max(1, _VALUES_PER_BLOCK // (size * count)))
    for (start, stop), (clean, ranks, sigmas) in zip(
        pieces, thread_stream(denoise_block, pieces, threads), strict=True
    ):
        patches, sigma[start:stop] = clean.reshape(-1, *window, count), sigmas
        _add_patches(patches, 1 / (1 + ranks), corners[start:stop], total, weight)
        report_progress("denoising", stop / len(corners))
    total /= np.where(weight > 0, weight, 1)[..., None]
    np.copyto(total, dwi, where=weight[..., None] == 0)
    return np.maximum(total, 0, out=total), float(np.median(sigma[inside >= np.median(inside)]))


def give_back_smooth_part(denoised: np.ndarray, dwi: np.ndarray, threads: int = 1) -> None:
    """Smooth what denoising took from a 4D scan, and add that to the result in place.

    The weak components that go with the noise hold part of the signal of crossing fibres, and more
    of it in a noisy scan. That part is smooth in space, and the noise is not (Tukey 1977).
    """

    def give_back(k: int) -> None:
        removed = ndimage.gaussian_filter((dwi[..., k] - denoised[..., k]).T, _GIVEN_BACK_VOXELS).T
        denoised[..., k] = np.maximum(denoised[..., k] + removed * (dwi[..., k] != 0), 0)

    thread_map(give_back, range(dwi.shape[3]), threads)


def _corners(shape: tuple[int, ...], window: tuple[int, ...]) -> np.ndarray:
    """List the ``(n, 3)`` first voxels of windows that cover the grid from edge to edge."""
    along = (
        sorted({*range(0, length - edge, (edge + 1) // 2), length - edge})
        for length, edge in zip(shape, window, strict=True)
    )
    return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 3)


@kernel
def _add_patches(
    patches: np.ndarray,
    shares: np.ndarray,
    corners: np.ndarray,
    total: np.ndarray,
    weight: np.ndarray,
) -> None:
    _, nx, ny, nz, count = patches.shape
    for n in range(len(patches)):
        x, y, z = corners[n, 0], corners[n, 1], corners[n, 2]
        for i, j, k in np.ndindex(nx, ny, nz):
            weight[x + i, y + j, z + k] += shares[n]
        for volume, k, j, i in np.ndindex(count, nz, ny, nx):
            total[x + i, y + j, z + k, volume] += shares[n] * patches[n, i, j, k, volume]


def _without_noise(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split each ``(voxels, volumes)`` matrix by PCA; return its signal, rank and σ.

    The p smallest eigenvalues are noise while their range fits the Marchenko-Pastur law,
    4σ²√γ, at the σ² that their mean gives. γ is that of Cordero-Grande et al. (2019).
    """
    means = patches.mean(axis=1, keepdims=True)
    centred = patches - means
    short, long = sorted([patches.shape[1] - 1, patches.shape[2]])
    values, vectors = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)
    values, vectors = np.maximum(values[:, -short:], 0), vectors[:, :, -short:]
    p = np.arange(1, short + 1)
    freedom = long - (short - p)
    mean = np.cumsum(values, axis=1) / p
    fits = (values - values[:, :1]) / (4 * np.sqrt(p / freedom)) <= mean
    noisy = short - np.argmax(fits[:, ::-1], axis=1)
    kept = vectors * (p > noisy[:, None])[:, None, :]
    variance = mean[np.arange(len(mean)), noisy - 1] / freedom[noisy - 1]
    return centred @ kept @ kept.transpose(0, 2, 1) + means, short - noisy, np.sqrt(variance)
