"""The interface of FA-density selection."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from connectome_wf.anatomy.tissue import with_nuclei
from connectome_wf.interfaces.base import Interface
from connectome_wf.interfaces.diffusion import ScanInputs
from connectome_wf.interfaces.selection import SelectOutputs
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.work.guides import load_tracker, load_tract_classifier
from connectome_wf.io.work.projectome import projectome_files, write_projectome
from connectome_wf.io.work.series import open_series, series_size
from connectome_wf.selection.fa_density.projectome import TrackingInputs
from connectome_wf.selection.landmarks import find_landmarks
from connectome_wf.selection.methods import build_model, select_fascicles
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings, TrackingSettings
from connectome_wf.tracking.seeds import fitted_voxels
from connectome_wf.tracking.tracker import Tracker


class _FollowAnisotropyInputs(ScanInputs):
    noise = traits.Float(mandatory=True, desc="the noise's standard deviation")
    tensor = File(exists=True, mandatory=True, desc="tensors in world axes")
    tissue = File(exists=True, mandatory=True, desc="tissue classes in the scan's world frame")
    peaks = File(exists=True, desc="fibre directions, for csd")
    spread = File(exists=True, desc="uncertainty of the principal direction, for contrack")
    parcellation = File(exists=True, desc="aparc+aseg, for the nuclei and to name tracts by rule")
    tracts = File(exists=True, desc="the output of WarpTractAtlas, to name tracts by instead")
    tracking = traits.Instance(TrackingSettings, (), usedefault=True, desc="how to track paths")
    settings = traits.Instance(SelectionSettings, (), usedefault=True, desc="its density applies")
    random_seed = traits.Int(0, usedefault=True, desc="any whole number from 0 up")


class FollowAnisotropy(Interface):
    """Track uniformly, then add and remove paths until their density follows FA."""

    input_spec = _FollowAnisotropyInputs
    output_spec = SelectOutputs

    def estimate_memory_gb(self) -> float:
        paths = self.inputs.tracking.candidates or 200_000
        size = series_size(self.inputs.dwi)
        return 0.3 + size.held_gb + size.grid_gb(300) + size.brain_gb(500) + 2e-6 * paths

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        tensors, tissue = read_volume(inputs.tensor, np.float32), read_volume(inputs.tissue)
        dwi, gradients = open_series(inputs.dwi), read_world_gradients(inputs.gradients)
        labels = read_labels(inputs.parcellation) if inputs.parcellation else None
        tissue = with_nuclei(tissue, labels)
        explained = fitted_voxels(tissue, tensors, inputs.settings.min_white_fraction)
        model = build_model(dwi, gradients, inputs.noise, explained, inputs.settings)

        def tracker_of(name: str) -> Tracker:
            return load_tracker(name, tensors, tissue, inputs.tracking, inputs.peaks, inputs.spread)

        tracts = load_tract_classifier(inputs.tracts, labels)
        with Workers(inputs.num_threads) as workers:
            selection = select_fascicles(
                model,
                TrackingInputs(tensors, tissue, tracker_of, inputs.tracking),
                replace(inputs.settings, method="fa-density", mpi_ranks=0),
                random_seed=inputs.random_seed,
                landmarks=find_landmarks(None, tracts, inputs.settings.cortex_patch_mm, tissue),
                workers=workers,
            )
        assert selection
        facts = {"method": "fa-density", "noise": inputs.noise}
        write_projectome(folder, selection, model, dwi, gradients, facts, inputs.num_threads)
        return dict(projectome_files(folder))
