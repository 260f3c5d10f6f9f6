"""The change since a person's earlier scan, for the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from connectome_wf.connectome.change import Change, heaviest_edges
from connectome_wf.report.colours import FALL, RISE, Scale
from connectome_wf.report.graphs import UNITS, coloured_matrix
from connectome_wf.report.rendering import render

_SCALE = Scale((FALL, "#f1f1f1", RISE), -50, 50, "%")
_RULER = {
    "title": "Change of the edge's weight",
    "ticks": [(0, "≤ −50%"), (0.25, "−25%"), (0.5, "0"), (0.75, "+25%"), (1, "≥ +50%")],
}
_SHOWN_WEIGHT = 0.95
_LISTED_EDGES = 10


def describe_change(source: str, earlier: str, changes: Mapping[str, Change]) -> str:
    """Render a section of the page, with a matrix and a table for each atlas."""
    atlases = [{"name": name, **_figures(change)} for name, change in changes.items()]
    return render(
        "change.html", source=source, earlier=earlier, atlases=atlases, shown=_SHOWN_WEIGHT
    )


def _figures(change: Change) -> dict[str, Any]:
    before, difference, names = change.before, change.difference, change.earlier.nodes.names
    pairs = np.triu_indices(len(before), 1)
    larger = np.maximum(before, before + difference)
    # The lightest edges change by large shares through noise alone, and would hide the rest.
    shown = heaviest_edges(larger, _SHOWN_WEIGHT)
    percent = np.divide(100 * difference, larger, out=np.zeros(larger.shape), where=shown)
    pixels = _SCALE(percent)
    pixels[~shown] = 255
    largest = np.argsort(-np.abs(difference[pairs]), kind="stable")[:_LISTED_EDGES]
    return {
        "matrix": coloured_matrix(change.earlier, percent, pixels, _SCALE, digits=3) | _RULER,
        "units": UNITS[change.earlier.weight_measure],
        "total": difference[pairs].sum() / max(before[pairs].sum(), 1e-30),
        "has_sd": change.sd is not None,
        "edges": [
            {
                "names": f"{names[a]} and {names[b]}",
                "before": before[a, b],
                "difference": difference[a, b],
                "sd": None if change.sd is None else change.sd[a, b],
            }
            for a, b in np.transpose(pairs)[largest]
        ],
    }
