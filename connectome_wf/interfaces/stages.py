"""Interfaces that keep a finished scan's stages beside its results, and bring them back."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, isdefined, traits

from connectome_wf.anatomy.tract_directions import runs_backwards, turn_round
from connectome_wf.diffusion.tensor import SCALAR_MAPS
from connectome_wf.interfaces.base import InputSpec, Interface
from connectome_wf.io.formats.images import read_volume
from connectome_wf.io.formats.tractograms import read_tractogram, write_tractogram
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.fascicles import without_labels
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.results.stages import PUBLISHED, read_stages, write_stages


class _Kept(TraitedSpec):
    b0 = File(exists=True)
    quality = File(exists=True)
    corrections = File(exists=True)
    transform = File(exists=True)
    brain = File(exists=True)
    parcellation = File(exists=True)
    tissue = File(exists=True)
    lesion = File(exists=True)
    destroyed = File(exists=True)
    residual = File(exists=True)
    fill = File(exists=True)
    diagnostics = File(exists=True)
    summary = File(exists=True)
    projectome = File(exists=True)
    noise = traits.Float()
    checks = traits.List(traits.Dict, hash_files=False)
    corrected_scan = traits.List(File(exists=True))


class _KeepStagesInputs(_Kept, InputSpec):
    archive = traits.Str(mandatory=True, hash_files=False, desc="the file to write")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")


class _KeepStagesOutputs(TraitedSpec):
    archive = File(exists=True)


class KeepStages(Interface):
    """Pack what the matrices and the report are made from, unless the results hold it."""

    input_spec = _KeepStagesInputs
    output_spec = _KeepStagesOutputs

    def estimate_memory_gb(self) -> float:
        return 0.2 + 1.2 * Path(self.inputs.projectome).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        files = {port: value for port in KEPT_PORTS if isdefined(value := getattr(inputs, port))}
        values = {port: files.pop(port) for port in ("noise", "checks") if port in files}
        if corrected := files.pop("corrected_scan", None):
            _, files["corrected_table"], files["corrected_mask"] = corrected
        files["turned"] = folder / "turned.npy"
        np.save(files["turned"], runs_backwards(read_tractogram(files.pop("projectome"))))
        return {"archive": write_stages(Path(inputs.archive), files, values)}


class _RestoreStagesInputs(InputSpec):
    archive = File(exists=True, mandatory=True, desc="from KeepStages")
    tractogram = File(exists=True, mandatory=True, desc="the scan's, among its other results")
    source = traits.Str(mandatory=True, hash_files=False, desc="the entities of the DWI's name")


class _RestoreStagesOutputs(_Kept):
    tensor = File(exists=True)
    colorfa = File(exists=True)
    fa = File(exists=True)
    md = File(exists=True)
    scalar_maps = traits.Dict(traits.Str, File(exists=True))


KEPT_PORTS = sorted(_Kept().copyable_trait_names())
RESTORED_PORTS = sorted(_RestoreStagesOutputs().copyable_trait_names())


class RestoreStages(Interface):
    """Give again what a finished scan's stages gave, up to the selection, to the last bit."""

    input_spec = _RestoreStagesInputs
    output_spec = _RestoreStagesOutputs

    def estimate_memory_gb(self) -> float:
        return 0.2 + 1.2 * Path(self.inputs.tractogram).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        found = read_stages(Path(self.inputs.archive), folder)
        results = ResultWriter(Path(self.inputs.tractogram).parent, self.inputs.source, {})
        for key in PUBLISHED:  # as copies, since the results are about to be replaced
            if key != "corrected_image" or "corrected_mask" in found:
                name = OUTPUTS[key].name
                found[key] = shutil.copyfile(results.path(name), folder / name)
        if "corrected_mask" in found:
            found["corrected_scan"] = [found[f"corrected_{k}"] for k in ("image", "table", "mask")]
        found["scalar_maps"] = {name: found[name] for name in SCALAR_MAPS}
        tractogram = without_labels(read_tractogram(self.inputs.tractogram))
        # A mean along a fascicle is rounded otherwise in the other direction.
        turn_round(tractogram.streamlines, np.load(found["turned"]))
        found["projectome"] = folder / "projectome.trx"
        write_tractogram(found["projectome"], tractogram, read_volume(found["fa"]))
        return {port: found[port] for port in RESTORED_PORTS if port in found}
