"""Writing one scan's results into the derivative dataset."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, isdefined, traits

from connectome_wf.anatomy.tract_directions import runs_backwards, turn_round
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.interfaces.base import Interface, ResultInputSpec, ThreadedInputSpec
from connectome_wf.io.formats.gradients import read_world_gradients, write_fsl_gradients
from connectome_wf.io.formats.images import read_header, read_volume, write_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import read_tractogram, write_tractogram
from connectome_wf.io.results.conditions import describe_conditions
from connectome_wf.io.results.connectomes import read_connectome, write_connectome
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.io.results.derivatives import ResultWriter, copy_in, read_own_json, sidecar_of
from connectome_wf.io.results.fascicles import (
    describe_tractogram,
    end_label_keys,
    selection_checksum,
)
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.results.profiles import describe_profiles
from connectome_wf.io.results.stale import exports_beside, withdraw_outdated
from connectome_wf.io.results.tracts import describe_tracts

_DENSITIES = ("density_before", "density_after")


class _WriteDerivativesInputs(ResultInputSpec, ThreadedInputSpec):
    folder = traits.Str(mandatory=True, hash_files=False, desc="sub-X/[ses-Y/]dwi in the output")
    selection = traits.Str(mandatory=True, hash_files=False, desc="the selection method")
    exports = traits.List(traits.Str, usedefault=True, desc="the formats that a later stage writes")

    tensor = File(exists=True, desc="tensors in mm²/s and world axes")
    scalar_maps = traits.Dict(traits.Str, File(exists=True), desc="from FitTensor, by name")
    fa = File(exists=True, mandatory=True, desc="fractional anisotropy")
    md = File(exists=True, desc="mean diffusivity, in mm²/s")
    colorfa = File(exists=True, desc="FA coloured by direction")
    noise = traits.Float(desc="its σ, in the scan's units")
    quality = File(exists=True, desc="JSON that describes the scan as it was read")
    residual = File(exists=True, desc="the prediction's error over the noise")
    fill = File(exists=True, desc="each voxel's filled share")
    transform = File(exists=True, desc="from the T1w to the DWI, in ITK's format")
    destroyed = File(exists=True, desc="from FindDestroyedTissue")
    projectome = File(exists=True, mandatory=True, desc="the selected fascicles")
    summary = File(exists=True, desc="JSON from the selection, kept in the tractogram's sidecar")
    diagnostics = File(exists=True, desc=".npz from the selection, with any maps of density")
    parcellations = InputMultiObject(File(exists=True), mandatory=True, desc="one for each atlas")
    node_indices = InputMultiObject(File(exists=True), mandatory=True, desc="each atlas's nodes")
    matrices = InputMultiObject(File(exists=True), desc="the files beside node_indices")
    end_labels = File(exists=True, mandatory=True, desc="the labels of their ends")
    corrections = File(exists=True, desc="from PreprocessDwi")
    corrected_scan = traits.List(File(exists=True), desc="from PreprocessDwi")
    warps = traits.List(File(exists=True), desc="from CarryAtlases")
    tracts = File(exists=True, desc="the table of named tracts")
    profiles = File(exists=True, desc="the table of profiles along them")


class _WriteDerivativesOutputs(TraitedSpec):
    tractogram = File(exists=True, desc="the fascicles, with their end labels")
    node_indices = traits.List(File(exists=True), desc="each atlas's nodes")
    profiles = File(exists=True, desc="the maps along the named tracts")
    written = traits.List(File(exists=True), desc="every result and sidecar")


class WriteDerivatives(Interface):
    """Give each result its BIDS name and its sidecar, by the table ``io.results.outputs``."""

    input_spec = _WriteDerivativesInputs
    output_spec = _WriteDerivativesOutputs

    def estimate_memory_gb(self) -> float:
        return 0.05 + 0.5 * Path(self.inputs.projectome).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        quality = read_quality(inputs.quality)
        summary = read_json(inputs.summary) if inputs.summary else {}
        writer = ResultWriter(Path(inputs.folder), inputs.source, inputs.provenance)
        writer = writer.recording(quality)
        given, tractogram = self._given(), self._labelled()
        path = writer.path(OUTPUTS["tractogram"].named(track=inputs.selection))
        checksum = selection_checksum(tractogram)
        same = (read_own_json(sidecar_of(path)) or {}).get("SelectionSHA256") == checksum
        withdraw_outdated(writer, same, given, inputs.atlases)

        about = describe_tractogram(tractogram) | {"SelectionSHA256": checksum}
        about["Exports"] = exports_beside(path, inputs.exports)
        about |= {"Summary": summary} if summary else {}
        with writer.writing("tractogram", about, track=inputs.selection):
            write_tractogram(path, tractogram, read_volume(inputs.fa))
        outputs: dict[str, Any] = {"tractogram": path, "node_indices": []}
        for key, content in given.items():
            with writer.writing(key, self._more_about(key, quality)) as path:
                if isinstance(content, Volume):
                    write_volume(path, content)
                elif key != "quality":  # which is its own sidecar
                    copy_in(content, path)
            if key == "corrected_image":
                tables = [sidecar_of(path).with_suffix(end) for end in OUTPUTS[key].beside]
                gradients = read_world_gradients(inputs.corrected_scan[1])
                write_fsl_gradients(tables[0], tables[1], gradients, read_header(path).affine)
                writer.written.extend(tables)
            elif key == "profiles":
                outputs[key] = path

        conditions = describe_conditions(summary) if summary else {}
        writer = replace(writer, provenance={**writer.provenance, **conditions})
        for atlas, labels, nodes in zip(
            inputs.atlases, inputs.parcellations, inputs.node_indices, strict=True
        ):
            with writer.writing("labels", seg=atlas) as image:
                copy_in(labels, image)
            table, *_ = write_connectome(writer, atlas, read_connectome(nodes), image.name)
            outputs["node_indices"].append(table)
        return outputs | {"written": writer.written}

    def _given(self) -> dict[str, Any]:
        """Gather the files and images that are to be written as they are, by their keys."""
        inputs = self.inputs
        given = inputs.get_traitsfree() | (inputs.scalar_maps or {})
        given |= zip(("from_template", "to_template"), inputs.warps or [], strict=False)
        if inputs.corrected_scan:
            given["corrected_image"], _, given["corrected_mask"] = inputs.corrected_scan
        if inputs.corrections:
            given |= vars(CorrectionImages.load(inputs.corrections))
        if inputs.diagnostics:
            affine = read_header(inputs.fa).affine
            with np.load(inputs.diagnostics) as maps:
                given |= {key: Volume(maps[key], affine) for key in _DENSITIES if key in maps}
        return {key: given[key] for key in OUTPUTS if given.get(key)}

    def _more_about(self, key: str, quality: QualityRecord) -> dict[str, Any]:
        """Give what a sidecar says of this scan in particular."""
        inputs = self.inputs
        match key:
            case "quality":
                return read_json(inputs.quality)
            case "corrected_image":
                return {"Preprocessing": quality.preprocessing}
            case "tracts":
                return describe_tracts(Path(inputs.tracts))
            case "profiles":
                return describe_profiles(Path(inputs.profiles))
        fitted = key in ("residual", "fill") or "Model" in OUTPUTS[key].about
        return (
            {"NoiseStandardDeviation": inputs.noise} if fitted and isdefined(inputs.noise) else {}
        )

    def _labelled(self) -> Tractogram:
        """Turn each named tract's fascicles to run one way, and add the end labels."""
        tractogram = read_tractogram(self.inputs.projectome)
        data, backwards = dict(tractogram.data), runs_backwards(tractogram)
        turn_round(tractogram.streamlines, backwards)
        for atlas, labels in zip(self.inputs.atlases, np.load(self.inputs.end_labels), strict=True):
            labels[backwards] = labels[backwards, ::-1]
            data.update(zip(end_label_keys(atlas), labels.T, strict=True))
        return replace(tractogram, data=data)
