"""The interface for anatomy that is in the DWI's world frame already."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.label_images import tissue_and_odd_labels
from connectome_wf.anatomy.nodes import with_whole_stem
from connectome_wf.anatomy.placement import crop_to_content, share_within
from connectome_wf.anatomy.tissue import tissue_of_mask
from connectome_wf.core.checks import announce
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import InputSpec, Interface
from connectome_wf.io.formats.images import read_labels, read_volume, write_volume
from connectome_wf.io.formats.masks import read_mask
from connectome_wf.quality.alignment import check_coverage
from connectome_wf.quality.labels import check_odd_labels, refuse_blended


class _TakeAnatomyInputs(InputSpec):
    b0 = File(exists=True, mandatory=True, desc="mean b=0 image")
    parcellation = File(exists=True, mandatory=True, xor=["mask"], desc="aparc+aseg")
    mask = File(exists=True, mandatory=True, xor=["parcellation"], desc="the white matter alone")


class _TakeAnatomyOutputs(TraitedSpec):
    parcellation = File(exists=True, desc="aparc+aseg, if it was given")
    tissue = File(exists=True, desc="tissue classes")
    checks = traits.List(traits.Dict, desc="verdicts on the anatomy, for CheckScan")


class TakeAnatomy(Interface):
    """The tissue classes of an aparc+aseg or a white matter mask that needs no registration."""

    input_spec = _TakeAnatomyInputs
    output_spec = _TakeAnatomyOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, outputs, checks, labels = self.inputs, {}, [], None
        if inputs.mask:
            tissue = tissue_of_mask(read_mask(Path(inputs.mask)))
        else:
            (labels,) = crop_to_content([read_labels(inputs.parcellation)])
            outputs["parcellation"] = write_volume(folder / "labels.nii", with_whole_stem(labels))
            refuse_blended(inputs.parcellation, labels)
            tissue, odd = tissue_and_odd_labels(labels)
            checks.append(check_odd_labels(Path(inputs.parcellation).name, odd))
        b0 = read_volume(inputs.b0)
        white = Volume(tissue.data == Tissue.WHITE, tissue.affine)
        if not white.data.any() or not share_within(white, b0):
            raise BadDataError(
                f"{inputs.mask or inputs.parcellation} has no white matter inside the scan. "
                "It must be in the scan's world frame: register it, or add --t1w."
            )
        return outputs | {
            "tissue": write_volume(folder / "tissue.nii", tissue),
            "checks": announce([*checks, check_coverage(tissue, b0, labels)]),
        }
