"""Writing one scan's results into the derivative dataset."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, isdefined, traits

from connectome_wf.anatomy.tract_directions import runs_backwards, turn_round
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces.base import Interface, ResultInputSpec, ThreadedInputSpec
from connectome_wf.io.files import checksum
from connectome_wf.io.formats.images import read_header, read_volume, write_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import read_tractogram, write_tractogram
from connectome_wf.io.results import sidecars
from connectome_wf.io.results.conditions import describe_conditions
from connectome_wf.io.results.connectomes import read_connectome, write_connectome
from connectome_wf.io.results.corrections import publish_corrected_scan, publish_corrections
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.profiles import publish_profiles
from connectome_wf.io.results.spaces import publish_warps
from connectome_wf.io.results.stale import begin_selection
from connectome_wf.io.results.tracts import publish_tracts


class _WriteDerivativesInputs(ResultInputSpec, ThreadedInputSpec):
    folder = traits.Str(mandatory=True, hash_files=False, desc="sub-X/[ses-Y/]dwi in the output")
    selection = traits.Str(mandatory=True, hash_files=False, desc="the selection method")
    exports = traits.List(traits.Str, usedefault=True, desc="the formats that a later stage writes")

    tensor = File(exists=True)
    scalar_maps = traits.Dict(traits.Str, File(exists=True), desc="from FitTensor, by name")
    fa = File(exists=True, mandatory=True)
    md = File(exists=True)
    colorfa = File(exists=True)
    noise = traits.Float()
    quality = File(exists=True, desc="JSON that describes the scan as it was read")
    residual = File(exists=True)
    fill = File(exists=True)
    transform = File(exists=True)
    destroyed = File(exists=True, desc="from FindDestroyedTissue")
    projectome = File(exists=True, mandatory=True)
    summary = File(exists=True, desc="JSON from the selection, kept in the tractogram's sidecar")
    diagnostics = File(exists=True, desc=".npz from the selection, with any maps of density")
    parcellations = InputMultiObject(File(exists=True), mandatory=True)
    node_indices = InputMultiObject(File(exists=True), mandatory=True)
    matrices = InputMultiObject(File(exists=True), desc="the files beside node_indices")
    end_labels = File(exists=True, mandatory=True)
    corrections = File(exists=True, desc="from PreprocessDwi")
    corrected_scan = traits.List(File(exists=True), desc="from PreprocessDwi")
    warps = traits.List(File(exists=True), desc="from CarryAtlases")
    tracts = File(exists=True, desc="the table of named tracts")
    profiles = File(exists=True, desc="the table of profiles along them")


class _WriteDerivativesOutputs(TraitedSpec):
    tractogram = File(exists=True)
    node_indices = traits.List(File(exists=True))
    profiles = File(exists=True)
    written = traits.List(File(exists=True), desc="every result and sidecar")


class WriteDerivatives(Interface):
    """Give each result its BIDS name and its sidecar."""

    input_spec = _WriteDerivativesInputs
    output_spec = _WriteDerivativesOutputs

    def estimate_memory_gb(self) -> float:
        return 0.05 + 0.5 * Path(self.inputs.projectome).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        quality = read_quality(inputs.quality)
        writer = ResultWriter(Path(inputs.folder), inputs.source, inputs.provenance)
        writer = writer.recording(quality)
        tractogram = self._write_tractogram(writer)
        self._write_maps(writer)
        publish_warps(writer, inputs.warps or [])
        publish_corrections(writer, Path(inputs.corrections) if inputs.corrections else None)
        publish_corrected_scan(writer, inputs.corrected_scan or [], quality.preprocessing)
        publish_tracts(writer, Path(inputs.tracts) if inputs.tracts else None)
        profiles = publish_profiles(writer, Path(inputs.profiles) if inputs.profiles else None)

        tables = []
        conditions = describe_conditions(read_json(inputs.summary)) if inputs.summary else {}
        writer = replace(writer, provenance={**writer.provenance, **conditions})
        for atlas, labels, nodes in zip(
            inputs.atlases, inputs.parcellations, inputs.node_indices, strict=True
        ):
            image = writer.copy(Path(labels), f"seg-{atlas}_dseg.nii.gz", sidecars.LABELS)
            tables.append(write_connectome(writer, atlas, read_connectome(nodes), image.name)[0])
        outputs = {"tractogram": tractogram, "node_indices": tables, "written": writer.written}
        return outputs | ({"profiles": profiles} if profiles else {})

    def _write_maps(self, writer: ResultWriter) -> None:
        inputs = self.inputs
        noise = {"NoiseStandardDeviation": inputs.noise} if isdefined(inputs.noise) else {}
        paths = inputs.get_traitsfree() | (inputs.scalar_maps or {})
        for field, (name, metadata) in sidecars.COPIED.items():
            if path := paths.get(field):
                writer.copy(Path(path), name, metadata | noise if "dwimap" in name else metadata)
        if not inputs.destroyed:
            writer.withdraw(sidecars.COPIED["destroyed"][0])
        if isdefined(inputs.quality):
            writer.describe("quality.json", read_json(inputs.quality))
        self._write_densities(writer)

    def _write_densities(self, writer: ResultWriter) -> None:
        found = self.inputs.diagnostics
        with np.load(found) if found else nullcontext({}) as maps:
            for key, (name, metadata) in sidecars.DENSITIES.items():
                if key in maps:
                    affine = read_header(self.inputs.fa).affine
                    write_volume(writer.path(name), Volume(maps[key], affine))
                    writer.describe(name, metadata)
                else:
                    writer.withdraw(name)

    def _write_tractogram(self, writer: ResultWriter) -> Path:
        inputs = self.inputs
        tractogram = read_tractogram(inputs.projectome)
        data, backwards = dict(tractogram.data), runs_backwards(tractogram)
        turn_round(tractogram.streamlines, backwards)
        for atlas, labels in zip(inputs.atlases, np.load(inputs.end_labels), strict=True):
            labels[backwards] = labels[backwards, ::-1]
            data.update(zip(sidecars.end_label_keys(atlas), labels.T, strict=True))
        tractogram = replace(tractogram, data=data)

        name = sidecars.tractogram_name(inputs.selection)
        selected = checksum(Path(inputs.projectome))
        record = begin_selection(writer, name, selected, inputs.atlases, inputs.exports)
        write_tractogram(writer.path(name), tractogram, read_volume(inputs.fa))
        metadata = sidecars.describe_tractogram(tractogram) | record
        if isdefined(inputs.summary):
            metadata["Summary"] = read_json(inputs.summary)
        return writer.describe(name, metadata)
