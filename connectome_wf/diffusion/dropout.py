"""Finding the slices that lost signal because the head moved while they were encoded.

A slice's mean signal is compared with what the same slice of the other volumes predicts (after
Andersson et al. 2016). Each is judged by itself, so the slices of a multiband shot are all found.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.prediction import predictor, predictors, volume_groups

# Tuned on six real scans, and on simulated ones of 12 and 32 directions.
_LEAST_LOSS = 0.15
_DEVIATIONS = 5.0
_RIM_MM = 8.0  # a head that moves takes its signal out of the outermost slices
_WIDEST_RIM = 0.33  # in brain radii, for an animal's
_FEWEST_VOXELS = 20, 100  # within that range, a tenth of the largest slice

_POOLED_SLICES = 2  # heuristic: on each side, for the scatter of sound slices
_ABRUPT = 0.75  # heuristic: a slice's signal as a share of both its neighbours'
_NORMAL_MAD = 0.6745


@dataclass(frozen=True)
class Dropout:
    """The share of its signal that each slice across ``axis`` lost, as ``(slices, K)``.

    That ``loss`` is 0 in a sound slice, and NaN in one with too little brain to judge.
    """

    axis: int
    loss: np.ndarray

    @property
    def lost(self) -> np.ndarray:
        """Which slices of which volumes dropped out."""
        return self.loss > 0

    @property
    def doubtful(self) -> np.ndarray:
        """Those, and the slices of the same volumes that could not be judged."""
        return self.lost | (np.isnan(self.loss) & self.lost.any(axis=0))

    def describe(self) -> dict[str, Any]:
        """Make the entry ``Dropout`` of a quality file."""
        volumes, slices = np.nonzero(self.lost.T)
        return {
            "Axis": "ijk"[self.axis],
            "Slices": len(self.loss),
            "Judged": int(np.isfinite(self.loss).sum()),
            "Replaced": len(slices),
            "Volume": volumes.tolist(),
            "Slice": slices.tolist(),
            "Loss": self.loss[slices, volumes].round(2).tolist(),
        }


def find_dropout(dwi: Series, gradients: GradientTable, mask: np.ndarray) -> Dropout:
    """Find the dropouts of a scan whose motion is not known.

    Converters put slices last, but an image may have been reoriented since. So the slices are
    taken to lie across another axis if more single slices are dark across that.
    """
    padded = Volume(np.pad(mask, 1, mode="edge"), dwi.grid.affine)
    radius = np.cbrt(mask.sum() * padded.voxel_volume * 3 / (4 * np.pi))
    rim = min(_RIM_MM, _WIDEST_RIM * radius)
    core = ndimage.distance_transform_edt(padded.data, padded.voxel_size) > rim
    core = core[1:-1, 1:-1, 1:-1]
    core = core if 4 * core.sum() > mask.sum() else mask
    voxels, positions = np.argwhere(core), dwi.grid.data[core]
    sums = [np.empty((size, len(dwi))) for size in mask.shape]
    for k in range(len(dwi)):
        values = dwi.rows(positions, np.array([k]))[:, 0]
        for table, slices in zip(sums, voxels.T, strict=True):
            table[:, k] = np.bincount(slices, values, len(table))
    found, evidence = [], []
    for axis, table in enumerate(sums):
        counts = np.bincount(voxels[:, axis], minlength=len(table))[:, None]
        found.append(judge_slices(table / np.maximum(counts, 1), counts, gradients, axis))
        # Motion and eddy currents darken the brain's edge along any axis, but no slice alone.
        shares = table / np.maximum(table.mean(axis=1, keepdims=True), 1e-30)
        alone = shares[1:-1] < _ABRUPT * np.minimum(shares[:-2], shares[2:])
        evidence.append(np.sum((alone & found[-1].lost[1:-1]) * counts[1:-1]))
    return found[max((2, 1, 0), key=evidence.__getitem__)]


def judge_slices(
    levels: np.ndarray, counts: np.ndarray, gradients: GradientTable, axis: int
) -> Dropout:
    """Find the dropouts, from the ``(slices, K)`` mean signals of so many voxels each.

    A volume that is dark as a whole has another gain or b-value, and has no dropout.
    """
    loss = np.full(levels.shape, np.nan)
    fewest = np.clip(0.1 * counts.max(), *_FEWEST_VOXELS)
    for group in volume_groups(gradients):
        enough = np.broadcast_to(counts, levels.shape)[:, group] >= fewest
        typical = np.quantile(levels[:, group], 0.75, axis=1)
        judged = (enough.mean(axis=1) > 0.5) & (typical > 0)
        if len(group) > 1 and judged.any():
            cells, known = np.ix_(judged, group), enough[judged]
            logs = np.log(np.maximum(levels[cells] / typical[judged, None], 0.01))
            loss[cells] = np.where(known, _losses(logs * known, gradients[group]), np.nan)
    return Dropout(axis, loss)


def _losses(logs: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Measure the losses in one shell, from the ``(slices, K)`` logarithms of its signals."""
    # A volume's own level is that of its sound slices, which may be the fewer.
    sound = logs >= np.quantile(logs, 0.8, axis=0) + 2 * np.log1p(-_LEAST_LOSS)
    logs = logs - np.nanmedian(np.where(sound, logs, np.nan), axis=0)
    weights = predictors(gradients)
    fits = [_without_outliers(row, gradients, weights) for row in logs]
    residuals, kept = map(np.array, zip(*fits, strict=True))
    loss = np.zeros(logs.shape)
    for index in np.flatnonzero(~kept.all(axis=1)):
        # Where fibres run one way, as in the brain stem, sound slices are predicted less well.
        near = slice(max(index - _POOLED_SLICES, 0), index + _POOLED_SLICES + 1)
        scatter = np.median(np.abs(residuals[near][kept[near]])) / _NORMAL_MAD
        limit = min(-_DEVIATIONS * scatter, np.log1p(-_LEAST_LOSS))
        lost = ~kept[index] & (residuals[index] < limit)
        loss[index, lost] = -np.expm1(residuals[index, lost])
    return loss


def _without_outliers(
    logs: np.ndarray, gradients: GradientTable, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Predict one slice robustly; return its residuals, and the volumes that were kept.

    The worst go one by one, since each makes its neighbours on the sphere err the other way.
    So a bright spike must go too, though it is no dropout.
    """
    kept, residuals = np.ones(len(logs), bool), logs - weights @ logs
    while 2 * kept.sum() > len(logs) and residuals[kept].min() < np.log1p(-_LEAST_LOSS):
        kept[np.argmax(np.where(kept, np.abs(residuals), 0))] = False
        residuals[kept] = logs[kept] - predictors(gradients[kept]) @ logs[kept]
    for volume in np.flatnonzero(~kept).tolist():
        residuals[volume] = logs[volume] - predictor(gradients, volume, kept) @ logs
    return residuals, kept


def bridged(image: np.ndarray, lost: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate a volume's ``lost`` slices from its others, which share its pose."""
    if not lost.any() or lost.all():
        return image
    image, sound = image.copy(), np.flatnonzero(~lost)
    slices = np.moveaxis(image, axis, 0)
    for index in np.flatnonzero(lost):
        place = np.interp(index, sound, np.arange(len(sound)))
        below, above = sound[int(place)], sound[int(np.ceil(place))]
        slices[index] = (1 - place % 1) * slices[below] + place % 1 * slices[above]
    return image
