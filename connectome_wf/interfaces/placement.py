"""Interfaces that move atlases and maps to a registered scan. The fascicles depend on neither."""

import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.atlas_fit import fit_atlas
from connectome_wf.anatomy.islands import without_islands
from connectome_wf.anatomy.label_images import label_sizes, left_to_right
from connectome_wf.anatomy.lesions import painted
from connectome_wf.anatomy.nodes import NodeTable, with_whole_stem
from connectome_wf.anatomy.placement import crop_to_content, moved
from connectome_wf.core.checks import Check, announce
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces.anatomy import write_labels
from connectome_wf.interfaces.base import InputSpec, Interface
from connectome_wf.io.bids.edge_maps import EdgeMap, check_fit
from connectome_wf.io.bids.freesurfer import read_brain
from connectome_wf.io.bids.names import Name
from connectome_wf.io.formats.images import read_header, read_labels, read_volume, write_volume
from connectome_wf.io.formats.transforms import read_itk_transform
from connectome_wf.quality import labels as label_checks

_T1W, _SCAN = "FreeSurfer's T1w", "the scan's"
_WELL_COVERED = 0.95  # heuristic: a map that covers less white matter gets a warning

_log = logging.getLogger(__name__)


class _PlaceAtlasesInputs(InputSpec):
    # These need not exist while the workflow is built: recon-all may be about to make them.
    parcellations = traits.List(
        File(), usedefault=True, desc="a label image per atlas, in the T1w's world frame"
    )
    t1w_brain = File(mandatory=True, desc="PlaceAnatomy's input brain")
    t1w_parcellation = File(mandatory=True, desc="PlaceAnatomy's input parcellation")
    node_tables = traits.List(
        traits.Instance(NodeTable), usedefault=True, hash_files=False, desc="the nodes of each"
    )
    custom = traits.List(
        traits.Str, usedefault=True, desc="those parcellations that may be in the DWI's frame"
    )
    carried = traits.Dict(traits.Str, File(exists=True), desc="more atlases, from CarryAtlases")
    atlases = traits.List(traits.Str, hash_files=False, desc="with those: all names, in order")
    transform = File(exists=True, mandatory=True, desc="from PlaceAnatomy")
    parcellation = File(exists=True, mandatory=True, desc="from PlaceAnatomy")
    tissue = File(exists=True, mandatory=True, desc="from PlaceAnatomy")
    lesion = File(exists=True, desc="from PlaceAnatomy")


class _PlaceAtlasesOutputs(TraitedSpec):
    parcellations = traits.List(File(exists=True), desc="a label image per atlas")
    atlas_checks = traits.List(traits.Dict, desc="verdicts on the atlases, for CheckScan")


class PlaceAtlases(Interface):
    """Move label images into the DWI's world frame without resampling, and check that they fit."""

    input_spec = _PlaceAtlasesInputs
    output_spec = _PlaceAtlasesOutputs

    def estimate_memory_gb(self) -> float:
        paths = self.inputs.t1w_brain, *(self.inputs.parcellations or [])
        return 0.2 + 5 * max(read_header(path).float32_gb for path in paths)

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, placed, checks = self.inputs, [], list[Check]()
        transform, labels_of = read_itk_transform(inputs.transform), cache(read_labels)
        lesion = read_volume(inputs.lesion) if inputs.lesion else None
        for number, path in enumerate(inputs.parcellations or []):
            image, tables = labels_of(path), inputs.node_tables[number : number + 1]
            if other := path != inputs.t1w_parcellation:
                alike = read_brain(inputs.t1w_brain), labels_of(inputs.t1w_parcellation)
                image = crop_to_content([*alike, image])[-1]
                label_checks.refuse_blended(path, image)
            if path not in inputs.custom:
                image = with_whole_stem(without_islands(image) if other else image)
            for nodes in tables:
                checks += label_checks.check_regions(path, label_sizes(image), nodes)
            if not other:
                placed.append(inputs.parcellation)
                continue
            frames = {_T1W: moved(image, transform)} | (
                {_SCAN: image} if path in inputs.custom else {}
            )
            image = frames[_T1W]
            for nodes in tables:
                image, verdicts = self._in_its_frame(path, frames, nodes)
                checks += verdicts
            placed.append(write_labels(folder / f"labels-{number}.nii", painted(image, lesion)))
        if inputs.carried:
            carried = {
                name: write_volume(folder / f"{name}.nii", moved(read_labels(path), transform))
                for name, path in inputs.carried.items()
            }
            placed = [carried.get(name) or placed.pop(0) for name in inputs.atlases]
        return {"parcellations": placed, "atlas_checks": announce(checks)}

    def _in_its_frame(
        self, path: str, frames: dict[str, Volume], nodes: NodeTable
    ) -> tuple[Volume, list[Check]]:
        """Choose the frame in which an atlas fits the grey matter best, and check that fit."""
        regions, tissue = np.isin(frames[_T1W].data, nodes.ids), read_volume(self.inputs.tissue)
        fits = {key: fit_atlas(Volume(regions, at.affine), tissue) for key, at in frames.items()}
        if _SCAN in fits and Name.of(Path(path)).get("space") in ("ACPC", "dwi"):
            fits = {_SCAN: fits[_SCAN]} | fits
        frame, check = label_checks.check_atlas_frame(path, fits)
        checks = [check] if check.warned or len(frames) > 1 else []
        across = left_to_right(read_labels(self.inputs.parcellation))
        sides = label_checks.check_atlas_sides(Path(path).name, frames[frame], nodes, across)
        return frames[frame], [*checks, *sides]


class _PlaceMapsInputs(InputSpec):
    edge_maps = traits.Dict(traits.Str, traits.Instance(EdgeMap), mandatory=True, desc="by name")
    transform = File(exists=True, mandatory=True, desc="from the T1w to the DWI, in ITK's format")
    brain = File(exists=True, mandatory=True, desc="the T1w, in the DWI's world frame")
    tissue = File(exists=True, mandatory=True, desc="tissue classes, in the DWI's world frame")


class _PlaceMapsOutputs(TraitedSpec):
    maps = traits.Dict(traits.Str, File(exists=True), desc="by name, in the DWI's world frame")


class PlaceMaps(Interface):
    """Move scalar maps into the DWI's world frame without resampling, and check that they fit."""

    input_spec = _PlaceMapsInputs
    output_spec = _PlaceMapsOutputs

    def estimate_memory_gb(self) -> float:
        sizes = [read_header(each.path).float32_gb for each in self.inputs.edge_maps.values()]
        return 0.2 + 4 * max(sizes, default=0)

    def compute(self, folder: Path) -> dict[str, Any]:
        transform = read_itk_transform(self.inputs.transform)
        brain, tissue = read_volume(self.inputs.brain), read_volume(self.inputs.tissue)
        maps = {}
        for name, edge_map in self.inputs.edge_maps.items():
            image = read_volume(edge_map.path, np.float32)
            if edge_map.frame == "T1w":
                image = moved(image, transform)
                maps[name] = write_volume(folder / f"{name}.nii", image)
            else:
                maps[name] = edge_map.path
            if (covered := check_fit(edge_map, image, brain, tissue)) < _WELL_COVERED:
                _log.warning(
                    "%s has values in %.0f%% of the white matter. An edge's %s is the mean of the "
                    "part that has them, and n/a if none has.",
                    *(edge_map.path.name, 100 * covered, name),
                )
        return {"maps": maps}
