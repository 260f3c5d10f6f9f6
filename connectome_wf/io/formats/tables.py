"""Tab-separated tables as BIDS has them."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from connectome_wf.io.atomic import atomic_path

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(path: Path, header: Sequence[str] | None, rows: Iterable[Iterable[Any]]) -> None:
    """Write rows of text and numbers. NaN becomes ``n/a``; text that needs it is quoted."""
    write_lines(path, map(table_line, chain([header] if header else [], rows)))


def table_line(cells: Iterable[Any]) -> str:
    """Format one row of a table as text, without a line end."""
    # Most cells of a matrix are zero, and testing that is quicker than formatting it.
    return "\t".join(["0" if value == 0 else _cell(value) for value in cells])


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write lines as they come, so that a table need not fit in memory."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        stream.writelines(f"{line}\n" for line in lines)


def read_table(path: Path) -> list[dict[str, str]]:
    """Read the rows of a table that :func:`write_table` wrote with a header."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = csv.DictReader(stream, delimiter="\t")
        return [{_text(column): _text(cell) for column, cell in row.items()} for row in rows]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _quoted("'" + value if value.lstrip("'").startswith(_FORMULA_STARTS) else value)
    return "n/a" if math.isnan(value) else f"{value:.10g}"


def _quoted(text: str) -> str:
    """Quote a cell. Before Python 3.13, ``csv.writer`` leaves a carriage return unquoted."""
    return '"' + text.replace('"', '""') + '"' if re.search('[\t\n\r"]', text) else text


def _text(cell: str) -> str:
    return cell.removeprefix("'") if cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
