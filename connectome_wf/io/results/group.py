"""One atlas's files at the group level: stacks, statistics and the long table."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.mni_nodes import MNI_COLUMNS, mni_centres
from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.group import SUMMED_MEASURES, edge_statistics
from connectome_wf.core.progress import report_progress
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.bids.columns import Column
from connectome_wf.io.formats.tables import table_line, write_lines, write_table
from connectome_wf.io.results.connectomes import meaning_of
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.stack import Stack
from connectome_wf.io.results.study import StudyScan

GROUP_FORMAT = 1
"""The ``FormatVersion`` in the sidecars of the group level's files."""

IDENTITY_COLUMNS = {
    "scan": {"Description": "The entities of the scan's name"},
    "participant_id": {"Description": "As in participants.tsv"},
    "session_id": {"Description": "As in sessions.tsv"},
}
_STATISTICS = {
    "mean": "Mean over scans; for a mean along fascicles, over the scans that have the edge",
    "cv": "Standard deviation over scans divided by the mean; 0 where that is undefined",
    "consistency": "Share of the scans that have the edge",
}
_ENDS = {
    f"{column}_{end}": {"Description": f"{meaning} of the edge's {order} node"}
    for column, meaning in [("index", "Label id"), ("name", "Name")]
    for end, order in [("a", "first"), ("b", "second")]
}


def write_scans(
    writer: ResultWriter, name: str, columns: Mapping[str, Column], **metadata: Any
) -> None:
    """Write a row for each scan, with its value in each of the ``columns``."""
    cells = [["n/a" if each is None else each for each in c.values] for c in columns.values()]
    described = {title: column.about for title, column in columns.items()}
    writer.table(name, described, zip(*cells, strict=True), **metadata)


def with_identity(
    scans: Sequence[StudyScan], columns: Mapping[str, Column], stacked: bool = False
) -> dict[str, Column]:
    """Put the columns that name each scan first. A dataset's own of such a name is renamed."""
    own = {
        name: Column(
            [None if (cell := scan.identity[place]) == "n/a" else cell for scan in scans], about
        )
        for place, (name, about) in enumerate(IDENTITY_COLUMNS.items())
    }
    if stacked:
        about = {"Description": "Position in the stacks, from 0"}
        own = {"stack_index": Column(list(range(len(scans))), about), **own}
    return own | {
        f"{name}_in_dataset" if name in own else name: column
        for name, column in columns.items()
        if name not in ("participant_id", "session_id")
    }


def node_columns(nodes: NodeTable) -> dict[str, Any]:
    """List what all scans' node tables have in common, by column."""
    listed: dict[str, Any] = {
        "matrix_index": range(len(nodes)),
        "node_index": nodes.ids,
        "name": nodes.names,
        "hemisphere": nodes.hemispheres,
    }
    if nodes.networks:
        listed["network"] = nodes.networks
    if (mni := mni_centres(nodes)) is not None:
        listed |= dict(zip(MNI_COLUMNS, mni.T, strict=True))
    return listed


def write_atlas_group(writer: ResultWriter, stack: Stack) -> None:
    """Write an atlas's nodes, its stacks with their statistics, and its long table."""
    listed, prefix = node_columns(stack.nodes), f"seg-{stack.atlas}_"
    write_table(writer.path(f"{prefix}nodes.tsv"), list(listed), zip(*listed.values(), strict=True))
    placed = {name: meaning for name, meaning in MNI_COLUMNS.items() if name in listed}
    about = "The rows and columns of the matrices; node_index is the label id"
    writer.describe(f"{prefix}nodes.tsv", {"Description": about, **placed})

    columns = {**IDENTITY_COLUMNS, **_ENDS}
    for done, measure in enumerate(stack.measures):
        report_progress(f"Stacking {stack.atlas}", done / len(stack.measures))
        _write_measure(writer, stack, measure)
        meaning, units = meaning_of(measure)
        columns[measure] = {"Description": meaning.replace("0 for", "n/a for"), "Units": units}
    write_lines(writer.path(f"{prefix}edges.tsv"), chain([table_line(columns)], _long_rows(stack)))
    writer.describe(f"{prefix}edges.tsv", columns)


def _write_measure(writer: ResultWriter, stack: Stack, measure: str) -> None:
    (meaning, units), stem = meaning_of(measure), f"seg-{stack.atlas}_meas-{measure}"
    matrices, summed = stack.matrices(measure), measure in SUMMED_MEASURES
    _save_stack(writer.path(f"{stem}_relmat.npy"), matrices)
    axes = ["scan", "node", "node"]
    writer.describe(f"{stem}_relmat.npy", {"Description": meaning, "Units": units, "Axes": axes})
    statistics = edge_statistics(matrices, stack.matrices("count"), where_present=not summed)
    for statistic in ["mean"] + ["cv"] * summed + ["consistency"] * (measure == "count"):
        name = f"{stem}_stat-{statistic}_relmat.dense.tsv"
        metadata = {
            "Description": f"{meaning}. {_STATISTICS[statistic]}",
            "Units": units if statistic == "mean" else "1",
            "NumberOfScans": len(matrices),
        }
        writer.matrix(name, statistics[statistic], metadata)


def _save_stack(path: Path, matrices: Sequence[np.ndarray]) -> None:
    """Save as ``np.save`` does, but with one matrix in memory at a time."""
    header = np.lib.format.header_data_from_array_1_0(matrices[0])
    header["shape"] = (len(matrices), *header["shape"])
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(matrix.data for matrix in matrices)


def _long_rows(stack: Stack) -> Iterator[str]:
    """Yield every scan's row for each edge that any has: without its zeros a mean is biased.

    A large study has millions of rows, so what they share is formatted once, and each scan's rows
    come as one text.
    """
    ends = np.argwhere(np.triu(sum(counts != 0 for counts in stack.matrices("count"))))
    ids, names, measures = stack.nodes.ids.astype(str), stack.nodes.names, stack.measures
    edges = np.array([table_line([ids[a], ids[b], names[a], names[b]]) for a, b in ends], object)
    absent = edges + "".join("\t0" if name in SUMMED_MEASURES else "\tn/a" for name in measures)
    numbers = "\t%.10g" * len(measures) + "\n"
    for done, layer in enumerate(stack.layers if len(ends) else []):
        report_progress(f"Listing the edges of {stack.atlas}", done / len(stack.layers))
        values = stack.edge_values(layer, measures, ends)
        present = values[:, measures.index("count")] != 0
        cells = numbers * int(present.sum()) % tuple(values[present].ravel().tolist())
        rows = absent.copy()
        rows[present] = edges[present] + np.array(cells.replace("nan", "n/a").splitlines(), object)
        identity = table_line(layer.scan.identity) + "\t"
        yield identity + f"\n{identity}".join(rows.tolist())
