"""A scan that was handed over as arrays, checked and repaired as a file's would be."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume, voxel_axes
from connectome_wf.core.wording import name_volumes
from connectome_wf.diffusion.gradient_check import check_gradients
from connectome_wf.diffusion.preparation import PreparedDwi, prepare_dwi
from connectome_wf.diffusion.repairs import Repaired, repair_scan
from connectome_wf.diffusion.table_fit import (
    contradicted_b_value,
    core_signal,
    misplaced_directions,
)
from connectome_wf.diffusion.tensor import tensor_volumes
from connectome_wf.errors import BadDataError

_WORLD_AXES = "Directions must be in world axes; connectome_wf.io.read_scan converts a .bvec."

_log = logging.getLogger(__name__)


def repaired_copy(
    dwi: Volume, gradients: GradientTable, mask: np.ndarray | None = None
) -> tuple[Volume, PreparedDwi]:
    """Check a scan's shape, and copy it as float32 with impossible values replaced."""
    _check_fit(dwi, gradients)
    if mask is not None and np.shape(mask) != dwi.shape:
        raise BadDataError(f"mask has shape {np.shape(mask)}. Give one of shape {dwi.shape}.")
    copy = Volume(np.array(dwi.data, np.float32, order="F"), np.asarray(dwi.affine, float))
    try:
        scan = prepare_dwi(copy, gradients, None if mask is None else np.asarray(mask) > 0)
    except BadDataError as error:
        raise BadDataError(f"dwi: {error}") from None
    for note in scan.notes:
        _log.warning("dwi: %s.", note)
    return copy, scan


def clean_copy(dwi: Volume, gradients: GradientTable) -> tuple[Series, GradientTable, np.ndarray]:
    """Repair a scan and its table, and find its brain mask. Each repair is logged as a warning."""
    _check_fit(dwi, gradients)
    affine = np.asarray(dwi.affine, float)

    def store(volumes: Iterable[np.ndarray], count: int, survey: PreparedDwi) -> Series:
        data = np.empty((*dwi.shape, count), np.float32, order="F")
        for index, volume in enumerate(volumes):
            data[..., index] = volume
        return Series.of(Volume(data, affine))

    def read() -> Iterator[np.ndarray]:
        return (np.array(volume, np.float32) for volume in np.moveaxis(dwi.data, 3, 0))

    try:
        scan = repair_scan(read, store, gradients)
    except BadDataError as error:
        raise BadDataError(f"dwi: {error}") from None
    _refuse_another_table(scan)
    axes = check_gradients(scan.dwi, scan.gradients, scan.survey.mask, voxel_axes(affine))
    if axes.suggestion and not axes.decided:
        raise BadDataError(f"The gradients look flipped, swapped or turned. {_WORLD_AXES}")
    for repair in _repairs_of(scan):
        _log.warning("dwi: %s.", repair)
    if axes.suggestion:
        _log.warning("The gradients were put right by %s. %s", axes.suggestion, _WORLD_AXES)
    return scan.dwi, axes.applied_to(scan.gradients), scan.survey.mask


def _refuse_another_table(scan: Repaired) -> None:
    assert scan.outliers
    wrong = [*scan.misplaced, *([] if scan.left_out else [*scan.copies, *scan.odd])]
    wrong += list(misplaced_directions(scan.outliers.order, scan.outliers.shares, aligned=False))
    if wrong:
        raise BadDataError(
            f"dwi: the signal of {name_volumes(np.unique(wrong))} contradicts the gradients. "
            "Check that they are in the order of the image."
        )
    if reason := contradicted_b_value(core_signal(scan.dwi, scan.survey.mask), scan.gradients):
        raise BadDataError(f"The b-values do not match the signal: {reason}. Give them in s/mm².")


def _repairs_of(scan: Repaired) -> Iterator[str]:
    yield from scan.survey.notes
    if scan.wrap_period:
        yield "its brightest values had wrapped around to negative ones, and were restored"
    if scan.left_out:
        yield f"{name_volumes(np.union1d(scan.copies, scan.odd))} had to be left out"
    if scan.gains.worth_removing:
        yield f"its gain changes by {scan.gains.change:.0%}, and was evened out"
    if count := int(scan.dropout.lost.sum()):
        yield f"signal dropped out in {count} of its slices, which were replaced"


def _check_fit(dwi: Volume, gradients: GradientTable) -> None:
    if not isinstance(dwi, Volume):
        raise TypeError("dwi must be a Volume. Make one with Volume(data, affine).")
    if not isinstance(gradients, GradientTable):
        raise TypeError(
            "gradients must be a connectome_wf.core.GradientTable. "
            "Convert DIPY's with GradientTable.from_dipy(table, affine)."
        )
    count = len(gradients)
    if dwi.data.shape[3:] != (count,) or gradients.directions.shape != (count, 3):
        raise BadDataError(
            f"dwi has shape {dwi.data.shape} and the directions {gradients.directions.shape}. "
            f"For {count} b-values, give (X, Y, Z, {count}) and ({count}, 3)."
        )
    lengths = np.linalg.norm(gradients.directions[~gradients.is_baseline], axis=1)
    if not np.allclose(lengths, 1, atol=0.01):
        raise BadDataError("The gradients' directions are not of unit length. Normalise them.")
    tensor_volumes(gradients)
