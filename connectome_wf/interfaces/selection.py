"""The interface that selects the projectome."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, TraitedSpec, traits

from connectome_wf.errors import UsageError
from connectome_wf.interfaces.base import Interface
from connectome_wf.interfaces.diffusion import ScanInputs
from connectome_wf.interfaces.jobs.selection import SelectionJob
from connectome_wf.interfaces.jobs.selection_mpi import run_on_ranks
from connectome_wf.io.work.pool import SUFFIX
from connectome_wf.io.work.projectome import projectome_files
from connectome_wf.io.work.series import SeriesSize, series_size
from connectome_wf.selection.methods import selector_for
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings

_OPTIONAL_FILES = ("tissue", "mask", "parcellation", "tracts", "transform", "destroyed")


def search_gb(size: SeriesSize, threads: int) -> float:
    """Estimate the model and a search's rows for the white matter: a third of the stored voxels."""
    return size.held_gb + size.brain_gb(64 * (8 + threads) / 3)


class _SelectInputs(ScanInputs):
    noise = traits.Float(mandatory=True, desc="the noise's standard deviation")
    candidates = InputMultiObject(File(exists=True), mandatory=True, desc=".pool, .tck, .trk, .trx")
    transform = File(exists=True, desc="from the candidates' frame to the scan's, in ITK's format")
    destroyed = File(exists=True, desc="a mask, in the scan's frame, that no fascicle may enter")
    tissue = File(exists=True, desc="tissue classes, whose white matter is to be explained")
    mask = File(exists=True, desc="the voxels to explain instead, on the scan's grid")
    parcellation = File(exists=True, desc="aparc+aseg, for the priors and the named tracts")
    tracts = File(exists=True, desc="the output of WarpTractAtlas, to name tracts by instead")
    settings = traits.Instance(SelectionSettings, (), usedefault=True, desc="the method's settings")
    random_seed = traits.Int(0, usedefault=True, desc="any whole number from 0 up")
    checkpoint_dir = Directory(nohash=True, desc="where an interrupted selection is resumed from")
    mpi_ranks = traits.Int(0, usedefault=True, nohash=True, desc="ranks to launch; 0 for no MPI")
    mpi_launcher = traits.Str(nohash=True, desc="the command that starts them; default mpiexec")


class SelectOutputs(TraitedSpec):
    projectome = File(exists=True, desc="the selected fascicles (.trx)")
    residual = File(exists=True, desc="RMS error of the predicted signal, in units of the noise")
    fill = File(exists=True, desc="share of each voxel that fascicles fill")
    diagnostics = File(exists=True, desc="maps for the report (.npz)")
    summary = File(exists=True, desc="counts, fit and the course of the search (.json)")


class SelectFascicles(Interface):
    """Choose the candidates that best explain the signal, on threads or over MPI."""

    input_spec = _SelectInputs
    output_spec = SelectOutputs

    def estimate_memory_gb(self) -> float:
        settings, ranks = self.inputs.settings, max(self.inputs.mpi_ranks, 1)
        sizes = {path: Path(path).stat().st_size / 2**30 for path in self.inputs.candidates}
        streamed = sum(size for path, size in sizes.items() if path.endswith(SUFFIX))
        whole = sum(sizes.values()) - streamed * (not selector_for(settings).holds_pool)
        # Footprints are up to twice the size of the points, and a weight is a hundredth of it.
        held = (min(2 * streamed, settings.cache_mb / 1024) + 0.02 * streamed) / ranks
        return self.memory_gb_for(series_size(self.inputs.dwi)) + held + 4 * whole

    def memory_gb_for(self, size: SeriesSize) -> float:
        factor = selector_for(self.inputs.settings).memory_factor
        return 0.4 + factor * search_gb(size, self.inputs.num_threads)

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        if selector_for(inputs.settings).tracks_its_own:
            raise UsageError("FA-density selection has its own interface, FollowAnisotropy.")
        job = SelectionJob(
            dwi=Path(inputs.dwi),
            gradients=Path(inputs.gradients),
            noise=inputs.noise,
            candidates=tuple(map(Path, inputs.candidates)),
            settings=inputs.settings,
            random_seed=inputs.random_seed,
            **{name: Path(path) for name in _OPTIONAL_FILES if (path := getattr(inputs, name))},
        )
        checkpoint_dir = Path(inputs.checkpoint_dir) if inputs.checkpoint_dir else None
        if inputs.mpi_ranks:
            launcher = inputs.mpi_launcher or None
            run_on_ranks(
                job, folder, checkpoint_dir, inputs.mpi_ranks, inputs.num_threads, launcher
            )
        else:
            with Workers(inputs.num_threads) as workers:
                job.run(folder, workers, checkpoint_dir)
        return dict(projectome_files(folder))
