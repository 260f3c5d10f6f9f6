"""Writing a scan's results again, in other programs' formats."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import Directory, File, InputMultiObject, TraitedSpec, traits

from connectome_wf.anatomy.nodes import SUBCORTICAL_NODES, NodeTable
from connectome_wf.connectome.labels import label_ends
from connectome_wf.connectome.matrices import end_label_ids
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.base import Interface, ResultInputSpec
from connectome_wf.io.bids.cortex import surface_files
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.graphml import write_graphml
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.formats.matlab import write_mat
from connectome_wf.io.formats.surfaces import read_annotation, read_surface
from connectome_wf.io.formats.tractograms import read_tractogram, write_tractogram, write_weights
from connectome_wf.io.formats.transforms import read_itk_transform
from connectome_wf.io.formats.vtk import write_vtk_lines, write_vtk_surface
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.fascicles import end_labels
from connectome_wf.io.results.tract_files import write_tract_files
from connectome_wf.report.colours import colours_of_nodes
from connectome_wf.settings.inputs import PARCELLATION_FILES
from connectome_wf.settings.outputs import EXPORT_FORMATS

_VERTEX_RADIUS_MM = 2.0
_SUBCORTICAL = {name for _, name, _ in SUBCORTICAL_NODES}

_log = logging.getLogger(__name__)


class _ExportInputs(ResultInputSpec):
    formats = traits.List(traits.Enum(*EXPORT_FORMATS), mandatory=True, desc="the formats to write")
    tractogram = File(exists=True, mandatory=True, desc="with end labels; the exports go beside it")
    node_indices = InputMultiObject(File(exists=True), mandatory=True, desc="each atlas's nodes")
    parcellations = InputMultiObject(File(exists=True), mandatory=True, desc="one for each atlas")
    fa = File(exists=True, mandatory=True, desc="gives the .trk its grid")
    uncertainty = traits.List(File(exists=True), desc="the files beside node_indices that hold it")
    transform = File(exists=True, desc="from the T1w to the DWI, for the surfaces")
    freesurfer_dir = Directory(desc="the subject's folder, for the surfaces")


class _ExportOutputs(TraitedSpec):
    written = traits.List(File(exists=True), desc="every export and new sidecar")


class ExportResults(Interface):
    """Write fascicles as .tck, .trk or .vtk, surfaces as .vtk, and graphs as GraphML or .mat.

    Each named tract also gets a .tck or .trk of its own.
    """

    input_spec = _ExportInputs
    output_spec = _ExportOutputs

    def estimate_memory_gb(self) -> float:
        return 0.2 + 4 * Path(self.inputs.tractogram).stat().st_size / 2**30

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, original = self.inputs, Path(self.inputs.tractogram)
        writer = ResultWriter(original.parent, inputs.source, inputs.provenance)
        writer = writer.recording()
        tractogram = read_tractogram(original)
        connectomes = [read_connectome(path) for path in inputs.node_indices]
        # The tractogram's other formats have its name, and so share its sidecar.
        copies = {
            kind: original.with_suffix(f".{kind}")
            for kind in inputs.formats
            if kind not in ("graphml", "mat")
        }
        method = original.name.rpartition("_track-")[2].partition("_")[0]
        if kinds := sorted(copies.keys() - {"vtk"}):
            grid = read_volume(inputs.fa)
            for kind in kinds:
                write_tractogram(copies[kind], tractogram, grid)
            write_tract_files(writer, method, tractogram, kinds, grid)
        if "tck" in copies and "area" in tractogram.data:
            with writer.writing("weights", tract="wholebrain", track=method) as path:
                write_weights(path, tractogram.data["area"])
        if "vtk" in copies:
            nodes = [connectome.nodes for connectome in connectomes]
            colours = self._point_colours(tractogram, nodes[0])
            write_vtk_lines(copies["vtk"], tractogram.streamlines, colours, tractogram.data)
            for side in ("L", "R") if inputs.freesurfer_dir else ():
                self._write_surfaces(writer, side, nodes)
        if "graphml" in inputs.formats:
            for atlas, connectome in zip(inputs.atlases, connectomes, strict=True):
                with writer.writing("graphml", seg=atlas) as path:
                    write_graphml(path, connectome)
        if "mat" in inputs.formats:
            with writer.writing("mat") as path:
                write_mat(path, dict(zip(inputs.atlases, connectomes, strict=True)))
        return {"written": [*copies.values(), *writer.written]}

    def _point_colours(self, tractogram: Tractogram, nodes: NodeTable) -> np.ndarray:
        """Colour each half of a fascicle like the region where it ends."""
        ends = positions_among(end_labels(tractogram, self.inputs.atlases[0]), nodes.ids)
        counts = tractogram.streamlines.point_counts
        halves = np.column_stack([counts // 2, counts - counts // 2])
        return colours_of_nodes(nodes, ends.ravel()).repeat(halves.ravel(), axis=0)

    def _write_surfaces(self, writer: ResultWriter, side: str, tables: list[NodeTable]) -> None:
        subject = FreeSurferSubject(Path(self.inputs.freesurfer_dir))
        transform = read_itk_transform(self.inputs.transform)
        meshes = {}
        for kind, path in zip(("white", "pial"), surface_files(subject, side), strict=False):
            if not is_listed(path):
                _log.warning("%s does not exist, so that side's surfaces were not exported.", path)
                return
            vertices, triangles = read_surface(path, subject.brain)
            meshes[kind] = vertices @ transform[:3, :3].T + transform[:3, 3], triangles

        if len(meshes["white"][0]) != len(meshes["pial"][0]):
            raise BadDataError(
                f"{path} and the white surface beside it have different vertices, so they come "
                "from different runs of recon-all. Let recon-all finish."
            )
        middle = (meshes["white"][0] + meshes["pial"][0]) / 2
        found = list(self._vertex_nodes(subject, side, middle, tables))
        data = {
            f"label_{atlas}": end_label_ids(positions, nodes)
            for atlas, positions, nodes in zip(self.inputs.atlases, found, tables, strict=True)
        }
        for kind, mesh in meshes.items():
            with writer.writing(kind, hemi=side) as path:
                write_vtk_surface(path, *mesh, colours_of_nodes(tables[0], found[0]), data)

    def _vertex_nodes(
        self, subject: FreeSurferSubject, side: str, middle: np.ndarray, tables: list[NodeTable]
    ) -> Iterator[np.ndarray]:
        """Find each atlas's node at each vertex, by FreeSurfer's annotation or else the volume."""
        inputs = self.inputs
        for atlas, image, nodes in zip(inputs.atlases, inputs.parcellations, tables, strict=True):
            stem = PARCELLATION_FILES.get(atlas, "").removesuffix("+aseg.mgz")
            annotation = subject.folder / "label" / f"{side.lower()}h.{stem}.annot"
            if annotation.exists():
                yield read_annotation(annotation, nodes, side, len(middle))
                continue
            # The other side's labels, and the nuclei under the medial wall, are not this cortex.
            eligible = [
                hemisphere in (side, "n/a") and name not in _SUBCORTICAL
                for name, hemisphere in zip(nodes.names, nodes.hemispheres, strict=True)
            ]
            found = label_ends(middle, read_labels(image), nodes.ids[eligible], _VERTEX_RADIUS_MM)
            yield np.append(np.flatnonzero(eligible), -1)[found]
