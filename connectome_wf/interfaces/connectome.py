"""From fascicles and label images to matrices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.connectome.matrices import build_connectome, end_label_ids
from connectome_wf.connectome.profiles import Profiles, profiles_of, tract_courses
from connectome_wf.connectome.sampling import mean_where_known, measure_along, measure_lengths
from connectome_wf.connectome.tract_measures import measure_tracts
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import AVERAGED_MAPS
from connectome_wf.errors import UsageError
from connectome_wf.interfaces.base import Interface, ThreadedInputSpec
from connectome_wf.io.formats.images import read_header, read_labels, read_volume
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.connectomes import write_connectome
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.profiles import PROFILES, column_of, write_profiles
from connectome_wf.io.results.tracts import TRACTS, write_tracts
from connectome_wf.settings.outputs import OutputSettings


class _BuildConnectomesInputs(ThreadedInputSpec):
    tractogram = File(exists=True, mandatory=True, desc=".trx, .tck or .trk")
    parcellations = InputMultiObject(
        File(exists=True), mandatory=True, desc="a label image per atlas, in the tractogram's frame"
    )
    atlases = traits.List(traits.Str, ["aparc"], usedefault=True, hash_files=False, desc="names")
    node_tables = traits.Dict(
        traits.Str, usedefault=True, hash_files=False, desc="a NodeTable for each custom atlas"
    )
    fa = File(exists=True, desc="averaged along the fascicles of each edge")
    md = File(exists=True, requires=["fa"], desc="likewise; on the grid of fa")
    scalar_maps = traits.Dict(traits.Str, File(exists=True), desc="from FitTensor, in their place")
    maps = traits.Dict(
        traits.Str, File(exists=True), usedefault=True, desc="more to average, by name; on any grid"
    )
    radius_mm = traits.Float(OutputSettings.label_radius_mm, usedefault=True, desc="end to node")


class _BuildConnectomesOutputs(TraitedSpec):
    node_indices = traits.List(File(exists=True), desc="a node table per atlas")
    matrices = traits.List(File(exists=True), desc="every matrix, beside its node table")
    end_labels = File(exists=True, desc=".npy of label ids (atlas, fascicle, end); 0 for none")
    tracts = File(exists=True, desc="the table of named tracts, if the tractogram names any")
    profiles = File(exists=True, desc="the table of each map along those tracts, if there is a map")


class BuildConnectomes(Interface):
    """Label both ends of every fascicle and build the matrices of each atlas.

    A tractogram with the data ``area`` also gets that matrix, and its means are weighted by it.
    """

    input_spec = _BuildConnectomesInputs
    output_spec = _BuildConnectomesOutputs

    def estimate_memory_gb(self) -> float:
        maps = (self.inputs.maps or {}).values()
        largest_map = max((read_header(path).float32_gb for path in maps), default=0)
        return 0.1 + 1.2 * Path(self.inputs.tractogram).stat().st_size / 2**30 + 4 * largest_map

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        if len(inputs.atlases) != len(inputs.parcellations):
            raise UsageError("BuildConnectomes needs one parcellation for each of its atlases.")
        tractogram = read_tractogram(inputs.tractogram)
        means, profiles = self._measure(tractogram)
        writer = ResultWriter(folder, "", {})
        node_indices, matrices, end_labels = [], [], []
        for atlas, parcellation in zip(inputs.atlases, inputs.parcellations, strict=True):
            nodes = inputs.node_tables.get(atlas) or node_table(atlas)
            connectome, ends = build_connectome(
                tractogram.streamlines,
                read_labels(parcellation),
                nodes,
                inputs.radius_mm,
                means=means,
                weights=tractogram.data.get("area"),
                threads=inputs.num_threads,
            )
            table, *written = write_connectome(writer, atlas, connectome, parcellation)
            node_indices.append(table)
            matrices += written
            end_labels.append(end_label_ids(ends, nodes))
        np.save(folder / "end_labels.npy", np.stack(end_labels))
        outputs = {
            "node_indices": node_indices,
            "matrices": matrices,
            "end_labels": folder / "end_labels.npy",
        }
        if names := tractogram.names.get("tract"):
            data = tractogram.data
            columns = measure_tracts(data["tract"], len(names), means, data.get("area"))
            outputs["tracts"] = write_tracts(folder / TRACTS, names, columns)
        if profiles.tracts and profiles.values:
            outputs["profiles"] = write_profiles(folder / PROFILES, profiles)
        return outputs

    def _measure(self, tractogram: Tractogram) -> tuple[dict[str, np.ndarray], Profiles]:
        """Measure each fascicle's length and its mean of each map, and the maps' profiles."""
        inputs, lines = self.inputs, tractogram.streamlines
        paths = inputs.get_traitsfree() | (inputs.scalar_maps or {})
        maps = {name: read_volume(paths[name]) for name in AVERAGED_MAPS if name in paths}
        means = self._means(lines, maps)
        courses = tract_courses(tractogram) if maps or inputs.maps else {}
        along = {name: profiles_of(courses, image) for name, image in maps.items()}
        for name, path in (inputs.maps or {}).items():
            image = read_volume(path, np.float32)
            means[name] = mean_where_known(lines, image, inputs.num_threads)
            along[column_of(name)] = profiles_of(courses, image)
        return means, Profiles(tuple(courses), along)

    def _means(self, lines: Streamlines, maps: Mapping[str, Volume]) -> dict[str, np.ndarray]:
        if not maps:
            return {"length": measure_lengths(lines, self.inputs.num_threads)}
        affine = next(iter(maps.values())).affine
        stacked = Volume(np.stack([image.data for image in maps.values()], -1), affine)
        lengths, means = measure_along(lines, stacked, self.inputs.num_threads)
        return {"length": lengths, **dict(zip(maps, means.T, strict=True))}
