"""What a lesion cuts: the table of one scan's tracts, and a study's files for one mask."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.regions import labels_in, recognise_atlas
from connectome_wf.connectome.lesion_shares import Spread, group_shares
from connectome_wf.connectome.reach import Reach, Territory
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.images import read_labels, read_volume
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.group import node_columns
from connectome_wf.io.results.spaces import ScanSpaces
from connectome_wf.io.results.tracts import TRACTS
from connectome_wf.settings.inputs import PARCELLATION_FILES

_WEIGHT = "by cross-section or weight where there is one"
_TRACT = {"tract": {"Description": "The tract's name"}}
_OF_ONE_SCAN = _TRACT | {
    "count": {"Description": "The tract's fascicles"},
    "touched": {"Description": "Those of them that the lesion touches"},
    "share": {"Description": f"The touched share of the tract, {_WEIGHT}; n/a if it was not found"},
}
_STATISTICS = {
    "mean": f"Share that the lesion touches, {_WEIGHT}: the mean over the scans that have it",
    "sd": "Standard deviation of that share over those scans",
}
_OVER_SCANS: dict[str, Any] = {name: {"Description": text} for name, text in _STATISTICS.items()}
_OVER_SCANS["scans"] = {"Description": "The number of those scans"}


def write_touched_tracts(
    writer: ResultWriter,
    names: Sequence[str],
    codes: np.ndarray,
    touched: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Write a row for every name but the first, which stands for no tract."""
    counts = (np.bincount(each, minlength=len(names)) for each in (codes, codes[touched]))
    rows = zip(names, *counts, group_shares(codes, touched, weights, len(names)), strict=True)
    writer.table(TRACTS, _OF_ONE_SCAN, list(rows)[1:])


@dataclass
class StudyLesion:
    """One mask's shares over a study: ``edges`` and ``regions`` by atlas, and ``tracts``.

    ``scans`` count towards them. Those ``left_out`` have no fascicles that could meet the mask.
    """

    scans: dict[str, Reach] = field(default_factory=dict)
    left_out: dict[str, Reach] = field(default_factory=dict)
    edges: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    regions: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    tracts: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))

    def admits(self, source: str, reach: Reach, touched: bool) -> bool:
        """Record a scan, and say whether its shares may be added."""
        (self.left_out if reach.misleads(touched) else self.scans)[source] = reach
        return source in self.scans


def write_study_lesion(
    writer: ResultWriter, lesion: StudyLesion, tables: Mapping[str, NodeTable]
) -> None:
    """Write each atlas's shares of regions and edges, and those of the tracts."""
    for atlas, nodes in tables.items():
        listed, regions = node_columns(nodes), lesion.regions[atlas]
        name = f"seg-{atlas}_regions.tsv"
        rows = zip(*listed.values(), regions.mean, regions.sd, regions.count, strict=True)
        about = {title: {"Description": "As in the group's table of nodes"} for title in listed}
        writer.table(name, about | _OVER_SCANS, rows)
        for statistic, meaning in _STATISTICS.items():
            matrix = f"seg-{atlas}_meas-share_stat-{statistic}_relmat.dense.tsv"
            metadata = {"Description": meaning, "Units": "1", "NodeIndices": name}
            writer.matrix(matrix, getattr(lesion.edges[atlas], statistic), metadata)
    tracts = [
        [name, float(each.mean), float(each.sd), int(each.count)]
        for name, each in lesion.tracts.items()
    ]
    if tracts:
        writer.table(TRACTS, _TRACT | _OVER_SCANS, tracts)


def read_territory(
    lines: Streamlines, spaces: ScanSpaces | None, parcellation: Volume | None = None
) -> Territory:
    """Find where fascicles can go, by the first aparc+aseg among a label image and the run's."""
    beside = [spaces.labels(atlas) for atlas in PARCELLATION_FILES] if spaces else []
    images = chain(
        [parcellation] if parcellation else [], map(read_labels, filter(Path.exists, beside))
    )
    aseg = next((image for image in images if _has_tissues(labels_in(image))), None)
    has_scan = spaces and spaces.scan_grid.exists()
    return Territory(lines, aseg, read_volume(spaces.scan_grid) if spaces and has_scan else None)


def _has_tissues(labels: np.ndarray) -> bool:
    return {2, 41} <= set(labels.tolist()) and recognise_atlas(labels) is not None
