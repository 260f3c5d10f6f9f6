"""Repairing negative and non-finite values, and finding the mean b=0 image and a brain mask."""

import numpy as np
from scipy import ndimage

from connectome_wf.core.gradients import GradientTable

_HISTOGRAM_BINS = 256
_DIMMEST_TISSUE = 0.25  # heuristic: white matter at b=0, as a share of the bright class's median
_SMALLEST_PIECE = 0.1  # heuristic: as a share of the largest
_NEARBY, _DIM_SHARE = 0.3, 0.35  # heuristic: shares of the brain's width, and of the level nearby


class ShellSums:
    """Each voxel's sum in every shell, and the impossible values met while adding volumes.

    A negative value counts as zero. A non-finite one takes the voxel's mean in its shell: zero
    would read as fast diffusion along that direction, and so invent a fibre.
    """

    def __init__(self, gradients: GradientTable) -> None:
        self._shells = [np.flatnonzero(gradients.is_baseline), *gradients.shells]
        self._shell_of = {int(k): n for n, shell in enumerate(self._shells) for k in shell}
        self._totals: dict[int, np.ndarray] = {}
        self._missing: dict[int, np.ndarray] = {}
        self.blank: list[int] = []
        self.non_finite = self.negative = 0
        self.lowest = self.highest = 0.0

    def add(self, index: int, volume: np.ndarray) -> None:
        """Add the volume with this index to its shell's sum."""
        shell, finite = self._shell_of[index], np.isfinite(volume)
        if not (volume > 0).any():
            self.blank.append(index)
        self.negative += int(np.count_nonzero(finite & (volume < 0)))
        if missing := int(np.count_nonzero(~finite)):
            self.non_finite += missing
            self._missing[shell] = self._missing.get(shell, np.int16(0)) + ~finite
        self.lowest = min(self.lowest, float(volume.min(initial=0, where=finite)))
        self.highest = max(self.highest, float(volume.max(initial=0, where=finite)))
        volume = np.where(finite, np.maximum(volume, 0), 0)
        if shell not in self._totals:
            self._totals[shell] = np.zeros_like(volume, np.float32)
        np.add(self._totals[shell], volume, self._totals[shell], dtype=np.float32)

    def repair(self, index: int, volume: np.ndarray) -> np.ndarray:
        """Replace the impossible values of a volume that was added, in place."""
        if not (finite := np.isfinite(volume)).all():
            np.copyto(volume, self._mean(self._shell_of[index]), where=~finite)
        return np.maximum(volume, 0, out=volume)

    def baseline_mean(self) -> np.ndarray:
        """Average the repaired b=0 volumes."""
        return self._mean(0)

    def highest_shell_mean(self) -> np.ndarray:
        """Average the repaired volumes with the highest b-value."""
        return self._mean(len(self._shells) - 1)

    def weighted_mean(self) -> np.ndarray:
        """Average the repaired diffusion-weighted volumes."""
        sizes = {shell: len(self._shells[shell]) for shell in range(1, len(self._shells))}
        total = np.zeros_like(self._totals[0])
        for shell, size in sizes.items():
            total += size * self._mean(shell) if shell in self._missing else self._totals[shell]
        return total / np.float32(sum(sizes.values()))

    def _mean(self, shell: int) -> np.ndarray:
        counts = np.maximum(len(self._shells[shell]) - self._missing.get(shell, 0), 1)
        return self._totals[shell] / counts.astype(np.float32)


def brain_mask(b0: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Estimate a generous brain mask from the mean b=0 and the mean diffusion-weighted image.

    Fluid is bright in the first and tissue in the second. The mask only bounds the fits: the
    anatomy decides where fascicles run, so losing white matter is the one costly mistake.
    """
    split = _otsu(b0)
    bright = b0[b0 >= split]
    head = b0 >= min(split, _DIMMEST_TISSUE * float(np.median(bright)))
    head = (head | (weighted > _otsu(weighted))) & (b0 > 0)
    # Eroding first cuts the thin bridges to the scalp and the eyes.
    head = np.ascontiguousarray(head)
    pieces, _ = ndimage.label(ndimage.binary_erosion(head, iterations=2, border_value=1))
    if not pieces.any():
        return head
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    core = (sizes >= _SMALLEST_PIECE * sizes.max())[pieces]
    grown = ndimage.binary_dilation(ndimage.binary_dilation(core, iterations=4, mask=head))
    # Dark nuclei may open to the outside, but are enclosed in the slices of some axis.
    for axis in range(3):
        in_slice = np.expand_dims(ndimage.generate_binary_structure(2, 1), axis)
        grown = ndimage.binary_fill_holes(grown, in_slice)
    return _with_dim_tissue(grown, b0, weighted) & (b0 > 0)


def _with_dim_tissue(mask: np.ndarray, b0: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Add what lies between parts of the mask, and is not far darker than the mask nearby.

    A coil can leave the brain stem, which is furthest from it, darker than the scalp.
    """
    between = np.zeros_like(mask)
    for axis in range(3):
        before = np.maximum.accumulate(mask, axis)
        between |= before & np.flip(np.maximum.accumulate(np.flip(mask, axis), axis), axis)
    size = int(_NEARBY * np.cbrt(mask.sum())) | 1
    near = ndimage.uniform_filter(mask, size, np.float32)
    for image in (b0, weighted):
        between &= image * near > _DIM_SHARE * ndimage.uniform_filter(image * mask, size) + 1e-30
    dim = ndimage.binary_opening(between & (near > 0.01) | mask) & ~mask
    return mask | ndimage.binary_propagation(mask, mask=dim | mask)


def misplaced_baselines(level: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Flag the volumes whose mean level contradicts their b-value: weighting only darkens."""
    weighted = gradients.bvals >= min(500, gradients.bvals.max())
    baseline = gradients.is_baseline
    if level[baseline].min() > level[weighted].max() * 1.05:
        return np.zeros(len(gradients), bool)
    midway = (level.max() + np.median(level[weighted])) / 2
    return (baseline & (level < midway)) | (weighted & (level > midway))


def _otsu(image: np.ndarray) -> float:
    """Find Otsu's (1979) threshold, ignoring a bright tail."""
    top = float(np.percentile(image, 99)) or float(image.max()) or 1.0
    counts, edges = np.histogram(np.minimum(image, top), _HISTOGRAM_BINS, (0, top))
    share = np.cumsum(counts) / image.size
    moment = np.cumsum(counts * edges[:-1]) / image.size
    between = (moment[-1] * share - moment) ** 2 / np.maximum(share * (1 - share), 1e-12)
    return float(edges[1 + np.argmax(between[:-1])])
