"""Interfaces that turn a scan as it was stored into one fit to compute on."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec

from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.preparation import prepare_dwi
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import InputSpec, Interface
from connectome_wf.io.derivatives import write_json
from connectome_wf.io.dwi import check_dwi, read_dwi
from connectome_wf.io.gradients import write_world_gradients
from connectome_wf.io.images import read_header, read_volume, write_volume

_log = logging.getLogger(__name__)


class _LoadDwiInputs(InputSpec):
    dwi = File(exists=True, mandatory=True, desc="4D diffusion image")
    tables = InputMultiObject(File(exists=True), mandatory=True, desc=".bval and .bvec, or one .b")
    mask = File(exists=True, desc="brain mask on the same grid; estimated if not given")


class _LoadDwiOutputs(TraitedSpec):
    dwi = File(exists=True, desc="float32, finite and not negative")
    gradients = File(exists=True, desc="directions in world axes, and b-values (.b)")
    b0 = File(exists=True, desc="mean of the b=0 volumes")
    mask = File(exists=True, desc="brain mask")
    quality = File(exists=True, desc="the protocol and what was repaired (.json)")


class LoadDwi(Interface):
    """Read a scan, put its gradients in world axes, repair impossible values and mask it."""

    input_spec = _LoadDwiInputs
    output_spec = _LoadDwiOutputs

    def estimate_memory_gb(self) -> float:
        return 2.5 * read_header(self.inputs.dwi).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        image = Path(self.inputs.dwi)
        mask = Path(self.inputs.mask) if self.inputs.mask else None
        protocol = check_dwi(image, [Path(table) for table in self.inputs.tables], mask)
        dwi, gradients = read_dwi(image, protocol), protocol.gradients
        try:
            scan = prepare_dwi(dwi, gradients, read_volume(mask).data > 0.5 if mask else None)
        except BadDataError as error:
            raise BadDataError(f"{image}: {error}") from None
        notes = [*read_header(image).notes, *protocol.notes, *scan.notes]
        for note in notes:
            _log.warning("%s: %s.", image.name, note)
        quality = {
            "volumes": len(gradients),
            "baselines": int(gradients.is_baseline.sum()),
            "shells": [round(float(gradients.bvals[shell].mean())) for shell in gradients.shells],
            "voxel_size_mm": np.round(dwi.voxel_size, 3).tolist(),
            "notes": notes,
        }
        write_json(folder / "quality.json", quality)
        return {
            "dwi": write_volume(folder / "dwi.nii", dwi),
            "gradients": write_world_gradients(folder / "dwi.b", gradients),
            "b0": write_volume(folder / "b0.nii", Volume(scan.b0, dwi.affine)),
            "mask": write_volume(folder / "mask.nii", Volume(scan.mask, dwi.affine)),
            "quality": folder / "quality.json",
        }
