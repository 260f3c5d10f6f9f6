"""Interfaces that resample a scan, and say how much its connectomes vary over the resamples."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.connectome.group import edge_uncertainty
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.resampling import resample_signal
from connectome_wf.interfaces.base import InputSpec, Interface, ResultInputSpec
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.results.connectomes import read_connectome, write_uncertainty
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.work.series import SUFFIX, open_series, series_size, write_series


class _ResampleSignalInputs(InputSpec):
    dwi = File(exists=True, mandatory=True, desc="4D diffusion image, or LoadDwi's compact one")
    gradients = File(exists=True, mandatory=True, desc="directions in world axes and b-values (.b)")
    noise = traits.Float(mandatory=True, desc="the noise's standard deviation")
    wild = traits.Bool(True, usedefault=True, desc="false if denoising has taken the residuals")
    random_seed = traits.Int(0, usedefault=True)


class _ResampleSignalOutputs(TraitedSpec):
    dwi = File(exists=True, desc="the resample, in LoadDwi's compact form")


class ResampleSignal(Interface):
    """Draw one resample of a scan by the wild bootstrap."""

    input_spec = _ResampleSignalInputs
    output_spec = _ResampleSignalOutputs

    def estimate_memory_gb(self) -> float:
        size = series_size(self.inputs.dwi)
        return 0.2 + size.held_gb + 4 * size.stored_voxels * size.volumes / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        dwi, gradients = open_series(inputs.dwi), read_world_gradients(inputs.gradients)
        kept = Volume(dwi.volume(int(gradients.is_baseline.argmax())) != 0, dwi.grid.affine)
        signal = dwi.signal(kept.data)
        resample_signal(signal, gradients, inputs.noise, inputs.random_seed, wild=inputs.wild)
        volumes = (Volume.from_masked(each, kept.data, kept.affine).data for each in signal.T)
        return {"dwi": write_series(folder / f"dwi{SUFFIX}", volumes, len(dwi), kept)}


class _WriteUncertaintyInputs(ResultInputSpec):
    node_indices = traits.List(File(exists=True), mandatory=True, desc="the results go beside them")
    resamples = traits.List(
        traits.List(File(exists=True)), mandatory=True, desc="each resample's node_indices"
    )


class _WriteUncertaintyOutputs(TraitedSpec):
    node_indices = traits.List(File(exists=True), desc="the same, for the stages that must wait")
    uncertainty = traits.List(File(exists=True), desc="every new matrix and sidecar")


class WriteUncertainty(Interface):
    """Write each edge's standard deviation over the resamples, and the share that have it."""

    input_spec = _WriteUncertaintyInputs
    output_spec = _WriteUncertaintyOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        writer = ResultWriter(Path(inputs.node_indices[0]).parent, inputs.source, inputs.provenance)
        writer = writer.recording()
        for atlas, *tables in zip(inputs.atlases, *inputs.resamples, strict=True):
            measure = read_connectome(tables[0]).weight_measure
            statistics = edge_uncertainty(read_connectome(t).matrices[measure] for t in tables)
            write_uncertainty(
                writer, atlas, measure, statistics, {"NumberOfResamples": len(tables)}
            )
        return {"node_indices": list(inputs.node_indices), "uncertainty": writer.written}
