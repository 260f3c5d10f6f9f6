"""A robust fit, which replaces the values that no arrangement of fibres can give.

Fibres make a signal that is smooth over the directions of a shell. Spikes, ghosts and lost signal
do not, and they spoil a volume, a slice or a patch of one. So in each such part of the brain, the
volumes that the others predict badly are set aside, and the rest predict them (after Chang et al.
2005 and Andersson et al. 2016). The volumes must show the head in one pose.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from connectome_wf.core.compiled import thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.series import Series
from connectome_wf.diffusion.prediction import covariance, volume_groups
from connectome_wf.diffusion.table_fit import core_signal, order_fit

# Tuned on eight real scans, with and without added artefacts. A volume's error must be so many
# times the usual one in the whole brain, in a slice and in a patch: small parts scatter more.
_RATIOS = (1.7, 2.5, 4.0)
_LEAST_ERROR = 0.1  # as a share of the signal nearby
_LARGEST_ERROR = 0.4  # likewise, for a whole volume, which a few bad slices must not condemn
_DARKEST = 0.05  # likewise: the least value whose logarithm is taken
_DOUBTFUL_RATIO = 1.4  # from here up, a volume has no say in what is usual
_PATCH_VOXELS = 7  # on each side
_FEWEST_VOXELS = 25
_FEWEST_VOLUMES = 9  # fewer cannot outvote one of their own
_MOST_SET_ASIDE = 0.4
_STRAY_FIT, _MOST_STRAYS = 0.4, 2  # so many volumes with a plainly wrong vector are outliers too
_SAMPLE = 20_000
_PRIOR = (10.0, 0.15, 0.02), 0.02  # shrinks little: a weaker contrast would read as fewer fibres


@dataclass(frozen=True)
class Outliers:
    """New values by volume, as flat indices into the grid and what belongs there.

    For each volume, ``shares`` is how much of the brain was replaced, and ``order`` its
    ``order_fit`` before that: a wrong table would otherwise pass for outliers.
    """

    replacements: dict[int, tuple[np.ndarray, np.ndarray]]
    shares: np.ndarray
    order: np.ndarray

    def replaced(self, index: int, volume: np.ndarray) -> np.ndarray:
        """Copy the 3D volume with this index as float32, replacing its outliers."""
        volume = np.array(volume, np.float32, order="C")
        if index in self.replacements:
            volume.put(*self.replacements[index])
        return volume

    def describe(self) -> dict[str, Any]:
        """Make the entry ``Outliers`` of a quality file."""
        order = [None if np.isnan(fit) else round(fit, 2) for fit in self.order.tolist()]
        return {"Share": self.shares.round(4).tolist(), "OrderFit": order}


def find_outliers(
    dwi: Series,
    gradients: GradientTable,
    mask: np.ndarray,
    slice_axis: int,
    dropped: np.ndarray,
    threads: int = 1,
) -> Outliers:
    """Find the outlying values within a mask, and predict each from the other volumes of its shell.

    ``dropped`` is ``(slices, K)``, and flags the slices that are already known to be outliers.
    """
    voxels, where = np.argwhere(mask), np.flatnonzero(mask)
    slices = voxels[:, slice_axis]
    across = np.delete(voxels, slice_axis, axis=1) // _PATCH_VOXELS
    patches = across[:, 0] * max(mask.shape) + across[:, 1]
    # At the brain's edge, the least motion looks like an artefact.
    core = ndimage.binary_erosion(mask, iterations=2, border_value=1)[mask]
    by_slice = [np.flatnonzero(slices == index) for index in range(mask.shape[slice_axis])]
    replacements, shares = {}, np.zeros(len(gradients))
    order = order_fit(core_signal(dwi, mask), gradients)
    for group in volume_groups(gradients):
        lost = dropped[:, group]
        if len(group) < _FEWEST_VOLUMES and not lost.any():
            continue
        shell = _Shell(dwi.signal(mask, group), gradients[group], mask, core, order[group])
        jobs = [(rows, patches[rows], known) for rows, known in zip(by_slice, lost, strict=True)]
        flags = np.zeros(shell.signal.shape, bool)
        for rows, found in zip(by_slice, thread_map(shell.repair, jobs, threads), strict=True):
            flags[rows] = found
        for member in np.flatnonzero(flags.any(axis=0)):
            rows, volume = flags[:, member], int(group[member])
            replacements[volume] = where[rows], shell.signal[rows, member]
            shares[volume] = rows.mean()
    return Outliers(replacements, shares, order)


class _Shell:
    """The ``(n, K)`` signal of one shell in a mask, which is repaired in place."""

    def __init__(
        self,
        signal: np.ndarray,
        gradients: GradientTable,
        mask: np.ndarray,
        core: np.ndarray,
        order: np.ndarray,
    ) -> None:
        self.signal, self._core = signal, core
        self._precision = np.linalg.inv(covariance(gradients, *_PRIOR))
        level, inside = np.zeros(mask.shape, np.float32), mask.astype(np.float32)
        level[mask] = signal.mean(axis=1)
        nearby = ndimage.uniform_filter(level, 5)[mask] / ndimage.uniform_filter(inside, 5)[mask]
        # In fluid there may be next to no signal, and then no error matters.
        self._level = np.maximum(nearby, 0.5 * np.median(nearby) + 1e-30)
        sample, strays = fair_sample(len(signal), _SAMPLE), order < _STRAY_FIT
        strays &= strays.sum() <= _MOST_STRAYS
        self._spoilt = self._outlying(sample, strays, _RATIOS[0], _LARGEST_ERROR)

    def repair(self, job: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        """Repair the rows of one slice, given their patches and the volumes known to be lost."""
        rows, patches, lost = job
        in_slice = self._outlying(rows, self._spoilt | lost, _RATIOS[1])
        flags = np.zeros((len(rows), len(lost)), bool)
        for patch in np.unique(patches):
            own = rows[patches == patch]
            flags[patches == patch] = bad = self._outlying(own, in_slice, _RATIOS[2])
            if bad.any() and not bad.all():
                weights, _ = self._predictor(bad)
                predicted = self.signal[np.ix_(own, ~bad)] @ weights
                self.signal[np.ix_(own, bad)] = np.maximum(predicted, 0)
        return flags

    def _predictor(self, bad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find weights that predict the ``bad`` volumes from the rest, and each prediction's sd."""
        variance = np.linalg.inv(self._precision[np.ix_(bad, bad)])
        return -self._precision[np.ix_(~bad, bad)] @ variance, np.sqrt(np.diag(variance))

    def _outlying(
        self, rows: np.ndarray, known: np.ndarray, ratio: float, most: float = np.inf
    ) -> np.ndarray:
        """Flag the volumes that are outliers in these voxels, including the ``known`` ones.

        No voxel's error counts for more than ``most``.
        """
        rows = rows[self._core[rows]]
        if len(rows) < _FEWEST_VOXELS or (~known).sum() < _FEWEST_VOLUMES:
            return known
        signal = self.signal[rows] / self._level[rows, None].astype(float)
        aside, precision = known.copy(), self._precision
        for volume in np.flatnonzero(known).tolist():
            precision = _without(precision, volume)
        # The worst go one by one, since each makes its neighbours on the sphere seem wrong too.
        while True:
            kept = np.flatnonzero(~aside)
            certainty = np.sqrt(np.diag(precision)[kept])
            misses = np.abs(signal @ (precision[:, kept] / certainty**2))
            errors = np.minimum(misses, most).mean(axis=0) * certainty
            # The quantile of 0.4, for which NumPy's own function takes longer than all the rest.
            usual = np.interp(0.4 * (len(kept) - 1), np.arange(len(kept)), np.sort(errors))
            worst = errors.argmax()
            slight = errors[worst] / certainty[worst] < _LEAST_ERROR
            enough = aside.sum() + 1 > _MOST_SET_ASIDE * len(aside)
            if slight or enough or errors[worst] < _DOUBTFUL_RATIO * usual:
                break
            aside[kept[worst]], precision = True, _without(precision, kept[worst])
        if np.array_equal(aside, known):
            return known
        weights, sd = self._predictor(aside)
        # A single bundle's signal is smoother in its logarithm, and that of a crossing as it is.
        logs = np.log(np.maximum(signal[:, ~aside], _DARKEST))
        predictions = np.array([signal[:, ~aside] @ weights, np.exp(logs @ weights)])
        errors = np.minimum(np.abs(signal[:, aside] - predictions), most).mean(axis=1).min(axis=0)
        outlying = known.copy()
        outlying[aside] |= (errors > ratio * usual * sd) & (errors > _LEAST_ERROR)
        return outlying


def _without(precision: np.ndarray, volume: int) -> np.ndarray:
    """Marginalise one volume out of a precision matrix, leaving zeros in its row and column."""
    return precision - np.outer(precision[volume], precision[volume]) / precision[volume, volume]
