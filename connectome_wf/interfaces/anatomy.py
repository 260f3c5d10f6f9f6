"""Interfaces that bring the anatomy into the DWI's world frame."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.alignment import align
from connectome_wf.anatomy.islands import without_islands
from connectome_wf.anatomy.label_images import left_to_right, tissue_and_odd_labels
from connectome_wf.anatomy.lesions import LESION_LABEL, painted
from connectome_wf.anatomy.nodes import with_whole_stem
from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.core.checks import Check, announce
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.bids.drawn_masks import read_drawn_mask
from connectome_wf.io.bids.freesurfer import read_brain
from connectome_wf.io.formats.images import read_header, read_labels, read_volume, write_volume
from connectome_wf.io.formats.transforms import write_itk_transform
from connectome_wf.quality import labels as label_checks
from connectome_wf.quality.alignment import check_alignment, check_coverage
from connectome_wf.quality.lesions import check_given_lesion, check_wholeness


class _PlaceAnatomyInputs(ThreadedInputSpec):
    b0 = File(exists=True, mandatory=True, desc="mean b=0 image")
    # These need not exist while the workflow is built: recon-all may be about to make them.
    brain = File(mandatory=True, desc="skull-stripped T1w")
    parcellation = File(mandatory=True, desc="aparc+aseg, in the T1w's world frame")
    checks = traits.List(traits.Dict, usedefault=True, hash_files=False, desc="earlier verdicts")
    remedy = traits.Str(hash_files=False, desc="for distortion, if its correction was asked for")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")
    lesion = File(exists=True, desc="a mask in the T1w's frame: tracked through, not registered")
    lesion_on = traits.List(File(exists=True), usedefault=True, desc="or in these images' frame")


class _PlaceAnatomyOutputs(TraitedSpec):
    transform = File(exists=True, desc="from the T1w to the DWI, in ITK's format")
    brain = File(exists=True, desc="the T1w")
    parcellation = File(exists=True, desc="aparc+aseg")
    tissue = File(exists=True, desc="tissue classes")
    lesion = File(exists=True, desc="the mask, if one was given")
    checks = traits.List(traits.Dict, desc="verdicts on the anatomy and its fit, for CheckScan")


class PlaceAnatomy(Interface):
    """Register the T1w to the b=0 image, and move it and its labels into the DWI's world frame.

    Images are cropped and get a new affine; they are never resampled.
    """

    input_spec = _PlaceAnatomyInputs
    output_spec = _PlaceAnatomyOutputs

    def estimate_memory_gb(self) -> float:
        paths = self.inputs.brain, self.inputs.parcellation
        return 0.2 + 2 * sum(read_header(path).float32_gb for path in paths)

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, name = self.inputs, Path(self.inputs.parcellation).name
        b0 = read_volume(inputs.b0)
        brain, given = crop_to_content([read_brain(inputs.brain), read_labels(inputs.parcellation)])
        label_checks.refuse_blended(inputs.parcellation, given)
        given = without_islands(given)
        labels, across = with_whole_stem(given), left_to_right(given)
        tissue, odd = tissue_and_odd_labels(given)
        if not (tissue.data == np.uint8(Tissue.WHITE)).any():
            raise BadDataError(
                f"{inputs.parcellation} has no white matter (labels 2 and 41). "
                "Give the aparc+aseg of a finished recon-all."
            )
        checks = [
            *map(Check.from_json, inputs.checks),
            label_checks.check_odd_labels(name, odd),
            label_checks.check_labels_on_t1(name, brain, tissue, across),
        ]
        lesion = read_drawn_mask(inputs.lesion, inputs.lesion_on, brain) if inputs.lesion else None
        if lesion:
            checks.append(check_given_lesion(Path(inputs.lesion).name, lesion, given))
            brain, tissue = painted(brain, lesion), painted(tissue, lesion, int(Tissue.WHITE))
            labels = painted(labels, lesion, LESION_LABEL)
        checks += check_wholeness(name, labels, lesion)

        alignment = align(brain, b0, across, inputs.num_threads)
        transform, outputs = alignment.transform, {}
        tissue = moved(tissue, transform)
        checks += check_alignment(alignment, inputs.remedy or "")
        checks.append(check_coverage(tissue, b0, given))
        if lesion:
            outputs["lesion"] = write_volume(folder / "lesion.nii.gz", moved(lesion, transform))
        return outputs | {
            "checks": announce(checks),
            "transform": write_itk_transform(folder / "t1w_to_dwi.txt", transform),
            "brain": write_volume(folder / "brain.nii", moved(brain, transform)),
            "tissue": write_volume(folder / "tissue.nii", tissue),
            "parcellation": write_labels(folder / "labels.nii", moved(labels, transform)),
        }


def write_labels(path: Path, labels: Volume) -> Path:
    """Write a label image in 16 bits, or in 32 if its ids need them."""
    fits = int(labels.data.min()) >= -(2**15) and int(labels.data.max()) < 2**15
    data = labels.data.astype(np.int16 if fits else np.int32)
    return write_volume(path, Volume(data, labels.affine))
