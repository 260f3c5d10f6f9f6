"""The interface that makes a scan's part of the report."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from connectome_wf.connectome.matrices import Connectome
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.formats.images import read_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.io.results.fascicles import end_labels
from connectome_wf.io.results.profiles import read_profiles
from connectome_wf.report.lobes import needs_lobes, with_lobes
from connectome_wf.report.results import AtlasResult, ScanImages, ScanResults
from connectome_wf.report.scan import describe_scan
from connectome_wf.report.subject import save_part
from connectome_wf.settings import Settings

IMAGES = tuple(field.name for field in fields(ScanImages))


def read_images(paths: Mapping[str, Any]) -> ScanImages:
    """Read the files that ``paths`` gives for ``IMAGES``."""
    return ScanImages(**{name: read_volume(paths[name]) for name in IMAGES})


class _DrawScanInputs(ThreadedInputSpec):
    folder = traits.Str(mandatory=True, hash_files=False, desc="sub-X/figures in the output")
    source = traits.Str(mandatory=True, hash_files=False, desc="the entities of the DWI's name")
    settings = traits.Instance(Settings, (), usedefault=True, hash_files=False, desc="the run's")
    atlases = traits.List(traits.Str, mandatory=True, hash_files=False, desc="the atlases' names")
    atlas_origins = traits.Dict(usedefault=True, hash_files=False, desc="for the methods text")

    b0 = File(exists=True, mandatory=True, desc="the mean b=0 image")
    tensor = File(exists=True, mandatory=True, desc="tensors in mm²/s and world axes")
    fa = File(exists=True, mandatory=True, desc="fractional anisotropy")
    md = File(exists=True, mandatory=True, desc="mean diffusivity, in mm²/s")
    colorfa = File(exists=True, mandatory=True, desc="FA coloured by direction")
    quality = File(exists=True, mandatory=True, desc="from CheckScan")
    corrections = File(exists=True, desc="from PreprocessDwi")
    brain = File(exists=True, mandatory=True, desc="the T1w, placed on the DWI")
    tissue = File(exists=True, mandatory=True, desc="tissue classes, placed on the DWI")
    parcellations = InputMultiObject(File(exists=True), mandatory=True, desc="one for each atlas")
    parcellation = File(exists=True, desc="aparc+aseg, to group a large atlas's nodes by lobe")
    summary = File(exists=True, mandatory=True, desc="the selection's record")
    diagnostics = File(exists=True, mandatory=True, desc="the selection's maps and signals")
    residual = File(exists=True, mandatory=True, desc="the prediction's error over the noise")
    fill = File(exists=True, mandatory=True, desc="each voxel's filled share")
    tractogram = File(exists=True, mandatory=True, desc="with end labels")
    node_indices = InputMultiObject(File(exists=True), mandatory=True, desc="each atlas's nodes")
    profiles = File(exists=True, desc="the table of profiles along the named tracts")


class _DrawScanOutputs(TraitedSpec):
    part = File(exists=True, desc="the checks and figures, for the subject's page")


class DrawScan(Interface):
    """Draw a finished scan's checks and figures."""

    input_spec = _DrawScanInputs
    output_spec = _DrawScanOutputs

    def estimate_memory_gb(self) -> float:
        return 0.3 + 1.2 * Path(self.inputs.tractogram).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        content = describe_scan(inputs.source, self.read_results(), inputs.settings)
        return {"part": save_part(Path(inputs.folder), inputs.source, content)}

    def read_results(self) -> ScanResults:
        """Read all the files that the inputs name."""
        inputs = self.inputs
        tractogram = read_tractogram(inputs.tractogram)
        atlases = [
            AtlasResult(
                name,
                read_volume(labels),
                self._connectome(nodes, labels),
                end_labels(tractogram, name),
            )
            for name, labels, nodes in zip(
                inputs.atlases, inputs.parcellations, inputs.node_indices, strict=True
            )
        ]
        with np.load(inputs.diagnostics) as diagnostics:
            return ScanResults(
                images=read_images(inputs.get()),
                quality=read_quality(inputs.quality),
                corrections=CorrectionImages.load(inputs.corrections)
                if inputs.corrections
                else None,
                tractogram=tractogram,
                summary=read_json(inputs.summary),
                diagnostics=dict(diagnostics),
                residual=read_volume(inputs.residual),
                fill=read_volume(inputs.fill),
                atlases=tuple(atlases),
                atlas_origins=inputs.atlas_origins,
                profiles=read_profiles(Path(inputs.profiles)) if inputs.profiles else None,
            )

    def _connectome(self, nodes: str, labels: str) -> Connectome:
        connectome = read_connectome(nodes)
        if self.inputs.parcellation and needs_lobes(connectome):
            return with_lobes(
                connectome, read_volume(labels), read_volume(self.inputs.parcellation)
            )
        return connectome
