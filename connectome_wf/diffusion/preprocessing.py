"""The preprocessing steps, in their order, on arrays."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.bias import coil_gain
from connectome_wf.diffusion.correction import Run, match_run, no_motion
from connectome_wf.diffusion.denoising import denoise, give_back_smooth_part
from connectome_wf.diffusion.distortion.estimation import estimate_shift
from connectome_wf.diffusion.distortion.sources import (
    DistortionSource,
    UndistortedAnatomy,
    UnusableSourceError,
)
from connectome_wf.diffusion.dropout_repair import motion_and_dropout
from connectome_wf.diffusion.faults import noise_roughness
from connectome_wf.diffusion.floor import find_floor
from connectome_wf.diffusion.gibbs import remove_ringing
from connectome_wf.diffusion.in_memory import repaired_copy
from connectome_wf.diffusion.motion import describe_motion
from connectome_wf.diffusion.outliers import find_outliers
from connectome_wf.diffusion.preparation import PreparedDwi, prepare_dwi
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.settings.inputs import PREPROCESSING_STEPS


class EarlierRuns(NamedTuple):
    """Preprocessed runs to append a scan to.

    Their 3D ``volumes`` are read once, in the order of their ``gradients``. ``b0`` is their mean
    b=0 image, ``mask`` the brain on its grid, and ``noise`` their σ before any denoising.
    """

    volumes: Iterable[np.ndarray]
    gradients: GradientTable
    b0: Volume
    mask: np.ndarray
    noise: float | None = None


@dataclass(frozen=True)
class Preprocessed:
    """The result of `preprocess`.

    Parameters
    ----------
    dwi, gradients : Volume (X, Y, Z, K) and GradientTable
        The corrected scan, and its gradients as they turned with the head.
    survey, b0_before
        The new ``b0`` and ``mask`` as arrays, and the mean b=0 image before any step.
    noise, shift, coil : float, Volume and Volume
        σ before denoising, the distortion in mm, and the coil's gain; None without its step.
    figures : dict
        Any of ``Denoising``, ``NoiseFloor``, ``Motion``, ``Dropout``, ``Outliers``, ``Distortion``
        and ``Merge``, as in the quality file.
    """

    dwi: Volume
    gradients: GradientTable
    survey: PreparedDwi
    b0_before: Volume
    noise: float | None
    shift: Volume | None
    coil: Volume | None
    figures: dict[str, dict[str, Any]]


def preprocess(
    dwi: Volume,
    gradients: GradientTable,
    steps: Collection[str] = ("denoise", "motion"),
    *,
    mask: np.ndarray | None = None,
    phase_axis: int | None = None,
    slice_axis: int | None = None,
    distortion: DistortionSource | None = None,
    earlier: EarlierRuns | None = None,
    overwrite: bool = False,
    threads: int = 1,
    anatomy: UndistortedAnatomy | None = None,
) -> Preprocessed:
    """Denoise a scan and correct its artefacts, with a single interpolation.

    The steps follow Veraart et al. (2016), Kellner et al. (2016), Andersson et al. (2003, 2016)
    and Van Leemput et al. (1999).

    Parameters
    ----------
    dwi : Volume, (X, Y, Z, K)
    gradients : GradientTable, K volumes, in world axes
    steps
        Any of ``denoise``, ``gibbs``, ``motion``, ``distortion`` and ``bias``, run in that order.
        ``denoise`` also removes the noise floor, and ``motion`` replaces dropouts and outliers.
    mask : (X, Y, Z) bool array
        The brain. By default it is estimated.
    phase_axis, slice_axis
        Image axes. By default the one nearest to front-to-back, and that of the thickest voxels.
        A shift along such a guess is kept only if it fits ``anatomy`` clearly better than none.
    distortion : ReverseB0, MeasuredShift or UndistortedAnatomy
        What the step of that name works from.
    earlier
        Runs to align this one to. The result then holds them too, on their grid.
    overwrite
        Use ``dwi`` as working memory. It must be float32, finite and not negative.
    threads
        The result is the same on any number.
    anatomy
        The T1w by which ``distortion`` is judged. If another sign or scale, or no correction, fits
        it clearly better, that is used; ``figures["Distortion"]["Scale"]`` then says so.

    Examples
    --------
    >>> from connectome_wf.phantoms import PRESETS, make_phantom
    >>> brain = make_phantom(PRESETS["tiny"])
    >>> preprocess(brain.dwi, brain.gradients, ["denoise"]).dwi.shape == brain.dwi.shape
    True
    """
    if not set(steps) <= set(PREPROCESSING_STEPS):
        raise UsageError(
            f"steps cannot be {steps!r}. List some of {', '.join(PREPROCESSING_STEPS)}."
        )
    if ("distortion" in steps) != (distortion is not None):
        raise UsageError("Give both the step 'distortion' and the argument distortion, or neither.")
    if mask is None or not overwrite:
        dwi, survey = repaired_copy(dwi, gradients, mask)
        mask = survey.mask
    before = replace(dwi, data=dwi.data[..., gradients.is_baseline].mean(axis=3))
    moves, noise, coil = bool({"motion", "distortion"} & set(steps)), None, None
    axis = _front_to_back(dwi) if phase_axis is None else phase_axis

    # These two steps need voxels that no interpolation has mixed.
    figures: dict[str, dict[str, Any]] = {}
    if "denoise" in steps:
        figures["Denoising"] = {"NoiseRoughness": round(noise_roughness(dwi.data, mask), 3)}
        survey = prepare_dwi(dwi, gradients, mask)
        denoised, noise = denoise(dwi.data, mask, threads)
        give_back_smooth_part(denoised, dwi.data, threads)
        dwi, floor = Volume(denoised, dwi.affine), find_floor(survey, dwi.affine, noise, raw=True)
        for k in range(len(gradients)):
            denoised[..., k] = floor.removed_from(denoised[..., k])
        figures["NoiseFloor"] = floor.describe()
        del denoised
    if "gibbs" in steps:
        across = _slice_axis(dwi, phase_axis) if slice_axis is None else slice_axis
        remove_ringing(dwi.data, across, threads)

    run = Run(dwi, gradients, no_motion(len(gradients)), axis)
    if "motion" in steps:
        motion, dropout = motion_and_dropout(dwi, gradients, mask, axis, threads)
        run, figures["Dropout"] = replace(run, motion=motion), dropout.describe()
        figures["Motion"] = describe_motion(run.motion, Volume(mask, dwi.affine))
    if distortion:
        try:
            found, figures["Distortion"] = estimate_shift(
                run, mask, distortion, anatomy, threads, axis_assumed=phase_axis is None
            )
        except BadDataError as error:
            raise UnusableSourceError(f"The distortion source cannot be used: {error}") from error
        run = replace(run, shift=found)
    if earlier:
        dwi, gradients, figures["Merge"] = _appended(earlier, run, threads)
        if noise and earlier.noise:
            levels = [earlier.noise, figures["Merge"]["Gain"] * noise]
            noise = float(np.average(levels, weights=[len(earlier.gradients), len(run.gradients)]))
    elif moves:
        dwi = Volume(np.empty(dwi.data.shape, np.float32, order="F"), dwi.affine)
        gradients = run.resample(dwi, np.eye(4), threads=threads)
    shift, own = run.shift, np.arange(len(gradients))[-len(run.gradients) :]
    del run

    # After a move, the old mask would be that of a smeared or distorted head.
    survey = prepare_dwi(dwi, gradients, None if moves or earlier else mask)
    if "motion" in steps:
        latest = replace(dwi, data=dwi.data[..., own[0] :])
        figures["Outliers"] = _repair(latest, gradients[own], survey.mask, dropout.axis, threads)
        survey = prepare_dwi(dwi, gradients, survey.mask)
    if "bias" in steps:
        b0 = Volume(survey.b0, dwi.affine)
        coil = replace(b0, data=coil_gain(b0, survey.sums.weighted_mean(), survey.mask))
        np.divide(dwi.data, coil.data[..., None], out=dwi.data)
        survey = prepare_dwi(dwi, gradients, survey.mask)
    return Preprocessed(dwi, gradients, survey, before, noise, shift, coil, figures)


def _repair(
    dwi: Volume, gradients: GradientTable, mask: np.ndarray, slice_axis: int, threads: int
) -> dict[str, Any]:
    """Replace the outliers of a run whose volumes are aligned, in place, and describe them."""
    none_lost = np.zeros((mask.shape[slice_axis], len(gradients)), bool)
    outliers = find_outliers(Series.of(dwi), gradients, mask, slice_axis, none_lost, threads)
    for k in outliers.replacements:
        dwi.data[..., k] = outliers.replaced(k, dwi.data[..., k])
    return outliers.describe()


def _appended(
    earlier: EarlierRuns, run: Run, threads: int
) -> tuple[Volume, GradientTable, dict[str, Any]]:
    first, table, own = earlier.b0, earlier.gradients, run.mean(run.gradients.is_baseline)
    pose, gain, agreement = match_run(first, earlier.mask, own, threads)
    data = np.empty((*first.shape, len(table) + len(run.gradients)), np.float32, order="F")
    for index, volume in enumerate(earlier.volumes):
        data[..., index] = volume
    turned = run.resample(replace(first, data=data[..., len(table) :]), pose, gain, threads)
    bvals, directions = [table.bvals, turned.bvals], [table.directions, turned.directions]
    gradients = GradientTable(np.concatenate(bvals), np.concatenate(directions))
    return Volume(data, first.affine), gradients, {"Gain": gain, "Correlation": agreement}


def _front_to_back(dwi: Volume) -> int:
    return int(np.argmax(np.abs(dwi.affine[1, :3]) / dwi.voxel_size))


def _slice_axis(dwi: Volume, phase_axis: int | None) -> int:
    # Converters put slices last, but an image may have been reoriented since.
    axes = [axis for axis in (2, 1, 0) if axis != phase_axis]
    return max(axes, key=lambda axis: (round(dwi.voxel_size[axis], 2), -dwi.shape[axis]))
