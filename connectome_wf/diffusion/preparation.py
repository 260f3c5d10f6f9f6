"""Surveying and repairing a scan one volume at a time, so that it need not be in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import ndimage

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import name_volumes
from connectome_wf.diffusion.cleaning import ShellSums, brain_mask
from connectome_wf.errors import BadDataError

_MARGIN_MM = 4.0  # heuristic: kept around the mask


@dataclass(frozen=True)
class PreparedDwi:
    """The mean ``b0`` and the ``mask`` of a scan, ``notes`` for the user, and its ``sums``."""

    b0: np.ndarray
    mask: np.ndarray
    notes: tuple[str, ...]
    sums: ShellSums
    mask_was_given: bool

    def repaired(self, volumes: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the surveyed volumes, with impossible values replaced in place."""
        return (self.sums.repair(index, volume) for index, volume in enumerate(volumes))

    def with_b0_of(self, volumes: Iterable[np.ndarray], gradients: GradientTable) -> "PreparedDwi":
        """Copy the survey, with the b=0 image of these volumes."""
        baselines = compress(volumes, gradients.is_baseline)
        total = sum(baselines, np.zeros(self.b0.shape, np.float32))
        return replace(self, b0=total / np.float32(gradients.is_baseline.sum()))

    def surroundings(self, affine: np.ndarray) -> Volume:
        """Dilate the mask by a margin, since the anatomy may lead later stages beyond it."""
        near = self.mask.copy()
        if self.mask_was_given:
            near |= brain_mask(self.b0, self.sums.weighted_mean())
        reach = np.maximum(np.rint(_MARGIN_MM / Volume(near, affine).voxel_size), 1).astype(int)
        return Volume(ndimage.maximum_filter(near, 2 * reach + 1), affine)


def survey_dwi(
    volumes: Iterable[np.ndarray], gradients: GradientTable, mask: np.ndarray | None = None
) -> PreparedDwi:
    """Find the b=0 image, the mask and the impossible values, in one pass over the volumes."""
    sums = ShellSums(gradients)
    for index, volume in enumerate(volumes):
        sums.add(index, volume)
    if sums.blank:
        raise BadDataError(
            f"there is no signal in {name_volumes(sums.blank)}. "
            "Convert the scan again, or remove them from the image and its tables."
        )
    notes = []
    if count := sums.non_finite:
        notes.append(f"{count:,} NaN or infinite values took their voxel's mean in the shell")
    if sums.negative:
        notes.append(f"{sums.negative:,} negative values were set to zero")
    b0, given = sums.baseline_mean(), mask is not None
    if mask is None:
        mask = brain_mask(b0, sums.weighted_mean())
    if not mask.any():
        raise BadDataError("its brain mask is empty. Correct the mask, or remove it.")
    return PreparedDwi(b0, mask, tuple(notes), sums, given)


def prepare_dwi(
    dwi: Volume, gradients: GradientTable, mask: np.ndarray | None = None
) -> PreparedDwi:
    """Repair a float32 scan in place."""
    volumes = np.moveaxis(dwi.data, 3, 0)
    scan = survey_dwi(volumes, gradients, mask)
    for index, volume in enumerate(volumes):
        scan.sums.repair(index, volume)
    return scan
