"""A test's section of ``group.html``, from the files in its folder."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.tracts import tract_title
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.errors import BadDataError, ConnectomeError
from connectome_wf.io.formats.images import read_labels
from connectome_wf.io.formats.tables import read_table
from connectome_wf.io.results.findings import read_test
from connectome_wf.report import graphs
from connectome_wf.report.colours import FALL, RISE
from connectome_wf.report.glass_brain import SIZE, GlassBrain
from connectome_wf.report.group_methods import methods_of_test
from connectome_wf.report.profiles import finding_figure, stretches_of
from connectome_wf.report.references import bibtex_of, references_of
from connectome_wf.report.value_plots import value_plot

_MOST_ROWS = 400
_CLOSEST = 3  # rows that are shown of a table without a finding
_NUMBERS = ("effect", "ci_low", "ci_high", "statistic", "p", "p_fdr", "p_fwe")
_DIFFUSIVITY = "mm^2/s"
_OLDER = (
    "An earlier release ran this test. It gave too many findings with groups of unequal spread, "
    "with several scans of a person and with relatives. Run the test again."
)
_EITHER = "#6b3fa0"  # for an F statistic, which has no sign


def describe_test(folder: Path, out_dir: Path) -> dict[str, Any]:
    """Gather all that the template shows of one test."""
    record, figures = read_test(folder)
    brains: dict[str, tuple[Connectome, GlassBrain]] = {}
    tables = []
    for table in (table for table in figures["Tables"] if table["Tested"]):
        rows = _rows(folder / table["File"], table)
        # Only the clearest findings have their values kept.
        plots = [
            value_plot(_scaled(values, unit), table["Scans"], table["Columns"], record["Levels"])
            | {"row": row, "unit": _pretty(unit)}
            for row, values, unit in zip(rows, table["Values"], table["Units"], strict=False)
        ]
        tables.append(table | {"rows": rows, "plots": plots, "edges": None, "profiles": None})
        if table.get("Profiles"):
            tables[-1]["profiles"] = finding_figure(table["Profiles"], rows)
        if table["Ends"]:
            atlas = table["Atlas"]
            if atlas not in brains:
                brains[atlas] = _anatomy(figures["Anatomy"][atlas], out_dir)
            signed = record["Statistic"] == "t"
            tables[-1]["edges"] = _edge_figures(*brains[atlas], table["Ends"], rows, signed)
    if "Inference" not in record:
        record["Notes"] = [*record["Notes"], _OLDER]
    methods = methods_of_test(record, figures["Tables"])
    return {
        "name": folder.name,
        "record": record,
        "tables": tables,
        "methods": methods,
        "references": references_of(methods),
        "bibtex": bibtex_of(methods),
    }


def _rows(path: Path, table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Read the first rows of a table, which are its clearest."""
    try:
        rows: Sequence[dict[str, Any]] = read_table(path)
        shown = min(table["Significant"], _MOST_ROWS) or _CLOSEST
        if "position" in table["Keys"]:
            rows, shown = stretches_of(rows, table["Significant"]), table["Significant"] or _CLOSEST
        return [
            row
            | {name: float(row[name]) for name in (*_NUMBERS, *row.keys() & {"z"})}
            | {name: float(row[name]) * _factor(row["unit"]) for name in _NUMBERS[:3]}
            | {"unit": _pretty(row["unit"]), **_titles(row, table["Keys"])}
            for row in rows[:shown]
        ]
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise BadDataError(f"{path} is missing or damaged. Run that test again.") from error


def _titles(row: Mapping[str, str], keys: Sequence[str]) -> dict[str, Any]:
    """Say what a row is about, as one ``title`` and as short ``lines``."""
    spelled = {"tract": tract_title, "measure": lambda name: name.replace("_", " ")}
    lines = [spelled.get(key, str)(row[key]) for key in keys]
    if "position" in keys:
        run = f"places {row['first']} to {row['last']}, clearest at"
        lines[keys.index("position")] = (
            f"{run if row['last'] > row['first'] else 'place'} {row['position']}"
        )
    return {"title": (", " if "measure" in keys else " – ").join(lines), "lines": lines}


def _pretty(unit: str) -> str:
    return (
        ""
        if unit == "1"
        else unit.replace(_DIFFUSIVITY, "µm²/ms", _factor(unit) > 1).replace("^2", "²")
    )


def _factor(unit: str) -> int:
    """Give the factor that shows a diffusivity in µm²/ms, where the files keep mm²/s."""
    return 1000 if unit.startswith(_DIFFUSIVITY) else 1


def _scaled(values: Sequence[float | None], unit: str) -> list[float | None]:
    return [value and value * _factor(unit) for value in values]


def _anatomy(anatomy: Mapping[str, Any], out_dir: Path) -> tuple[Connectome, GlassBrain]:
    names = (tuple(anatomy[key]) for key in ("Names", "Hemispheres", "Networks"))
    nodes = NodeTable(np.array(anatomy["Ids"]), *names)
    centroids, labels = np.array(anatomy["Centroids"], float), None
    with suppress(ConnectomeError):  # a study may keep only its matrices
        labels = read_labels(out_dir / anatomy["Labels"])
    brain = GlassBrain(centroids, nodes.hemispheres, labels)
    return Connectome(nodes, np.zeros(len(nodes)), centroids, {}), brain


def _edge_figures(
    anatomy: Connectome,
    brain: GlassBrain,
    ends: Sequence[Sequence[int]],
    rows: Sequence[Mapping[str, Any]],
    signed: bool,
) -> dict[str, Any]:
    """Draw the significant edges on a brain and on a ring, wider for a larger statistic."""
    largest = max(abs(row["statistic"]) for row in rows)
    edges = [
        {
            "ends": pair,
            "title": row["title"],
            "width": round(0.6 + 3.4 * abs(row["statistic"]) / largest, 2),
            "colour": (RISE if row["effect"] > 0 else FALL) if signed else _EITHER,
        }
        for pair, row in zip(ends, rows, strict=False)
    ][::-1]  # the clearest on top
    contrast = rows[0]["contrast"]
    key = {RISE: f"{contrast} > 0", FALL: f"{contrast} < 0", _EITHER: "the levels differ"}
    used = {edge["colour"] for edge in edges}
    return {
        "views": brain.views(edges),
        "size": SIZE,
        "names": anatomy.nodes.names,
        "ring": graphs.ring_with(anatomy, edges),
        "key": [(text, colour) for colour, text in key.items() if colour in used],
    }
