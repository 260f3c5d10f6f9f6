"""The interface that brings standard atlases to a subject."""

import logging
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from connectome_wf.anatomy.displacements import displacement_field
from connectome_wf.anatomy.grey_fill import fill_grey_matter
from connectome_wf.anatomy.islands import without_islands
from connectome_wf.anatomy.lesions import LESION_LABEL, painted
from connectome_wf.anatomy.nodes import with_whole_stem
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.ribbon import find_ribbon, subcortical_labels, template_vertices
from connectome_wf.anatomy.surface_atlas import SIDES
from connectome_wf.anatomy.warping import Warp, cortical_warp, tissue_order
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.bids.cortex import read_hemisphere, surface_files
from connectome_wf.io.bids.drawn_masks import read_drawn_mask
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, read_brain
from connectome_wf.io.formats.images import read_header, read_labels, read_volume, write_volume
from connectome_wf.io.formats.projected_atlases import ProjectedAtlas
from connectome_wf.io.formats.surface_atlases import SurfaceAtlas, read_vertices
from connectome_wf.io.formats.template_atlases import TemplateAtlas
from connectome_wf.io.formats.transforms import write_itk_field

_WIDEST_GAP_MM = 1.0  # heuristic: from the cortex's voxels to its surfaces, beyond half a voxel
_LEAST_ORDER = 0.78  # tuned: T1w templates gave 0.86 (a blurred one) to 0.97, and a T2w 0.46

_log = logging.getLogger(__name__)


class _CarryAtlasesInputs(ThreadedInputSpec):
    atlases = traits.Dict(
        traits.Str, mandatory=True, desc="by name, as in a Scan's standard_atlases"
    )
    # These need not exist while the workflow is built: recon-all may be about to make them.
    brain = File(mandatory=True, desc="skull-stripped T1w")
    parcellation = File(mandatory=True, desc="aparc+aseg, in the T1w's world frame")
    freesurfer_dir = Directory(hash_files=False, desc="the subject's folder, for surface atlases")
    surfaces = traits.List(File(), desc="unused: a change to these files makes this node rerun")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")
    standard_space = File(exists=True, desc="a T1w template, whose warp is to be kept")
    lesion = File(exists=True, desc="a mask in the T1w's frame, which gets no label")
    lesion_on = traits.List(File(exists=True), usedefault=True, desc="or in these images' frame")


class _CarryAtlasesOutputs(TraitedSpec):
    carried = traits.Dict(traits.Str, File(exists=True), desc="label images in the T1w's frame")
    warps = traits.List(
        File(exists=True), desc="ITK's fields, on the T1w's grid and the template's"
    )


class CarryAtlases(Interface):
    """Label a subject's grey matter with atlases from fsaverage or from a template."""

    input_spec = _CarryAtlasesInputs
    output_spec = _CarryAtlasesOutputs

    def estimate_memory_gb(self) -> float:
        return 0.6 + 3 * read_header(self.inputs.parcellation).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        brain, aseg = crop_to_content([read_brain(inputs.brain), read_labels(inputs.parcellation)])
        lesion = read_drawn_mask(inputs.lesion, inputs.lesion_on, brain) if inputs.lesion else None
        aseg = painted(with_whole_stem(without_islands(aseg)), lesion, LESION_LABEL)
        brain = painted(brain, lesion)
        warp_of = cache(partial(self._warp, brain=brain, aseg=aseg, lesion=lesion))
        images = self._from_fsaverage(self._of_kind(SurfaceAtlas), aseg)
        for name, atlas in self._of_kind(TemplateAtlas).items():
            to_template = warp_of(atlas.template).to_template
            images[name] = fill_grey_matter(aseg, atlas.labels(), to_template, inputs.num_threads)
        projection_of = cache(lambda files: files.read(inputs.num_threads))
        for name, atlas in self._of_kind(ProjectedAtlas).items():
            ids, to_mni = atlas.surface.vertex_ids(), warp_of(atlas.template).to_template
            images[name] = projection_of(atlas.projection).carry(ids, aseg, to_mni)
        for name, image in images.items():
            nodes = inputs.atlases[name].nodes
            lost = np.flatnonzero(~np.isin(nodes.ids, image.data[image.data != 0]))
            if len(lost):
                _log.warning(
                    "These nodes of %s reach no intact tissue, and are rows of zeros: %s.",
                    *(name, abridged([nodes.names[row] for row in lost])),
                )
        carried = {name: write_volume(folder / f"{name}.nii.gz", images[name]) for name in images}
        warps = []
        if template := inputs.standard_space:
            warp = warp_of(Path(template))
            ways = [(warp.to_template, brain), (warp.to_subject, read_volume(template))]
            warps = [
                write_itk_field(folder / f"warp-{number}.nii", displacement_field(*way))
                for number, way in enumerate(ways)
            ]
        return {"carried": carried, "warps": warps}

    def _of_kind(self, kind: type) -> dict[str, Any]:
        return {name: each for name, each in self.inputs.atlases.items() if isinstance(each, kind)}

    def _from_fsaverage(
        self, atlases: Mapping[str, SurfaceAtlas], aseg: Volume
    ) -> dict[str, Volume]:
        if not atlases:
            return {}
        subject = FreeSurferSubject(Path(self.inputs.freesurfer_dir))
        threads = self.inputs.num_threads
        images = {name: subcortical_labels(aseg) for name in atlases}
        vertex_ids = {name: atlas.vertex_ids() for name, atlas in atlases.items()}
        for row, side in enumerate(SIDES):
            surfaces = read_hemisphere(subject, side, next(iter(atlases)))
            ribbon = find_ribbon(aseg, side, surfaces, threads)
            if not ribbon.gap_mm < _WIDEST_GAP_MM + aseg.voxel_size.max() / 2:
                raise BadDataError(
                    f"{surface_files(subject, side)[0]} lies about {ribbon.gap_mm:.1f} mm from the "
                    f"cortex in {self.inputs.parcellation}. Give the surfaces and volumes of one "
                    "run of recon-all."
                )
            for name, atlas in atlases.items():
                ids = vertex_ids[name][row]
                sphere = read_vertices(atlas.spheres[row])[: len(ids)]
                found = template_vertices(ribbon.directions, sphere, threads)
                images[name].data[tuple(ribbon.voxels.T)] = ids[found]
        return images

    def _warp(self, template: Path, brain: Volume, aseg: Volume, lesion: Volume | None) -> Warp:
        t1w = read_volume(template, np.float32)
        np.nan_to_num(t1w.data, copy=False, posinf=0, neginf=0)
        warp = cortical_warp(t1w, brain, aseg, self.inputs.num_threads, lesion)
        if not (order := tissue_order(t1w, aseg, warp)) > _LEAST_ORDER:
            raise BadDataError(
                f"{template} does not fit {self.inputs.brain}: once warped, it is brighter in "
                f"the white matter than in the cortex in {order:.0%} of comparisons, where "
                f"{_LEAST_ORDER:.0%} is needed. Give a T1-weighted template of a whole brain "
                "of the same species and a similar age."
            )
        return warp
