"""The repairs that every scan gets, in their order, with one volume in memory at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, starmap
from typing import Any

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.diffusion.cleaning import misplaced_baselines
from connectome_wf.diffusion.dropout import Dropout, find_dropout
from connectome_wf.diffusion.faults import (
    clipped_shares,
    copied_volumes,
    unwrapped,
    wrapping_period,
)
from connectome_wf.diffusion.floor import NoiseFloor, find_floor
from connectome_wf.diffusion.gain import Gains, estimate_gains, sampled_signal, sound_signal
from connectome_wf.diffusion.noise import noise_level
from connectome_wf.diffusion.outliers import Outliers, find_outliers
from connectome_wf.diffusion.preparation import PreparedDwi, survey_dwi
from connectome_wf.diffusion.tensor import tensor_volumes
from connectome_wf.errors import BadDataError

_MOST_LEFT_OUT = 1 / 3  # heuristic: the share of its gradients that a scan can do without
_LEAST_FLOOR = 0.025  # heuristic: a scan that is not denoised keeps a floor of a smaller share

Volumes = Callable[[], Iterator[np.ndarray]]
"""Gives a scan's 3D volumes anew at each call, as arrays that may be changed."""
Store = Callable[[Iterable[np.ndarray], int, PreparedDwi], Series]
"""Keeps so many volumes, in place of any earlier ones."""


@dataclass(frozen=True)
class Repaired:
    """A scan after its repairs, and what they found.

    ``wrap_period`` was added to the negative values, or is 0. The ``copies`` and the ``odd``
    volumes, whose brightness contradicts the table, are numbered as in the input. They were
    ``left_out`` if the others suffice. ``misplaced`` volumes look like the other kind, b=0 or not.
    ``clipped`` is from ``clipped_shares``.
    """

    dwi: Series
    gradients: GradientTable
    survey: PreparedDwi
    dropout: Dropout
    gains: Gains
    copies: np.ndarray
    odd: np.ndarray
    misplaced: np.ndarray
    clipped: tuple[float, float]
    left_out: bool = False
    wrap_period: float = 0.0
    outliers: Outliers | None = None
    floor: NoiseFloor | None = None

    def describe(self) -> dict[str, Any]:
        """Make a quality file's entries for the repairs that were not left to a later step."""
        entries = {"NoiseFloor": self.floor.describe()} if self.floor else {}
        if self.outliers:
            entries |= {"Dropout": self.dropout.describe(), "Outliers": self.outliers.describe()}
        return entries


def repair_scan(
    read: Volumes,
    store: Store,
    gradients: GradientTable,
    mask: np.ndarray | None = None,
    *,
    before_motion: bool = False,
    before_denoising: bool = False,
    threads: int = 1,
) -> Repaired:
    """Restore a scan's values, leave out its useless volumes, and even out its gain.

    Outliers are replaced too, unless that waits for the correction of motion, and a high noise
    floor is removed, unless that waits for denoising.
    """
    survey = survey_dwi(read(), gradients, mask)
    if period := wrapping_period(read(), survey.sums.lowest, survey.sums.highest):
        read = _then(read, partial(map, partial(unwrapped, period=period)))
        survey = survey_dwi(read(), gradients, mask)
    scan = _examined(read, store, gradients, survey)
    if (kept := _volumes_to_keep(scan)) is not None:
        read, gradients = _then(read, lambda each: compress(each, kept)), gradients[kept]
        rest = _examined(read, store, gradients, survey_dwi(read(), gradients, mask))
        scan = replace(rest, copies=scan.copies, odd=scan.odd, left_out=True)
    scan, clean = replace(scan, wrap_period=period), _then(read, scan.survey.repaired)

    def changed() -> Repaired:
        survey = scan.survey.with_b0_of(clean(), gradients)
        dwi = store(clean(), len(gradients), survey)
        return replace(scan, dwi=dwi, survey=survey)

    if scan.gains.worth_removing:
        factors, divided = scan.gains.factors, partial(np.divide, dtype=np.float32)
        clean = _then(clean, lambda each: map(divided, each, factors))
        scan = changed()
    if not before_motion:
        slices = scan.dropout.axis, scan.dropout.lost
        outliers = find_outliers(scan.dwi, gradients, scan.survey.mask, *slices, threads)
        scan = replace(scan, outliers=outliers)
        if outliers.replacements:
            clean = _then(clean, lambda each: starmap(outliers.replaced, enumerate(each)))
            scan = changed()
    if not before_denoising and (floor := _high_floor(scan, threads)):
        clean = _then(clean, partial(map, floor.removed_from))
        scan = replace(changed(), floor=floor)
    return scan


def _then(read: Volumes, step: Callable[[Iterator[np.ndarray]], Iterator[np.ndarray]]) -> Volumes:
    return lambda: step(read())


def _examined(
    read: Volumes, store: Store, gradients: GradientTable, survey: PreparedDwi
) -> Repaired:
    dwi = store(survey.repaired(read()), len(gradients), survey)
    dropout = find_dropout(dwi, gradients, survey.mask)
    sound = sound_signal(dwi, gradients, survey.mask, dropout)
    gains = estimate_gains(sound, gradients)
    levels = sound.mean(axis=0, dtype=float) / (gains.factors if gains.worth_removing else 1)
    signal = sampled_signal(dwi, survey.mask)
    copies, clipped = copied_volumes(signal, gradients), clipped_shares(signal, gradients)
    misplaced = np.flatnonzero(misplaced_baselines(levels, gradients))
    odd = np.setdiff1d(np.array(gains.outliers, int), copies)
    return Repaired(dwi, gradients, survey, dropout, gains, copies, odd, misplaced, clipped)


def _volumes_to_keep(scan: Repaired) -> np.ndarray | None:
    """Flag the usable volumes; None if all are, or if those alone would not do."""
    kept, weighted = np.ones(len(scan.gradients), bool), ~scan.gradients.is_baseline
    kept[scan.copies] = kept[scan.odd] = False
    # A b=0 volume in the wrong place means that the table is in another order.
    if kept.all() or len(np.setdiff1d(scan.misplaced, scan.copies)):
        return None
    # Of two b=0 volumes that disagree, either may be the wrong one.
    if not weighted[scan.odd].all() and kept[~weighted].sum() < 2:
        return None
    vectors = (scan.gradients.bvals[:, None] * scan.gradients.directions).round()
    before, after = (len(np.unique(vectors[each], axis=0)) for each in (weighted, weighted & kept))
    if kept[~weighted].any() and after >= (1 - _MOST_LEFT_OUT) * before:
        with suppress(BadDataError):
            tensor_volumes(scan.gradients[kept])
            return kept
    return None


def _high_floor(scan: Repaired, threads: int) -> NoiseFloor | None:
    affine = scan.dwi.grid.affine
    if find_floor(scan.survey, affine, 0.0, raw=False).share < _LEAST_FLOOR:
        return None  # which spares most scans an estimate of their noise
    noise = noise_level(scan.dwi, scan.gradients, scan.survey.mask, threads)
    floor = find_floor(scan.survey, affine, noise, raw=False)
    return floor if floor.share >= _LEAST_FLOOR else None
