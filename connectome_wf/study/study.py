"""A study, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.measures import GraphMeasures, graph_measures
from connectome_wf.connectome.profiles import Profiles
from connectome_wf.core.compiled import thread_stream
from connectome_wf.core.progress import report_progress
from connectome_wf.core.wording import abridged
from connectome_wf.errors import UsageError
from connectome_wf.io.bids.columns import Column
from connectome_wf.io.results.group import with_identity
from connectome_wf.io.results.stack import Stack
from connectome_wf.io.results.study import StudyScan
from connectome_wf.settings import Settings
from connectome_wf.study.quality import ScanQuality
from connectome_wf.study.tables import Tables

NAMED = "named by --exclude"


@dataclass(frozen=True, repr=False)
class Study:
    """The results of a study's scans, without those that are left out. Make it with `load_study`.

    The matrices wait in a temporary file, which `close` or the end of a ``with`` block removes.

    Attributes
    ----------
    excluded : dict
        For each scan that is left out, the reason.
    notes : list of str
        What could mislead, such as scans without results.
    tracts : dict
        For each scan that has them, the rows of its table of named tracts.

    The other attributes are private.
    """

    excluded: dict[str, str]
    notes: list[str]
    tracts: dict[str, list[dict[str, Any]]]
    out_dir: Path
    settings: Settings
    chosen: list[StudyScan]  # with the excluded, and those without results
    scans: list[StudyScan]
    stacks: dict[str, Stack]
    qualities: dict[str, ScanQuality]
    quality_atlas: str
    profiles: dict[str, Profiles]
    tables: Tables
    columns: dict[str, Column]  # those that a model may use, with a value for each chosen scan
    file: IO[bytes]
    measured: dict[str, list[GraphMeasures]]

    @property
    def atlases(self) -> list[str]:
        """The atlases' names, of which the first is the one that most scans have."""
        return list(self.stacks)

    @property
    def flagged(self) -> dict[str, list[str]]:
        """For each scan that needs a look, the reasons."""
        return {source: each.reasons for source, each in self.qualities.items() if each.reasons}

    def nodes(self, atlas: str | None = None) -> NodeTable:
        """Give the rows and columns of an atlas's matrices. The default atlas is the first."""
        return self._stack(atlas).nodes

    def stack(self, atlas: str | None = None, measure: str | None = None) -> np.ndarray:
        """Read one measure's matrices, by default the area's, as ``(scans, nodes, nodes)``."""
        stack = self._stack(atlas)
        if measure and measure not in stack.measures:
            raise UsageError(
                f"There is no measure {measure}. Choose from {abridged(stack.measures)}."
            )
        return np.stack(list(stack.matrices(measure or stack.weight_measure)))

    def table(self, atlas: str | None = None) -> dict[str, list[Any]]:
        """Give the table of an atlas's scans by column, in the order of its stacks.

        It has each scan's names, the dataset's columns and those of quality. None is no value.
        """
        scans = self._stack(atlas).scans
        columns = with_identity(scans, self.columns_of(scans))
        return {name: column.values for name, column in columns.items()}

    def graphs(self, atlas: str | None = None, threads: int = 1) -> list[GraphMeasures]:
        """Measure the graph of each of an atlas's scans, in the order of its stacks."""
        stack = self._stack(atlas)
        if stack.atlas not in self.measured:
            graphs, weights = [], stack.matrices(stack.weight_measure)
            networks, activity = stack.nodes.networks, f"Measuring the graphs of {stack.atlas}"
            for graph in thread_stream(
                lambda each: graph_measures(each, networks), weights, threads
            ):
                graphs.append(graph)
                report_progress(activity, len(graphs) / len(weights))
            self.measured[stack.atlas] = graphs
        return self.measured[stack.atlas]

    def close(self) -> None:
        """Remove the temporary file of matrices."""
        self.file.close()

    def __enter__(self) -> "Study":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Study of {len(self.scans)} scans in {self.out_dir}: {', '.join(self.atlases)}>"

    def columns_of(self, scans: Sequence[StudyScan]) -> dict[str, Column]:
        """Give the columns, with the values of these scans alone."""
        rows = {scan.source: row for row, scan in enumerate(self.chosen)}
        return {
            name: replace(column, values=[column.values[rows[scan.source]] for scan in scans])
            for name, column in self.columns.items()
        }

    def acceptances(self, sources: Sequence[str], own: Sequence[str] = ()) -> Mapping[str, Any]:
        """Say for a sidecar which checks were overridden in these scans, or by a test's ``own``."""
        by_scan = {name: each for name in sources if (each := self.qualities[name].accepted)}
        names = sorted({*own, *(name for each in by_scan.values() for name in each)})
        return {"AcceptedChecks": names, "AcceptedByScan": by_scan} if names else {}

    def _stack(self, atlas: str | None) -> Stack:
        if atlas and atlas not in self.stacks:
            raise UsageError(f"There is no atlas {atlas}. Choose from {abridged(self.atlases)}.")
        return self.stacks[atlas or self.atlases[0]]
