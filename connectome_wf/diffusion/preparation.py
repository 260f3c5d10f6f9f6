"""From a scan as it was stored to one that is fit to compute on."""

from dataclasses import dataclass

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import name_volumes
from connectome_wf.diffusion.cleaning import (
    brain_mask,
    mean_volume,
    misplaced_baselines,
    repair_values,
)
from connectome_wf.errors import BadDataError


@dataclass(frozen=True)
class PreparedDwi:
    """The mean ``b0`` and the ``mask`` of a scan, and ``notes`` for the user."""

    b0: np.ndarray
    mask: np.ndarray
    notes: tuple[str, ...]


def prepare_dwi(
    dwi: Volume, gradients: GradientTable, mask: np.ndarray | None = None
) -> PreparedDwi:
    """Repair a float32 scan in place, and check that its voxels fit its b-values."""
    notes = []
    blank = [k for k in range(len(gradients)) if not (dwi.data[..., k] > 0).any()]
    if blank:
        raise BadDataError(
            f"there is no signal in {name_volumes(blank)}. "
            "Convert the scan again, or remove them from the image and its tables."
        )
    non_finite, negative = repair_values(dwi.data, gradients)
    if non_finite:
        notes.append(f"{non_finite:,} NaN or infinite values took their voxel's mean in the shell")
    if negative:
        notes.append(f"{negative:,} negative values were set to zero")
    b0 = mean_volume(dwi.data, gradients.is_baseline)
    if mask is None:
        mask = brain_mask(b0, mean_volume(dwi.data, ~gradients.is_baseline))
    if not mask.any():
        raise BadDataError("its brain mask is empty. Correct the mask, or remove it.")
    if len(misplaced := np.flatnonzero(misplaced_baselines(dwi.data, gradients, mask))):
        notes.append(
            f"the brightness of {name_volumes(misplaced)} contradicts the b-values; check that "
            "the table is in the order of the image"
        )
    return PreparedDwi(b0, mask, tuple(notes))
