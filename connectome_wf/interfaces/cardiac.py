"""The interfaces of cardiac graph tractography."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, InputMultiObject, TraitedSpec, traits

from connectome_wf.cardiac.helix import find_long_axis, helix_angles
from connectome_wf.cardiac.muscle import segment_muscle
from connectome_wf.cardiac.tractography import track_heart
from connectome_wf.core.gradients import BASELINE_MAX_B
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import fit_tensor
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.interfaces.base import InputSpec, Interface, ThreadedInputSpec
from connectome_wf.io.formats.dwi import check_dwi, read_dwi
from connectome_wf.io.formats.images import read_header, read_volume, write_volume
from connectome_wf.io.formats.masks import read_mask
from connectome_wf.io.formats.tensors import read_tensors
from connectome_wf.io.formats.tractograms import write_tractogram
from connectome_wf.io.results.derivatives import GENERATED_BY, write_json
from connectome_wf.report.heart import draw_heart
from connectome_wf.settings.cardiac import TENSOR_AXES, CardiacSettings

RESULTS = {
    "fibres": "fibres.tck",
    "helix_angle": "helix_angle.nii.gz",
    "muscle": "muscle.nii.gz",
    "picture": "fibres.png",
    "measures": "measures.json",
}
_FORMAT = 1

_log = logging.getLogger(__name__)


class _LoadHeartInputs(ThreadedInputSpec):
    image = File(exists=True, mandatory=True, desc="a diffusion scan or a tensor image")
    tables = InputMultiObject(File(exists=True), desc="a scan's .bval and .bvec, or its .b")
    tensor_order = traits.Str(desc="a tensor image's components, or the tool that wrote it")
    tensor_axes = traits.Enum(*TENSOR_AXES, desc="the axes that those components refer to")
    mask = File(exists=True, desc="the muscle, on the image's grid; segmented if not given")
    intensity_range = traits.Tuple(traits.Float, traits.Float, desc="muscle's b=0 intensities")
    b0_threshold = traits.Float(BASELINE_MAX_B, usedefault=True, desc="the highest b of a baseline")


class _LoadHeartOutputs(TraitedSpec):
    tensor = File(exists=True, desc="tensors in world axes")
    mask = File(exists=True, desc="the muscle")


class LoadHeart(Interface):
    """Find the heart muscle and its tensors."""

    input_spec = _LoadHeartInputs
    output_spec = _LoadHeartOutputs

    def estimate_memory_gb(self) -> float:
        return 0.1 + 8 * read_header(self.inputs.image).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, image, mask = self.inputs, Path(self.inputs.image), None
        if bool(inputs.tables) == bool(inputs.tensor_order):
            raise UsageError(f"{image} needs either its gradient tables or --tensor-order.")
        if inputs.intensity_range and (inputs.mask or inputs.tensor_order):
            raise UsageError("--intensity-range only applies to a diffusion scan without --mask.")
        if inputs.tensor_axes and inputs.tables:
            raise UsageError("--tensor-axes only applies together with --tensor-order.")
        if inputs.mask:
            if not read_header(inputs.mask).same_grid(read_header(image)):
                raise BadDataError(
                    f"{inputs.mask} is not on the voxel grid of {image}. Resample it."
                )
            mask = read_mask(Path(inputs.mask)).data
        if inputs.tensor_order:
            tensors = read_tensors(image, inputs.tensor_order, inputs.tensor_axes or None)
        else:
            tensors = self._fitted(image, mask)
        muscle = np.logical_and(tensors.data.any(axis=-1), True if mask is None else mask)
        if not muscle.any():
            raise BadDataError(
                f"{image} is empty inside {inputs.mask}. Check that they belong together."
            )
        if mask is None and muscle.mean() > 0.9:
            _log.warning(
                "Nearly every voxel of %s counts as muscle. Give --mask if it is not.", image
            )
        return {
            "tensor": write_volume(folder / "tensor.nii", tensors),
            "mask": write_volume(folder / "mask.nii", Volume(muscle, tensors.affine)),
        }

    def _fitted(self, image: Path, mask: np.ndarray | None) -> Volume:
        tables = [Path(table) for table in self.inputs.tables]
        protocol = check_dwi(image, tables, b0_threshold=self.inputs.b0_threshold)
        for note in protocol.notes:
            _log.warning("%s: %s.", image.name, note)
        dwi = read_dwi(image, protocol)
        dwi.data[~np.isfinite(dwi.data).all(axis=-1)] = 0
        if mask is None:
            try:
                mask = segment_muscle(dwi, protocol.gradients, self.inputs.intensity_range or None)
            except BadDataError as error:
                raise BadDataError(f"{image}: {error}") from None
        fitted = fit_tensor(dwi.data[mask], protocol.gradients, self.inputs.num_threads)
        return Volume.from_masked(fitted, mask, dwi.affine)


class _TrackHeartInputs(InputSpec):
    tensor = File(exists=True, mandatory=True, desc="tensors in world axes")
    mask = File(exists=True, mandatory=True, desc="the muscle, on the tensors' grid")
    settings = traits.Instance(CardiacSettings, (), usedefault=True, desc="the method's settings")
    random_seed = traits.Int(0, usedefault=True, desc="any whole number from 0 up")
    out_dir = Directory(hash_files=False, desc="where the results go, if not in the node's folder")


class _TrackHeartOutputs(TraitedSpec):
    fibres = File(exists=True, desc="the fibres (.tck)")
    helix_angle = File(exists=True, desc="in degrees; NaN where no fibre runs")
    muscle = File(exists=True, desc="the voxels of the graph")
    picture = File(exists=True, desc="fibres and helix angles (.png)")
    measures = File(exists=True, desc="the energy, the fibres' measures and the settings (.json)")


class TrackHeart(Interface):
    """Find all the fibres of the muscle at once, and measure and draw them."""

    input_spec = _TrackHeartInputs
    output_spec = _TrackHeartOutputs

    def estimate_memory_gb(self) -> float:
        per_voxel = 20 + self.inputs.settings.neighbours  # should a quarter of them be muscle
        return 0.3 + per_voxel * read_header(self.inputs.mask).float32_gb

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, settings = self.inputs, self.inputs.settings
        paths = {name: Path(inputs.out_dir or folder, file) for name, file in RESULTS.items()}
        tensors, mask = read_volume(inputs.tensor), read_mask(Path(inputs.mask))
        heart = track_heart(tensors, mask.data, settings, inputs.random_seed)
        if not len(heart.fibres):
            raise BadDataError(
                f"No fibre is {settings.min_length_mm:g} mm long. "
                "Check the mask and the voxel size, or lower --min-length."
            )
        axis = np.array(settings.long_axis or find_long_axis(tensors, mask.data), float)
        axis /= np.linalg.norm(axis)
        helix = helix_angles(heart.fibres, mask, axis)
        write_tractogram(paths["fibres"], Tractogram(heart.fibres), mask)
        write_volume(paths["helix_angle"], helix)
        write_volume(paths["muscle"], mask)
        draw_heart(paths["picture"], heart.fibres, helix, mask, axis)
        record = {
            "FormatVersion": _FORMAT,
            **heart.measures,
            "long_axis": axis.round(4).tolist(),
            "Settings": {**asdict(settings), "random_seed": inputs.random_seed},
            "GeneratedBy": GENERATED_BY,
        }
        write_json(paths["measures"], record)
        return dict(paths)
