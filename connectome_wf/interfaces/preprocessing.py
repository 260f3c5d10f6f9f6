"""Preprocessing a loaded scan, or several runs that are merged into one."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from connectome_wf.core.checks import Check, announce
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume, voxel_axes
from connectome_wf.diffusion.distortion.sources import UnusableSourceError
from connectome_wf.diffusion.gradient_check import check_gradients
from connectome_wf.diffusion.preprocessing import EarlierRuns, Preprocessed, preprocess
from connectome_wf.diffusion.rounding import round_for_storage
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.interfaces.diffusion import ScanInputs, ScanInterface
from connectome_wf.interfaces.distortion import naming_source, read_distortion_source, read_judge
from connectome_wf.interfaces.dwi import (
    COMPACT,
    CleanScanOutputs,
    write_clean_scan,
    write_companions,
)
from connectome_wf.io.formats.gradients import read_world_gradients
from connectome_wf.io.formats.images import read_header, read_volume, read_volumes, write_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.io.work.series import SeriesSize
from connectome_wf.quality.corrections import (
    STEPS_CHECK,
    check_denoising,
    check_distortion,
    check_merge,
    check_ringing,
)
from connectome_wf.quality.gradients import check_gradient_table
from connectome_wf.quality.record import add_repairs, merged_quality
from connectome_wf.settings.inputs import PREPROCESSING_STEPS

_log = logging.getLogger(__name__)

LOADED = ("dwi", "gradients", "mask", "quality")


class _PreprocessDwiInputs(ScanInputs):
    mask = File(exists=True, mandatory=True, desc="brain mask")
    steps = traits.List(traits.Enum(*PREPROCESSING_STEPS), mandatory=True, desc="what to correct")
    phase_axis = traits.Range(0, 2, desc="image axis; by default the nearest to front-to-back")
    quality = File(exists=True, desc="from LoadDwi, to be added to")
    slice_axis = traits.Range(0, 2, desc="image axis; by default the third")
    partial_fourier = traits.Float(1.0, usedefault=True, desc="the share of k-space acquired")
    field_source = traits.Any(desc="for distortion: a Scan's corrections.field_source")
    # These need not exist while the workflow is built.
    brain = File(desc="for distortion: the skull-stripped T1w, to judge it by or to fit it to")
    parcellation = File(desc="its aparc+aseg")
    lesion = File(exists=True, desc="a mask on it, which is left out")
    lesion_on = traits.List(File(exists=True), usedefault=True, desc="or in these images' frame")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")
    notes = traits.List(traits.Str, usedefault=True, hash_files=False, desc="to warn of")
    run_name = traits.Str(hash_files=False, desc="this run's name, if it is one of several")
    compact = traits.Bool(False, usedefault=True, desc=COMPACT)
    whole = traits.Bool(False, usedefault=True, desc="also give the output corrected_scan")


class _PreprocessDwiOutputs(CleanScanOutputs):
    noise = traits.Float(desc="with denoising: the standard deviation of the noise before it")
    corrections = File(exists=True, desc="b=0 before and after, the shift and the gain (.npz)")
    corrected_scan = traits.List(File(exists=True), desc="the whole image, its .b and its mask")


class PreprocessDwi(ScanInterface):
    """Denoise a loaded scan and correct its artefacts, by ``diffusion.preprocess``."""

    input_spec = _PreprocessDwiInputs
    output_spec = _PreprocessDwiOutputs

    def memory_gb_for(self, size: SeriesSize) -> float:
        return 0.7 + 3.2 * size.grid_gb(4 * size.volumes)

    def compute(self, folder: Path, earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Correct the scan, and append it to the outputs of any ``earlier`` runs."""
        inputs, quality = self.inputs, self._first_quality()
        done = self._preprocess(earlier)
        announce(add_repairs(quality, done.figures, aligned=True))
        if "Motion" in done.figures and quality.gradient_check.get("Verdict") == "inconclusive":
            self._judge_table_again(done, quality)
        if entry := done.figures.get("Denoising"):
            announce(quality.add(check_denoising(entry)))
        if "gibbs" in inputs.steps and inputs.partial_fourier < 1:
            quality.add([check_ringing(inputs.partial_fourier)])
        if entry := done.figures.get("Distortion"):
            entry |= {"Source": inputs.field_source.image.name} if inputs.field_source else {}
            announce(quality.add([check_distortion(entry)]))
            if not done.shift:
                quality.preprocessing.remove("distortion")
        after = Volume(done.survey.b0, done.dwi.affine)
        images = CorrectionImages(done.b0_before, after, done.shift, done.coil)
        if earlier:
            merge = done.figures["Merge"]
            check = check_merge(inputs.run_name or "A run", merge["Correlation"], merge["Gain"])
            announce(quality.add([check]))
            for entry in quality.runs:
                entry["Gain"] = round(merge["Gain"], 4)
            quality = merged_quality(read_quality(earlier["quality"]), quality, done.gradients)
            first = CorrectionImages.load(earlier["corrections"])
            images = replace(images, before=first.before, shift=first.shift)
        _list_steps(quality)
        outputs = write_companions(folder, done.dwi.affine, done.gradients, done.survey, quality)
        outputs["dwi"] = write_clean_scan(folder, done.dwi, done.survey, inputs.compact)
        outputs["corrections"] = images.save(folder / "corrections.npz")
        if inputs.whole:
            round_for_storage(done.dwi.data, done.survey.mask)
            image = write_volume(folder / "whole.nii.gz", done.dwi)
            outputs["corrected_scan"] = [image, outputs["gradients"], outputs["mask"]]
        return outputs | ({} if done.noise is None else {"noise": done.noise})

    def _preprocess(self, outputs: Mapping[str, Any] | None) -> Preprocessed:
        inputs, given, earlier = self.inputs, self.inputs.get_traitsfree(), None
        if outputs:
            earlier = EarlierRuns(
                read_volumes(outputs["dwi"]),
                read_world_gradients(outputs["gradients"]),
                read_volume(outputs["b0"]),
                read_volume(outputs["mask"]).data > 0,
                outputs.get("noise"),
            )
        try:
            return preprocess(
                read_volume(inputs.dwi, np.float32),  # not kept here, so that it can be freed
                read_world_gradients(inputs.gradients),
                inputs.steps,
                mask=read_volume(inputs.mask).data > 0,
                phase_axis=given.get("phase_axis"),
                slice_axis=given.get("slice_axis"),
                distortion=read_distortion_source(inputs) if "distortion" in inputs.steps else None,
                earlier=earlier,
                overwrite=True,
                threads=inputs.num_threads,
                anatomy=read_judge(inputs),
            )
        except UnusableSourceError as error:
            raise naming_source(error.__cause__, inputs.field_source) from None

    def _judge_table_again(self, done: Preprocessed, quality: QualityRecord) -> None:
        """Check the table's axes again, which motion may have hidden. It is too late to repair."""
        scan = Series.of(done.dwi), done.gradients, done.survey.mask, voxel_axes(done.dwi.affine)
        axes = replace(check_gradients(*scan, self.inputs.num_threads), decided=False)
        check = check_gradient_table(axes, quality.files["Table"], fixed=False)
        announce(quality.add([check], replacing=True))
        quality.gradient_check = axes.describe()

    def _first_quality(self) -> QualityRecord:
        inputs = self.inputs
        quality = read_quality(inputs.quality)
        for note in inputs.notes:
            _log.warning(
                "Preprocessing%s: %s.", f" of {inputs.run_name}" * bool(inputs.run_name), note
            )
        quality.notes += inputs.notes
        quality.preprocessing = [step for step in PREPROCESSING_STEPS if step in inputs.steps]
        if inputs.run_name:
            volumes = read_header(inputs.dwi).volumes
            quality.runs = [{"Source": inputs.run_name, "Volumes": volumes, "Gain": 1.0}]
        return quality


class _MergeRunsInputs(ThreadedInputSpec):
    loaded = traits.List(
        File(exists=True), mandatory=True, desc="dwi, gradients, mask, quality; run by run"
    )
    plans = traits.List(traits.Dict, mandatory=True, desc="PreprocessDwi's other inputs")
    after = traits.Any(nohash=True, desc="unused: a connection to it makes this node wait")


class MergeRuns(Interface):
    """Preprocess runs onto the first one's grid, with one interpolation each, and join them."""

    input_spec = _MergeRunsInputs
    output_spec = _PreprocessDwiOutputs

    def estimate_memory_gb(self) -> float:
        sizes = [read_header(path).float32_gb for path in self.inputs.loaded[:: len(LOADED)]]
        return 0.7 + 2 * max(sizes) + 1.2 * sum(sizes)

    def memory_gb_for(self, size: SeriesSize) -> float:
        return 0.7 + (2 + 1.2 * len(self.inputs.plans)) * size.grid_gb(4 * size.volumes)

    def compute(self, folder: Path) -> dict[str, Any]:
        files, outputs = iter(self.inputs.loaded), dict[str, Any]()
        for number, plan in enumerate(self.inputs.plans, 1):
            run = PreprocessDwi(**plan, **{port: next(files) for port in LOADED})
            run.inputs.num_threads = self.inputs.num_threads
            (folder / f"run-{number}").mkdir(exist_ok=True)
            earlier, outputs = outputs, run.compute(folder / f"run-{number}", outputs)
            if earlier:
                shutil.rmtree(folder / f"run-{number - 1}")
        return outputs


def _list_steps(quality: QualityRecord) -> None:
    """Add the note that lists the steps, for the terminal and the report."""
    steps, runs = ", ".join(quality.preprocessing) or "none", len(quality.runs)
    text = f"Preprocessing steps that ran: {steps}." + f" {runs} runs were merged." * (runs > 1)
    note = Check(STEPS_CHECK, "pass", text, section="preprocessing", note=True)
    quality.add([note], replacing=True)
