"""The table of a scan's named tracts, and the study's."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.diffusion.tensor import AVERAGED_MAPS
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.tables import read_table, write_table
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.outputs import OUTPUTS

TRACTS = OUTPUTS["tracts"].name

_WEIGHTED = "weighted by cross-section; n/a for a tract that was not found"
_COLUMNS = {
    "tract": {"Description": "The tract's name, as in the tractogram's groups"},
    "count": {"Description": "Number of fascicles", "Units": "count"},
    "area": {"Description": "Total cross-section of the fascicles", "Units": "mm^2"},
    "length": {"Description": f"Mean length, {_WEIGHTED}", "Units": "mm"},
    **{
        name: {"Description": f"{each.mean_title} along it, {_WEIGHTED}", "Units": each.units}
        for name, each in AVERAGED_MAPS.items()
    },
}


def write_tracts(path: Path, names: Sequence[str], columns: Mapping[str, np.ndarray]) -> Path:
    """Write a row for every name but the first, which stands for no tract."""
    write_table(path, ["tract", *columns], list(zip(names, *columns.values(), strict=True))[1:])
    return path


def describe_tracts(table: Path) -> dict[str, Any]:
    """Describe the columns of a scan's table, for its sidecar."""
    return _described(next(iter(read_table(table)), {}))


def read_tracts(path: Path) -> list[dict[str, Any]]:
    """Read the rows of a scan's table, with NaN for what is not known."""
    try:
        return [
            {"tract": row.pop("tract")}
            | {name: float(cell.replace("n/a", "nan")) for name, cell in row.items()}
            for row in read_table(path)
        ]
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise BadDataError(f"{path} is damaged ({error}). Run that participant again.") from error


def write_study_tracts(
    writer: ResultWriter, rows: Sequence[Mapping[str, Any]], identity: Mapping[str, Any]
) -> None:
    """Write one table of all scans' rows, each beginning with the columns of ``identity``."""
    columns = _described(name for row in rows for name in row) | dict(identity)
    cells = ([row.get(name, np.nan) for name in columns] for row in rows)
    writer.table(TRACTS, columns, cells)


def tract_units(measure: str) -> str:
    """Give the units of a column of the table."""
    return str(_described([measure])[measure]["Units"])


def _described(columns: Iterable[str]) -> dict[str, Any]:
    return {
        name: _COLUMNS.get(name)
        or {"Description": f"Mean of the map {name} along it, {_WEIGHTED}", "Units": "the map's"}
        for name in dict.fromkeys(columns)
    }
