"""Connectomes as a node table and one dense matrix per measure."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.mni_nodes import MNI_COLUMNS, mni_centres
from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.change import Change
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.diffusion.tensor import AVERAGED_MAPS
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.files import list_folder, require_file
from connectome_wf.io.formats.tables import read_table
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json, sidecar_of
from connectome_wf.io.results.outputs import OUTPUTS

# Measure: (meaning, units).
MEASURES = {
    "area": ("Total cross-section of the fascicles that join two nodes", "mm^2"),
    "weight": ("Sum of the given weights of the streamlines that join two nodes", "arbitrary"),
    "count": ("Number of fascicles that join two nodes", "count"),
    "length": ("Mean length of the fascicles that join two nodes; 0 for none", "mm"),
    **{
        name: (f"{each.mean_title} along the fascicles that join two nodes; 0 for none", each.units)
        for name, each in AVERAGED_MAPS.items()
    },
    "share": ("Share of the connection between two nodes that a lesion touches", "1"),
}
_STATISTICS = {
    "sd": "Standard deviation over resamples of the signal",
    "presence": "Share of the resamples of the signal that have the edge",
}
_CHANGES = {
    "change": "This scan's value less that of EarlierScan",
    "changesd": "Standard deviation of the change since EarlierScan, from resamples of both "
    "scans and from the scatter of the other edges",
}

_NODES = OUTPUTS["nodes"].named()
_CENTROID = [f"centroid_{axis}" for axis in "xyz"]
_COLUMNS = {
    "matrix_index": {"Description": "Row and column in the matrices, from 0"},
    "node_file": {"Description": "The label image that holds the node"},
    "node_index": {"Description": "The node's label id in that image"},
    "name": {"Description": "The region's name"},
    "hemisphere": {"Description": "L, R or n/a"},
    "volume": {"Description": "The region's volume; 0 if the subject lacks it", "Units": "mm^3"},
    **{
        column: {"Description": "The region's centre in the DWI's world frame, RAS+", "Units": "mm"}
        for column in _CENTROID
    },
}
_NETWORK = {"network": {"Description": "The functional network that the region belongs to, or n/a"}}


def meaning_of(measure: str) -> tuple[str, str]:
    """Say what a measure is, and its units. One that is not the package's is a user's map."""
    return MEASURES.get(measure) or (
        f"Mean of the map {measure} along the fascicles that join two nodes; 0 for none, and n/a "
        "where the map has no value along any of them",
        "the map's",
    )


def matrix_name(measure: str, statistic: str | None = None) -> str:
    """Build the end of a matrix's file name."""
    return OUTPUTS["matrix"].named(meas=measure, stat=statistic)


def write_connectome(
    writer: ResultWriter, atlas: str | None, connectome: Connectome, node_file: str
) -> list[Path]:
    """Write the node table and then the matrices, with sidecars; return them in that order."""
    entity = f"seg-{atlas}_" if atlas else ""
    nodes, matrices = connectome.nodes, connectome.matrices
    mni = mni_centres(nodes)
    columns = _COLUMNS | (_NETWORK if nodes.networks else {}) | ({} if mni is None else MNI_COLUMNS)
    geometry = zip(connectome.volumes.round(2), connectome.centroids.round(3), strict=True)
    rows = (
        [row, node_file, nodes.ids[row], nodes.names[row], nodes.hemispheres[row], size, *at]
        + list(nodes.networks[row : row + 1])
        + ([] if mni is None else mni[row].tolist())
        for row, (size, at) in enumerate(geometry)
    )
    table = writer.table(entity + _NODES, columns, rows)
    written = [table]
    for measure in dict.fromkeys([*MEASURES, *matrices, *_maps_beside(table)]):
        name = entity + matrix_name(measure)
        spread = [entity + matrix_name(measure, statistic) for statistic in _STATISTICS | _CHANGES]
        before = _content(writer.path(name))
        if measure in matrices:
            written.append(writer.matrix(name, matrices[measure], _metadata(measure, table)))
        else:
            writer.withdraw(name)  # left in place, it would pass for a part of this result
        if before != _content(writer.path(name)):  # and so would what came of an earlier matrix
            exports = [OUTPUTS[key].named(seg=atlas) for key in ("graphml", "mat")]
            for each in spread + exports * bool(before):
                writer.withdraw(each)
    return written


def write_uncertainty(
    writer: ResultWriter,
    atlas: str,
    measure: str,
    statistics: Mapping[str, np.ndarray],
    method: Mapping[str, Any],
) -> None:
    """Write a measure's ``sd`` and ``presence`` beside it. ``method`` goes into their sidecars."""
    metadata = _metadata(measure, writer.path(f"seg-{atlas}_{_NODES}"))
    for statistic, matrix in statistics.items():
        name = f"seg-{atlas}_{matrix_name(measure, statistic)}"
        own = {
            "Description": f"{metadata['Description']}. {_STATISTICS[statistic]}",
            "Units": metadata["Units"] if statistic == "sd" else "1",
        }
        writer.matrix(name, matrix, {**metadata, **own, **method})


def write_change(writer: ResultWriter, atlas: str, change: Change, earlier: str) -> None:
    """Write the change since the scan named ``earlier``, and its sd if there is one."""
    measure = change.earlier.weight_measure
    metadata = _metadata(measure, writer.path(f"seg-{atlas}_{_NODES}")) | {"EarlierScan": earlier}
    for statistic, matrix in zip(_CHANGES, (change.difference, change.sd), strict=True):
        name = f"seg-{atlas}_{matrix_name(measure, statistic)}"
        if matrix is None:
            writer.withdraw(name)
            continue
        meaning = f"{metadata['Description']}. {_CHANGES[statistic]}"
        writer.matrix(name, matrix, metadata | {"Description": meaning})


def read_connectome(node_indices: str | Path) -> Connectome:
    """Read all the matrices of one scan and atlas.

    ``node_indices`` is the path of a ``*_nodeindices.tsv``, or of any matrix beside it.
    """
    require_file(Path(node_indices))
    path = _node_table_of(Path(node_indices))
    with _reading(path):
        rows = read_table(path)
        nodes = nodes_in(rows)
        volumes = np.array([float(row["volume"]) for row in rows])
        centroids = [[float(row[axis].replace("n/a", "nan")) for axis in _CENTROID] for row in rows]

    def read(names: Mapping[str, str]) -> dict[str, np.ndarray]:
        files = {key: path.with_name(path.name.removesuffix(_NODES) + names[key]) for key in names}
        return {
            key: _read_matrix(file, len(rows))
            for key, file in files.items()
            if file.exists() or key == "count"
        }

    matrices = read({each: matrix_name(each) for each in [*MEASURES, *_maps_beside(path)]})
    connectome = Connectome(nodes, volumes, np.array(centroids), matrices)
    names = {each: matrix_name(connectome.weight_measure, each) for each in _STATISTICS}
    return replace(connectome, uncertainty=read(names))


def nodes_in(rows: Sequence[Mapping[str, str]]) -> NodeTable:
    """Read the rows of a scan's or a study's table of nodes."""
    names, sides = (tuple(row[key] for row in rows) for key in ("name", "hemisphere"))
    networks = tuple(row["network"] for row in rows if "network" in row)
    return NodeTable(np.array([int(row["node_index"]) for row in rows]), names, sides, networks)


def _node_table_of(path: Path) -> Path:
    if path.name.startswith("group_seg-") and not path.name.endswith(_NODES):
        raise UsageError(
            f"{path} describes a whole study, and read_connectome reads one scan. Give a "
            f"sub-*_{_NODES}. For the study, read group_seg-*_nodes.tsv with pandas.read_csv, and "
            "group_seg-*_relmat.npy with numpy.load."
        )
    if path.parent.name.startswith("lesion-") and path.name.startswith("seg-"):
        raise UsageError(f"{path} describes a lesion in a study. Read it with pandas.read_csv.")
    if match := re.fullmatch(r"(.*?)meas-[A-Za-z0-9]+_(stat-[a-z]+_)?relmat\..+", path.name):
        require_file(path := path.with_name(match[1] + _NODES))
    if not path.name.endswith(_NODES):
        raise UsageError(
            f"{path} is neither a node table nor a matrix. Give a scan's *_{_NODES}, or one of the "
            "*_relmat.dense.tsv beside it."
        )
    return path


def _metadata(measure: str, table: Path) -> dict[str, Any]:
    meaning, units = meaning_of(measure)
    return {
        "Description": meaning,
        "Units": units,
        "RelationshipMeasure": measure,
        "Weighted": True,
        "Directed": False,
        "ValidDiagonal": True,
        "NodeIndices": table.name,
    }


def _maps_beside(table: Path) -> list[str]:
    """List the users' maps whose matrices this package wrote for a node table."""
    pattern = re.escape(table.name.removesuffix(_NODES)) + matrix_name("([A-Za-z0-9]+)")
    found = {path: re.fullmatch(pattern, path.name) for path in list_folder(table.parent)}
    return [
        match[1]
        for path, match in found.items()
        if match and match[1] not in MEASURES and read_own_json(sidecar_of(path))
    ]


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _read_matrix(path: Path, size: int) -> np.ndarray:
    with _reading(path):
        lines = path.read_text("utf-8-sig").replace("n/a", "nan").splitlines()
        return np.loadtxt(lines, delimiter="\t").reshape(size, size)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise BadDataError(
            f"{path} is missing or damaged ({error}). Run that participant again."
        ) from error
