"""``group.html``, from the files that the group level wrote."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from connectome_wf.connectome.group import MIN_SCANS_FOR_OUTLIERS
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.tables import read_table
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.results.connectomes import nodes_in
from connectome_wf.io.results.derivatives import write_text
from connectome_wf.io.results.findings import RECORD
from connectome_wf.io.results.profiles import STUDY_PROFILES, read_profiles
from connectome_wf.report import graphs
from connectome_wf.report.findings import describe_test
from connectome_wf.report.profiles import profile_figures
from connectome_wf.report.rendering import render

# Column of the quality table: (heading, factor from the table's units to the heading's). Any other
# column of numbers is shown under its own name.
_MEASURES = {
    "snr": ("Signal to noise", 1),
    "motion_mm": ("Motion (mm)", 1),
    "dropout": ("Dropout (%)", 100),
    "fascicles": ("Fascicles between regions", 1),
    "density": ("Density", 1),
    "empty_nodes": ("Empty regions", 1),
    "interhemispheric": ("Left to right (%)", 100),
    "mean_length": ("Length (mm)", 1),
    "mean_fa": ("FA", 1),
    "mean_md": ("MD (µm²/ms)", 1000),
    "similarity": ("Similarity", 1),
}


def write_group_report(out_dir: Path, stage: Path) -> None:
    """Write ``stage/group.html`` for the files in ``stage``, and those in ``out_dir`` that stay."""
    folder = (stage if (stage / "group/group_quality.json").exists() else out_dir) / "group"
    about, rows = read_json(folder / "group_quality.json"), read_table(folder / "group_quality.tsv")
    headings = {
        column: _MEASURES.get(column, (column.replace("_", " ").capitalize(), 1))
        for column in rows[0]
        if "Units" in about[column]
    }
    scans = [_scan(row, headings, out_dir) for row in rows]
    measures = [
        _measure(column, heading, scans, about[column]["Description"])
        for column, (heading, _) in headings.items()
        if any(column in scan["numbers"] for scan in scans)
    ]
    tests, problems = _tests(out_dir, stage)
    page = render(
        "group.html",
        title="Group",
        scans=sorted(scans, key=lambda scan: not scan["flagged"]),
        links={scan["name"]: scan["link"] for scan in scans},
        notes=[*about.get("Notes", []), *problems],
        tests=tests,
        measures=measures,
        least_compared=MIN_SCANS_FOR_OUTLIERS,
        profiles=_profiles(folder),
        atlases=[_atlas(path) for path in sorted(folder.glob("group_seg-*_nodes.tsv"))],
    )
    write_text(stage / "group.html", page)


def _tests(out_dir: Path, stage: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """List this run's tests and then the earlier ones, and why any of those cannot be shown."""
    folders: dict[str, Path] = {}
    for root in (stage, out_dir):
        for record in sorted(root.glob(f"group/test-*/{RECORD}")):
            folders.setdefault(record.parent.name, record.parent)
    tests, problems = [], []
    for folder in folders.values():
        try:
            tests.append(describe_test(folder, out_dir) | {"earlier": stage not in folder.parents})
        except BadDataError as error:
            problems.append(str(error))
    return tests, problems


def _profiles(folder: Path) -> list[dict[str, Any]]:
    means, spreads = (folder / f"group_{STUDY_PROFILES[name]}" for name in ("mean", "sd"))
    return profile_figures(read_profiles(means), read_profiles(spreads)) if means.exists() else []


def _scan(
    row: dict[str, str], headings: Mapping[str, tuple[str, int]], out_dir: Path
) -> dict[str, Any]:
    page = f"{row['participant_id']}.html"
    page = page if (out_dir / page).exists() else ""
    return {
        "name": row["scan"],
        "participant": row["participant_id"],
        "page": page,
        "link": f"{quote(page)}#{quote(row['scan'])}",  # without a page, to its row in this one
        "flagged": row["outlier"] == "true" or row["reasons"] != "n/a",
        "reasons": row["reasons"].replace("n/a", ""),
        "excluded": row["excluded"].replace("n/a", ""),
        "numbers": {
            column: float(row[column]) * factor
            for column, (_, factor) in headings.items()
            if row[column] != "n/a"
        },
    }


def _measure(
    column: str, heading: str, scans: Sequence[dict[str, Any]], meaning: str
) -> dict[str, Any]:
    """Give a column's heading, and each scan's place from 0 to 1 along its range."""
    measured = [scan for scan in scans if column in scan["numbers"]]
    values = np.array([scan["numbers"][column] for scan in measured])
    places = (
        (values - values.min()) / np.ptp(values) if np.ptp(values) else np.full(len(values), 0.5)
    )
    return {
        "column": column,
        "heading": heading,
        "meaning": meaning,
        "range": (values.min(), values.max()),
        "dots": list(zip(measured, places, strict=True)),
    }


def _atlas(node_file: Path) -> dict[str, Any]:
    stem = node_file.name.removesuffix("_nodes.tsv")

    def matrix(measure: str, statistic: str) -> Path:
        return node_file.with_name(f"{stem}_meas-{measure}_stat-{statistic}_relmat.dense.tsv")

    rows = read_table(node_file)
    measure = "area" if matrix("area", "mean").exists() else "count"
    means = {measure: np.loadtxt(matrix(measure, "mean"), ndmin=2)}
    mean = Connectome(nodes_in(rows), np.zeros(len(rows)), np.full((len(rows), 3), np.nan), means)
    shares = np.loadtxt(matrix("count", "consistency"), ndmin=2)
    return {
        "name": stem.removeprefix("group_seg-"),
        "scans": len(read_table(node_file.with_name(f"{stem}_scans.tsv"))),
        "measure": measure,
        "matrix": graphs.matrix_figure(mean),
        "consistency": graphs.matrix_figure(mean, shares),
        "ring": graphs.connectogram(mean),
    }
