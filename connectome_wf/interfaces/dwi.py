"""The interface that loads, repairs and checks a scan."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from connectome_wf.core.checks import Check, announce
from connectome_wf.core.gradients import BASELINE_MAX_B, GradientTable
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.gradient_check import GradientCheck, check_gradients
from connectome_wf.diffusion.preparation import PreparedDwi
from connectome_wf.diffusion.repairs import Repaired, repair_scan
from connectome_wf.diffusion.table_fit import (
    contradicted_b_value,
    core_signal,
    misplaced_directions,
    order_fit,
)
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import ThreadedInputSpec
from connectome_wf.interfaces.diffusion import ScanInterface
from connectome_wf.io.formats.dwi import check_dwi, usable_volumes
from connectome_wf.io.formats.gradients import write_world_gradients
from connectome_wf.io.formats.images import read_header, read_volume, write_volume
from connectome_wf.io.results.derivatives import write_json
from connectome_wf.io.work.series import SUFFIX, SeriesSize, open_series, write_series
from connectome_wf.quality.gradients import check_b_values, check_gradient_table
from connectome_wf.quality.record import add_repairs, with_protocol
from connectome_wf.quality.signal import check_reading, check_repairs

COMPACT = "keep only the voxels near the brain, in a file that only this package's interfaces read"


class _LoadDwiInputs(ThreadedInputSpec):
    dwi = File(exists=True, mandatory=True, desc="4D diffusion image")
    tables = InputMultiObject(File(exists=True), mandatory=True, desc=".bval and .bvec, or one .b")
    mask = File(exists=True, desc="brain mask on the same grid; estimated if not given")
    fix_gradients = traits.Bool(True, usedefault=True, desc="repair a flipped or turned table")
    b0_threshold = traits.Float(BASELINE_MAX_B, usedefault=True, desc="the highest b of a baseline")
    compact = traits.Bool(False, usedefault=True, desc=COMPACT)
    before_motion = traits.Bool(False, usedefault=True, desc="that step will replace the outliers")
    before_denoising = traits.Bool(False, usedefault=True, desc="that step will remove the floor")


class CleanScanOutputs(TraitedSpec):
    dwi = File(exists=True, desc="float32, finite and not negative")
    gradients = File(exists=True, desc="directions in world axes, and b-values (.b)")
    b0 = File(exists=True, desc="mean of the b=0 volumes")
    mask = File(exists=True, desc="brain mask")
    quality = File(exists=True, desc="the protocol, the checks and what was done (.json)")


class _LoadDwiOutputs(CleanScanOutputs):
    weighted = File(exists=True, desc="mean of the other volumes, which shows fat")


class LoadDwi(ScanInterface):
    """Read a scan, mask it, and repair and check its values and its gradient table."""

    input_spec = _LoadDwiInputs
    output_spec = _LoadDwiOutputs

    def memory_gb_for(self, size: SeriesSize) -> float:
        outliers = 0 if self.inputs.before_motion else size.brain_gb(60 + 5 * size.volumes)
        return outliers + size.grid_gb(85 + (0 if self.inputs.compact else 4 * size.volumes))

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        image, tables = Path(inputs.dwi), [Path(table) for table in inputs.tables]
        mask = Path(inputs.mask) if inputs.mask else None
        protocol = check_dwi(image, tables, mask, inputs.b0_threshold)
        header = read_header(image)
        stored = folder / ("dwi" + (SUFFIX if inputs.compact else ".nii"))

        def store(volumes: Iterable[np.ndarray], count: int, survey: PreparedDwi) -> Series:
            return open_series(_write_volumes(stored, count, header.affine, volumes, survey))

        try:
            scan = repair_scan(
                partial(usable_volumes, image, protocol),
                store,
                protocol.gradients,
                read_volume(mask).data > 0.5 if mask else None,
                before_motion=inputs.before_motion,
                before_denoising=inputs.before_denoising,
                threads=inputs.num_threads,
            )
        except BadDataError as error:
            if str(image) in str(error):
                raise
            raise BadDataError(f"{image}: {error}") from None
        checks = [*check_reading(image.name, header.notes, protocol.notes)]
        checks += check_repairs(image.name, scan)
        gradients, quality = self._judged(scan, protocol.to_world, checks)
        quality.files = {"Image": image.name, "Table": tables[-1].name}
        add_repairs(quality, scan.describe(), aligned=False)
        announce(quality.checks)
        companions = write_companions(folder, header.affine, gradients, scan.survey, quality)
        mean = Volume(scan.survey.sums.weighted_mean(), header.affine)
        return {"dwi": stored, "weighted": write_volume(folder / "mean.nii", mean)} | companions

    def _judged(
        self, scan: Repaired, to_world: np.ndarray, checks: list[Check]
    ) -> tuple[GradientTable, QualityRecord]:
        """Put the table's axes right, and make the content of the quality file."""
        inputs, gradients, mask = self.inputs, scan.gradients, scan.survey.mask
        names, signal = [Path(table).name for table in inputs.tables], core_signal(scan.dwi, mask)
        axes = check_gradients(scan.dwi, gradients, mask, to_world, inputs.num_threads)
        none_replaced = np.zeros(len(gradients))
        if (
            inputs.before_motion
            and misplaced_directions(
                order_fit(signal, gradients), none_replaced, aligned=False
            ).size
        ):  # strong motion mimics a turned table, so PreprocessDwi judges it afterwards
            axes = GradientCheck("inconclusive", np.eye(3), np.eye(3), 0.0)
        fixed = axes.decided and inputs.fix_gradients
        checks = [
            *checks,
            check_b_values(names[0], contradicted_b_value(signal, gradients)),
            check_gradient_table(axes, names[-1], fixed),
        ]
        told = checks if axes.suggestion else checks[:-1]  # GradientCheck has the verdict
        levels = signal.sum(axis=0, dtype=float)
        quality = QualityRecord(
            voxel_size=np.round(scan.dwi.grid.voxel_size, 3).tolist(),
            brightness=(levels / (levels.max() or 1)).round(3).tolist(),
            gradient_check=axes.describe(fixed),
            notes=[each.text.removesuffix(".") for each in told if each.warned or each.note],
            checks=checks,
        )
        return axes.applied_to(gradients) if fixed else gradients, with_protocol(quality, gradients)


def write_clean_scan(folder: Path, dwi: Volume, scan: PreparedDwi, compact: bool) -> Path:
    """Write a repaired scan that is in memory, in the compact form or else as a NIfTI image."""
    if not compact:
        return write_volume(folder / "dwi.nii", dwi)
    volumes = np.moveaxis(dwi.data, 3, 0)
    return _write_volumes(folder / f"dwi{SUFFIX}", len(volumes), dwi.affine, volumes, scan)


def _write_volumes(
    path: Path, count: int, affine: np.ndarray, volumes: Iterable[np.ndarray], scan: PreparedDwi
) -> Path:
    if path.suffix == SUFFIX:
        return write_series(path, volumes, count, scan.surroundings(affine))
    data = np.empty((*scan.b0.shape, count), np.float32, order="F")
    for index, volume in enumerate(volumes):
        data[..., index] = volume
    return write_volume(path, Volume(data, affine))


def write_companions(
    folder: Path,
    affine: np.ndarray,
    gradients: GradientTable,
    scan: PreparedDwi,
    quality: QualityRecord,
) -> dict[str, Any]:
    """Write every file of ``CleanScanOutputs`` but the scan itself."""
    quality.median_baseline = float(np.median(scan.b0[scan.mask]))
    write_json(folder / "quality.json", quality.as_json())
    return {
        "gradients": write_world_gradients(folder / "dwi.b", gradients),
        "b0": write_volume(folder / "b0.nii", Volume(scan.b0, affine)),
        "mask": write_volume(folder / "mask.nii", Volume(scan.mask, affine)),
        "quality": folder / "quality.json",
    }
