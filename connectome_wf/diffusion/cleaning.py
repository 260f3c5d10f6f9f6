"""Making a scan fit to compute on: impossible values, the b=0 image and a mask."""

import numpy as np

from connectome_wf.core.gradients import GradientTable

_HISTOGRAM_BINS = 256
_DIMMEST_TISSUE = 0.25  # white matter at b=0, as a share of the bright class's median
_SMALLEST_PIECE = 0.1  # share of the largest


def repair_values(dwi: np.ndarray, gradients: GradientTable) -> tuple[int, int]:
    """Replace non-finite and negative values in place, and count each kind.

    A non-finite value takes the voxel's mean in its shell: zero would read as fast diffusion
    along that direction, and so invent a fibre.
    """
    non_finite = negative = 0
    for shell in [np.flatnonzero(gradients.is_baseline), *gradients.shells]:
        damaged = np.zeros(dwi.shape[:3], bool, order="F")
        for index in shell:
            volume = dwi[..., index]
            if not (volume.min() >= 0 and volume.max() < np.inf):
                finite = np.isfinite(volume)
                damaged |= ~finite
                below_zero = finite & (volume < 0)
                negative += int(np.count_nonzero(below_zero))
                volume[below_zero] = 0
        where = (*(axis[:, None] for axis in np.nonzero(damaged)), shell)
        values = dwi[where]
        good = np.isfinite(values)
        means = np.sum(values, axis=1, where=good) / np.maximum(good.sum(axis=1), 1)
        dwi[where] = np.where(good, values, means[:, None])
        non_finite += int(np.count_nonzero(~good))
    return non_finite, negative


def mean_volume(dwi: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The mean of the volumes where ``volumes`` is true, without copying them."""
    total = np.zeros_like(dwi[..., 0], np.float32)
    for index in np.flatnonzero(volumes):
        total += dwi[..., index]
    return total / np.float32(np.count_nonzero(volumes))


def brain_mask(b0: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """A generous mask from the mean b=0 and the mean diffusion-weighted image.

    Fluid is bright in the first and tissue in the second. The mask only bounds the fits: the
    anatomy decides where fascicles run, so losing white matter is the one costly mistake.
    """
    from scipy import ndimage

    split = _otsu(b0)
    bright = b0[b0 >= split]
    head = b0 >= min(split, _DIMMEST_TISSUE * float(np.median(bright)))
    head = (head | (weighted > _otsu(weighted))) & (b0 > 0)
    # Eroding first cuts the thin bridges to the scalp and the eyes.
    pieces, count = ndimage.label(ndimage.binary_erosion(head, iterations=2, border_value=1))
    if not count:
        return head
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    core = (sizes >= _SMALLEST_PIECE * sizes.max())[pieces]
    grown = ndimage.binary_dilation(core, iterations=4, mask=head)
    grown = ndimage.binary_dilation(grown)
    # Dark nuclei may open to the outside, but are enclosed in the slices of some axis.
    for axis in range(3):
        in_slice = np.expand_dims(ndimage.generate_binary_structure(2, 1), axis)
        grown = ndimage.binary_fill_holes(grown, in_slice)
    return grown & (b0 > 0)


def misplaced_baselines(dwi: np.ndarray, gradients: GradientTable, mask: np.ndarray) -> np.ndarray:
    """Which volumes contradict their b-value: diffusion weighting can only darken an image."""
    level = np.array([dwi[..., index][mask].mean() for index in range(len(gradients))])
    weighted = gradients.bvals >= min(500, gradients.bvals.max())
    baseline = gradients.is_baseline
    if level[baseline].min() > level[weighted].max() * 1.05:
        return np.zeros(len(gradients), bool)
    midway = (level.max() + np.median(level[weighted])) / 2
    return (baseline & (level < midway)) | (weighted & (level > midway))


def _otsu(image: np.ndarray) -> float:
    """The threshold that best splits the values in two (Otsu 1979), ignoring a bright tail."""
    top = float(np.percentile(image, 99)) or float(image.max()) or 1.0
    counts, edges = np.histogram(np.minimum(image, top), _HISTOGRAM_BINS, (0, top))
    share = np.cumsum(counts) / image.size
    moment = np.cumsum(counts * edges[:-1]) / image.size
    between = (moment[-1] * share - moment) ** 2 / np.maximum(share * (1 - share), 1e-12)
    return float(edges[1 + np.argmax(between[:-1])])
