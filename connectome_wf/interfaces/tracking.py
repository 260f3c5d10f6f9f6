"""The interfaces that generate candidates."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from connectome_wf.anatomy.tissue import with_nuclei
from connectome_wf.core.together import together
from connectome_wf.errors import UsageError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.formats.images import read_header, read_labels, read_volume
from connectome_wf.io.work.guides import load_tracker
from connectome_wf.io.work.pool import SUFFIX, write_pool
from connectome_wf.settings.projectome import ALGORITHMS, TrackingSettings
from connectome_wf.tracking.candidates import candidate_counts, generate_chunks
from connectome_wf.tracking.meyer import find_loops
from connectome_wf.tracking.seeds import white_matter_seeds


class _TrackInputs(ThreadedInputSpec):
    algorithm = traits.Enum(*ALGORITHMS, mandatory=True, desc="the direction rule")
    tensor = File(exists=True, mandatory=True, desc="tensors in world axes")
    tissue = File(exists=True, mandatory=True, desc="tissue classes in the scan's world frame")
    peaks = File(exists=True, desc="fibre directions, for csd")
    spread = File(exists=True, desc="uncertainty of the principal direction, for contrack")
    parcellation = File(exists=True, desc="aparc+aseg on the tissue's grid, for the deep brain")
    settings = traits.Instance(TrackingSettings, (), usedefault=True, desc="counts and limits")
    random_seed = traits.Int(0, usedefault=True, desc="any whole number from 0 up")
    shard = traits.Int(0, usedefault=True, desc="which of the settings' shards to make, from 0")
    scans = traits.Range(low=1, value=1, usedefault=True, desc="how many scans share the pool")


class _TrackOutputs(TraitedSpec):
    candidates = File(exists=True, desc="the accepted candidates (.pool)")


class Track(Interface):
    """Generate one algorithm's share of the candidates, or one shard of that share."""

    input_spec = _TrackInputs
    output_spec = _TrackOutputs

    def estimate_memory_gb(self) -> float:
        tensor_gb = read_header(self.inputs.tensor).float32_gb
        copies = {"contrack": 8, "csd": 6}.get(self.inputs.algorithm, 2.5)
        labels_gb = 5 * read_header(self.inputs.tissue).float32_gb
        return 0.06 + copies * tensor_gb + labels_gb + 0.015 * self.inputs.num_threads

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, settings = self.inputs, self.inputs.settings
        if inputs.algorithm not in settings.algorithms or not 0 <= inputs.shard < settings.shards:
            raise UsageError(f"The settings hold no shard {inputs.shard} of {inputs.algorithm}.")
        labels = read_labels(inputs.parcellation) if inputs.parcellation else None
        tissue = with_nuclei(read_volume(inputs.tissue), labels)
        tensors = read_volume(inputs.tensor, np.float32)
        seeding = settings.meyer_seeding if inputs.algorithm == "csd" else 0
        guides = inputs.peaks, inputs.spread
        tracker, region, loops = together(
            inputs.num_threads,
            partial(load_tracker, inputs.algorithm, tensors, tissue, settings, *guides),
            partial(white_matter_seeds, tissue, tensors),
            partial(find_loops, labels, tissue, seeding),
        )
        chunks = generate_chunks(
            tracker,
            region,
            math.ceil(candidate_counts(settings, region.volume)[inputs.algorithm] / inputs.scans),
            inputs.random_seed,
            inputs.num_threads,
            (inputs.shard, settings.shards),
            loops,
        )
        facts: dict[str, Any] = {"white_matter_mm3": round(region.volume, 3)}
        if inputs.algorithm == "csd":
            facts["stiffness_mm"] = round(settings.csd_stiffness_mm, 3)
        return {"candidates": write_pool(folder / f"{inputs.algorithm}{SUFFIX}", chunks, **facts)}
