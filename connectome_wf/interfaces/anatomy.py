"""Interfaces that bring the anatomy into the DWI's world frame."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.placement import crop_to_content, moved, share_in_view
from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.images import read_header, read_labels, read_volume, write_volume
from connectome_wf.io.transforms import write_itk_transform

_SLAB_COVERAGE = 0.9

_log = logging.getLogger(__name__)


class _PlaceAnatomyInputs(ThreadedInputSpec):
    b0 = File(exists=True, mandatory=True, desc="mean b=0 image")
    brain = File(exists=True, mandatory=True, desc="skull-stripped T1w")
    parcellation = File(exists=True, mandatory=True, desc="aparc+aseg, in the T1w's world frame")
    parcellations = traits.List(
        File(exists=True), usedefault=True, desc="a label image per atlas, in the T1w's world frame"
    )


class _PlaceAnatomyOutputs(TraitedSpec):
    transform = File(exists=True, desc="from the T1w to the DWI, in ITK's format")
    brain = File(exists=True, desc="the T1w")
    parcellation = File(exists=True, desc="aparc+aseg")
    parcellations = traits.List(File(exists=True), desc="a label image per atlas")
    tissue = File(exists=True, desc="tissue classes")


class PlaceAnatomy(Interface):
    """Register the T1w to the b=0 image, and move it and its labels into the DWI's world frame.

    Images are cropped and get a new affine; they are never resampled.
    """

    input_spec = _PlaceAnatomyInputs
    output_spec = _PlaceAnatomyOutputs

    def estimate_memory_gb(self) -> float:
        paths = {self.inputs.brain, self.inputs.parcellation, *self.inputs.parcellations}
        return 0.2 + 1.5 * sum(read_header(path).float32_gb for path in paths)

    def compute(self, folder: Path) -> dict[str, Any]:
        paths = list(dict.fromkeys([self.inputs.parcellation, *self.inputs.parcellations]))
        b0 = read_volume(self.inputs.b0)
        brain, *labels = crop_to_content([read_volume(self.inputs.brain), *map(read_labels, paths)])
        tissue = tissue_classes(labels[0])
        if not (tissue.data == Tissue.WHITE).any():
            raise BadDataError(
                f"{paths[0]} has no white matter (labels 2 and 41). "
                "Give the aparc+aseg of a finished recon-all."
            )
        transform = register_rigid(brain, b0, self.inputs.num_threads)
        tissue = moved(tissue, transform)
        _warn_of_slab(tissue, b0)
        placed = {
            path: write_volume(folder / f"labels-{number}.nii", moved(_compact(image), transform))
            for number, (path, image) in enumerate(zip(paths, labels, strict=True))
        }
        write_itk_transform(folder / "t1w_to_dwi.txt", transform)
        return {
            "transform": folder / "t1w_to_dwi.txt",
            "brain": write_volume(folder / "brain.nii", moved(brain, transform)),
            "tissue": write_volume(folder / "tissue.nii", tissue),
            "parcellation": placed[self.inputs.parcellation],
            "parcellations": [placed[path] for path in self.inputs.parcellations],
        }


def _compact(labels: Volume) -> Volume:
    fits = int(labels.data.min()) >= -(2**15) and int(labels.data.max()) < 2**15
    return Volume(labels.data.astype(np.int16 if fits else np.int32), labels.affine)


def _warn_of_slab(tissue: Volume, b0: Volume) -> None:
    coverage = share_in_view(Volume(tissue.data == Tissue.WHITE, tissue.affine), b0)
    if coverage < _SLAB_COVERAGE:
        _log.warning(
            "The scan covers only %.0f%% of the white matter. Fascicles stop at its edge, and "
            "connections that run outside it are missing from the matrices.",
            100 * coverage,
        )
