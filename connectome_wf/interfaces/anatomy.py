"""Interfaces that bring the anatomy into the DWI's world frame."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.alignment import align
from connectome_wf.anatomy.atlas_fit import fit_atlas
from connectome_wf.anatomy.label_images import label_sizes, left_to_right, tissue_and_odd_labels
from connectome_wf.anatomy.lesions import LESION_LABEL, painted, with_cavity
from connectome_wf.anatomy.nodes import NodeTable, with_whole_stem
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

_T1W, _SCAN = "FreeSurfer's T1w", "the scan's"


class _PlaceAnatomyInputs(ThreadedInputSpec):
    b0 = File(exists=True, mandatory=True, desc="mean b=0 image")
    # These need not exist while the workflow is built: recon-all may be about to make them.
    brain = File(mandatory=True, desc="skull-stripped T1w")
    parcellation = File(mandatory=True, desc="aparc+aseg, in the T1w's world frame")
    parcellations = traits.List(
        File(), usedefault=True, desc="a label image per atlas, in the T1w's world frame"
    )
    node_tables = traits.List(
        traits.Instance(NodeTable), usedefault=True, hash_files=False, desc="the nodes of each"
    )
    custom = traits.List(
        traits.Str, usedefault=True, desc="those parcellations that may be in the DWI's frame"
    )
    checks = traits.List(traits.Dict, usedefault=True, hash_files=False, desc="earlier verdicts")
    remedy = traits.Str(hash_files=False, desc="for distortion, if its correction was asked for")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")
    lesion = File(exists=True, desc="a mask in the T1w's frame: tracked through, not registered")
    lesion_on = traits.List(File(exists=True), usedefault=True, desc="or in these images' frame")
    md = File(exists=True, desc="mean diffusivity, which shows the lesion's cavity")


class _PlaceAnatomyOutputs(TraitedSpec):
    transform = File(exists=True, desc="from the T1w to the DWI, in ITK's format")
    brain = File(exists=True, desc="the T1w")
    parcellation = File(exists=True, desc="aparc+aseg")
    parcellations = traits.List(File(exists=True), desc="a label image per atlas")
    tissue = File(exists=True, desc="tissue classes")
    checks = traits.List(traits.Dict, desc="verdicts on the anatomy and its fit, for CheckScan")


class PlaceAnatomy(Interface):
    """Register the T1w to the b=0 image, and move it and its labels into the DWI's world frame.

    Images are cropped and get a new affine; they are never resampled.
    """

    input_spec = _PlaceAnatomyInputs
    output_spec = _PlaceAnatomyOutputs

    def estimate_memory_gb(self) -> float:
        paths = {self.inputs.brain, self.inputs.parcellation, *self.inputs.parcellations}
        return 0.2 + 2 * sum(read_header(path).float32_gb for path in paths)

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        paths = list(dict.fromkeys([inputs.parcellation, *inputs.parcellations]))
        b0 = read_volume(inputs.b0)
        brain, *labels = crop_to_content([read_brain(inputs.brain), *map(read_labels, paths)])
        images = dict(zip(paths, labels, strict=True))
        for path, image in images.items():
            label_checks.refuse_blended(path, image)
            images[path] = image if path in inputs.custom else with_whole_stem(image)
        tissue, odd = tissue_and_odd_labels(labels[0])
        across = left_to_right(labels[0])
        if not (tissue.data == np.uint8(Tissue.WHITE)).any():
            raise BadDataError(
                f"{paths[0]} has no white matter (labels 2 and 41). "
                "Give the aparc+aseg of a finished recon-all."
            )
        name = Path(paths[0]).name
        checks = [
            *map(Check.from_json, inputs.checks),
            label_checks.check_odd_labels(name, odd),
            label_checks.check_labels_on_t1(name, brain, tissue, across),
        ]
        tables = dict(zip(inputs.parcellations, inputs.node_tables, strict=False))
        for path, nodes in tables.items():
            checks += label_checks.check_regions(path, label_sizes(images[path]), nodes)
        lesion = read_drawn_mask(inputs.lesion, inputs.lesion_on, brain) if inputs.lesion else None
        if lesion:
            checks.append(check_given_lesion(Path(inputs.lesion).name, lesion, labels[0]))
            brain, tissue = painted(brain, lesion), painted(tissue, lesion, int(Tissue.WHITE))
            images[paths[0]] = painted(images[paths[0]], lesion, LESION_LABEL)
        checks += check_wholeness(name, images[paths[0]], lesion)

        alignment = align(brain, b0, across, inputs.num_threads)
        transform = alignment.transform
        tissue, across = moved(tissue, transform), transform[:3, :3] @ across
        checks += check_alignment(alignment, inputs.remedy or "")
        checks.append(check_coverage(tissue, b0, labels[0]))
        if lesion and inputs.md:
            tissue = with_cavity(tissue, moved(lesion, transform), read_volume(inputs.md))
        placed = {}
        for number, (path, image) in enumerate(images.items()):
            frames = {_T1W: moved(image, transform)}
            if path in inputs.custom:
                frames[_SCAN] = image
            image = frames[_T1W]
            if number and path in tables:
                image, verdicts = _in_its_frame(path, frames, tables[path], tissue, across)
                checks += verdicts
            if number and lesion:
                image = painted(image, moved(lesion, transform))
            placed[path] = write_volume(folder / f"labels-{number}.nii", _compact(image))
        write_itk_transform(folder / "t1w_to_dwi.txt", transform)
        return {
            "checks": announce(checks),
            "transform": folder / "t1w_to_dwi.txt",
            "brain": write_volume(folder / "brain.nii", moved(brain, transform)),
            "tissue": write_volume(folder / "tissue.nii", tissue),
            "parcellation": placed[inputs.parcellation],
            "parcellations": [placed[path] for path in inputs.parcellations],
        }


def _in_its_frame(
    path: str, frames: dict[str, Volume], nodes: NodeTable, tissue: Volume, across: np.ndarray
) -> tuple[Volume, list[Check]]:
    """Choose the frame in which an atlas fits the grey matter best, and check that fit."""
    regions = np.isin(frames[_T1W].data, nodes.ids)
    fits = {key: fit_atlas(Volume(regions, each.affine), tissue) for key, each in frames.items()}
    if _SCAN in fits and any(f"_space-{space}_" in path for space in ("ACPC", "dwi")):
        fits = {_SCAN: fits[_SCAN]} | fits
    frame, check = label_checks.check_atlas_frame(path, fits)
    checks = [check] if check.warned or len(frames) > 1 else []
    sides = label_checks.check_atlas_sides(Path(path).name, frames[frame], nodes, across)
    return frames[frame], [*checks, *sides]


def _compact(labels: Volume) -> Volume:
    fits = int(labels.data.min()) >= -(2**15) and int(labels.data.max()) < 2**15
    return Volume(labels.data.astype(np.int16 if fits else np.int32), labels.affine)
