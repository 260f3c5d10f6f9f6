"""The folder of one test: its tables, its record, and what its figures are drawn from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.inference.compare import Effects
from connectome_wf.inference.distributions import ALPHA
from connectome_wf.io.files import list_folder
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json
from connectome_wf.io.results.group import GROUP_FORMAT
from connectome_wf.io.results.stack import Stack

RECORD, FIGURES = "test.json", "figures.json"

# Of each table, the findings whose values are kept to be drawn. A large study gets fewer.
_MOST_PLOTS, _MOST_DOTS, _FEWEST_PLOTS = 100, 10_000, 6

_KEYS = {
    "name_a": "Name of the edge's first node",
    "name_b": "Name of the edge's second node",
    "name": "The region's name",
    "tract": "The tract's name",
    "position": "The place along the tract, from 1 at its start",
    "network_a": "A network",
    "network_b": "Another network, or the same",
    "measure": "What was measured",
}
_COLUMNS = {
    "contrast": "What the effect is: a difference of two levels, a slope, or their interaction",
    "effect": "The estimate of the contrast, adjusted for the model's other terms",
    "ci_low": "Lower end of the effect's 95% interval; Scheffé's, if the statistic is F",
    "ci_high": "Upper end of that interval",
    "unit": "The unit of the effect and its interval",
    "z": "The effect in standard deviations of the controls, given the covariates",
    "statistic": "t with the more cautious standard error, or F for several coefficients",
    "df": "Degrees of freedom of that error",
    "n": "Scans that have a value; people, if each person's scans were averaged",
    "p": "Uncorrected p-value: the largest of p_parametric and those by rearranging; "
    "for one person against controls, that person's rank",
    "p_fdr": "p, adjusted for the false discovery rate over this table",
    "p_fwe": "p-value that controls the family-wise error over this table",
    "p_parametric": "Uncorrected p-value if the errors are normal",
}


@dataclass(frozen=True)
class Family:
    """Measures that are tested together, and that share one table.

    ``values`` is ``(scans, k)``. The columns in ``keys`` name each of the k. Edges also have
    one ``measure``, and their nodes as ``ends``.
    """

    file: str
    title: str
    keys: Mapping[str, Sequence[str]]
    units: Sequence[str]
    values: np.ndarray
    atlas: str = ""
    measure: str = ""
    ends: np.ndarray | None = None


def choose_folder(
    group: Path, term: Sequence[str], question: Mapping[str, Any], taken: Sequence[str]
) -> tuple[str, dict[str, Any]]:
    """Find the folder that answers this very question, with its record; or else a free name."""
    label = "-by-".join(re.sub(r"\W+", "_", name) for name in term)
    stem = f"test-{label.encode()[:100].decode(errors='ignore')}"
    for folder in list_folder(group):
        record = read_own_json(folder / RECORD) or {}
        ours = re.fullmatch(rf"{re.escape(stem)}(-\d+)?", folder.name)  # and not a user's copy
        if ours and record.get("Question") == question and record["FormatVersion"] == GROUP_FORMAT:
            return folder.name, record
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return next(name for name in names if name not in taken and not (group / name).exists()), {}


def tabulate_effects(
    family: Family, found: Effects, per: str
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Make a family's table by column, with the clearest result first, and what its figures need.

    ``per`` follows each unit, if the effect is a slope.
    """
    tested = found.index
    if family.ends is not None:
        columns = {(a, b): column for column, (a, b) in enumerate(family.ends.tolist())}
        tested = np.array([columns[a, b] for a, b in found.index.tolist()], int)
    order = np.lexsort((-np.abs(found.statistic), found.p_parametric, found.p_fwe))
    units = np.array([(unit + per).replace("1 per", "per", unit == "1") for unit in family.units])
    cells = [
        *(np.array(names, object)[tested] for names in family.keys.values()),
        *(found.contrast, found.effect, found.low, found.high, units[tested], found.z),
        *(
            found.statistic,
            found.df,
            found.n,
            found.p,
            found.p_fdr,
            found.p_fwe,
            found.p_parametric,
        ),
    ]
    named = zip([*family.keys, *_COLUMNS], cells, strict=True)
    table = {name: column[order] for name, column in named if column is not None}

    significant = tested[order[found.p_fwe[order] < ALPHA]]
    plots = int(np.clip(_MOST_DOTS // len(family.values), _FEWEST_PLOTS, _MOST_PLOTS))
    if "position" in family.keys:  # neighbours along a tract would show the same dots
        plots = 0
    return table, {
        "File": family.file,
        "Title": family.title,
        "Atlas": family.atlas,
        "Measure": family.measure,
        "Keys": list(family.keys),
        "Tested": len(tested),
        "Significant": len(significant),
        "Ends": None if family.ends is None else family.ends[significant].tolist(),
        "Units": [family.units[column] for column in significant[:plots]],
        "Values": plain_rows(family.values[:, significant[:plots]].T),
    }


def write_effects(
    writer: ResultWriter, file: str, table: Mapping[str, np.ndarray], about: Mapping[str, Any]
) -> None:
    """Write a table that `tabulate_effects` made."""
    described = {name: {"Description": (_KEYS | _COLUMNS)[name]} for name in table}
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    writer.table(file, described, rows, **about)


def describe_anatomy(stack: Stack, out_dir: Path) -> dict[str, Any]:
    """Describe the nodes as they lie in the scan that is nearest to the study's mean pose."""
    centroids = np.ma.masked_invalid([layer.centroids for layer in stack.layers])
    placed = centroids - centroids.mean(axis=1, keepdims=True)
    distances = ((placed - placed.mean(axis=0)) ** 2).mean(axis=(1, 2)).filled(np.inf)
    typical = stack.layers[np.lexsort((distances, -centroids.count(axis=(1, 2))))[0]]
    scan, nodes = typical.scan, stack.nodes
    labels = scan.folder / f"{scan.source}_seg-{stack.atlas}_dseg.nii.gz"
    return {
        "Ids": nodes.ids.tolist(),
        "Names": nodes.names,
        "Hemispheres": nodes.hemispheres,
        "Networks": nodes.networks,
        "Centroids": plain_rows(typical.centroids),
        "Scan": scan.source,
        "Labels": labels.relative_to(out_dir).as_posix(),
    }


def read_test(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read a test's record, and what its figures are drawn from."""
    record, figures = (read_own_json(folder / name) for name in (RECORD, FIGURES))
    if not (record and figures):
        raise BadDataError(f"{folder} is incomplete or damaged. Run that test again.")
    if record.get("FormatVersion") not in range(1, GROUP_FORMAT + 1):
        raise BadDataError(f"{folder} is from a newer release. Upgrade connectome-wf.")
    return record, figures


def plain_rows(values: Iterable[np.ndarray]) -> list[list[float | None]]:
    """Convert values to rows for JSON, with None for NaN."""
    return [[float(f"{each:.6g}") if np.isfinite(each) else None for each in row] for row in values]
