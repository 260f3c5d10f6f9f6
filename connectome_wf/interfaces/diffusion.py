"""Interfaces that fit local models to a loaded scan."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.tissue import with_nuclei
from connectome_wf.core.compiled import thread_map
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.csd import fit_peaks_in
from connectome_wf.diffusion.noise import noise_level
from connectome_wf.diffusion.tensor import (
    SCALAR_MAPS,
    fit_tensors_in,
    principal_spread,
    tensor_maps,
    without_deviations,
)
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.formats.deviations import read_deviations
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.formats.images import read_labels, read_volume, write_volume
from connectome_wf.io.work.series import SeriesSize, open_series, series_size
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.seeds import trackable_voxels


class ScanInputs(ThreadedInputSpec):
    dwi = File(exists=True, mandatory=True, desc="4D diffusion image, or LoadDwi's compact one")
    gradients = File(exists=True, mandatory=True, desc="directions in world axes and b-values (.b)")


class ScanInterface(Interface):
    """An interface whose need for memory follows from the size of its input ``dwi``."""

    def estimate_memory_gb(self) -> float:
        return self.memory_gb_for(series_size(self.inputs.dwi)) or 0.0


class _FitTensorInputs(ScanInputs):
    mask = File(exists=True, desc="voxels to fit; by default those brighter than the mean b=0")
    deviations = File(exists=True, desc="the gradients' deviations, as in FSL's grad_dev")


class _FitTensorOutputs(TraitedSpec):
    tensor = File(exists=True, desc="world axes, mm²/s, in the order 11 12 13 22 23 33")
    scalar_maps = traits.Dict(traits.Str, File(exists=True), desc="every scalar map, by name")
    fa = File(exists=True, desc="fractional anisotropy")
    md = File(exists=True, desc="mean diffusivity")
    colorfa = File(exists=True, desc="FA times the principal direction")
    noise = traits.Float(desc="the noise's standard deviation, in the image's units")


class FitTensor(ScanInterface):
    """Fit tensors by weighted least squares, write their maps and estimate the noise."""

    input_spec = _FitTensorInputs
    output_spec = _FitTensorOutputs

    def memory_gb_for(self, size: SeriesSize) -> float:
        deviations = size.grid_gb(36) + size.brain_gb(330) if self.inputs.deviations else 0
        return deviations + size.held_gb + size.grid_gb(45) + size.brain_gb(60 + 0.3 * size.volumes)

    def compute(self, folder: Path) -> dict[str, Any]:
        dwi = open_series(self.inputs.dwi)
        gradients = read_world_gradients(self.inputs.gradients)
        if self.inputs.mask:
            mask = read_volume(self.inputs.mask).data > 0
        else:
            everywhere = np.ones(dwi.grid.shape, bool)
            b0 = dwi.signal(everywhere, gradients.is_baseline).mean(axis=-1)
            mask = (b0 >= b0.mean()).reshape(dwi.grid.shape)
        threads = self.inputs.num_threads
        tensors = fit_tensors_in(dwi, gradients, mask, threads)
        if self.inputs.deviations:
            tensors = without_deviations(tensors, read_deviations(self.inputs.deviations, mask))
        noise = noise_level(dwi, gradients, mask, threads)
        parts = thread_map(tensor_maps, np.array_split(tensors, len(tensors) // 8192 + 1), threads)
        maps = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        files = _write_maps(folder, {"tensor": tensors, **maps}, mask, dwi, threads)
        ports = {name: files[name] for name in ("tensor", "fa", "md", "colorfa")}
        return ports | {"scalar_maps": {name: files[name] for name in SCALAR_MAPS}, "noise": noise}


class _FitOrientationsInputs(ScanInputs):
    noise = traits.Float(desc="the noise's standard deviation; estimated if not given")
    tissue = File(exists=True, mandatory=True, desc="tissue classes in the scan's world frame")
    parcellation = File(exists=True, desc="aparc+aseg on the tissue's grid, to fit the nuclei too")
    smoothing_mm = traits.Float(
        TrackingSettings.csd_smoothing_mm, usedefault=True, desc="the setting csd_smoothing_mm"
    )


class _FitOrientationsOutputs(TraitedSpec):
    peaks = File(exists=True, desc="four world vectors per voxel, as long as their fibre fraction")
    spread = File(exists=True, desc="uncertainty of the tensor's principal direction, in radians")


class FitOrientations(ScanInterface):
    """Fit the CSD peaks, and the uncertainty that ConTrack samples, wherever fascicles can go."""

    input_spec = _FitOrientationsInputs
    output_spec = _FitOrientationsOutputs

    def memory_gb_for(self, size: SeriesSize) -> float:
        return size.held_gb + size.grid_gb(70) + size.brain_gb(180) + 0.06

    def compute(self, folder: Path) -> dict[str, Any]:
        dwi = open_series(self.inputs.dwi)
        gradients = read_world_gradients(self.inputs.gradients)
        labels = read_labels(self.inputs.parcellation) if self.inputs.parcellation else None
        mask = trackable_voxels(with_nuclei(read_volume(self.inputs.tissue), labels), dwi.grid)
        threads = self.inputs.num_threads
        noise = self.inputs.noise or noise_level(dwi, gradients, mask, threads)
        peaks = fit_peaks_in(dwi, gradients, noise, mask, threads, self.inputs.smoothing_mm)
        fitted = {
            "peaks": peaks.reshape(-1, 12),
            "spread": principal_spread(dwi, gradients, mask, threads),
        }
        return _write_maps(folder, fitted, mask, dwi, threads)


def _write_maps(
    folder: Path, maps: dict[str, np.ndarray], mask: np.ndarray, dwi: Series, threads: int
) -> dict[str, Any]:
    def write(name: str) -> Path:
        image = Volume.from_masked(maps[name], mask, dwi.grid.affine, order="F")
        return write_volume(folder / f"{name}.nii", image)

    return dict(zip(maps, thread_map(write, maps, threads), strict=True))
