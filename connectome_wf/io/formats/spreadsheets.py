"""Tables with a header, as people type them and as spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.text import read_text

_BIDS_COLUMNS = {"participant_id", "session_id", "filename", "acq_time"}  # found in any capitals
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Groups of three digits that cannot be decimals: several, or before decimals, or after a space.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ’])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?", re.ASCII
)
_INVISIBLE = str.maketrans({"\u2212": "-", "\u200b": None, "\u00ad": None})
_COMMENT = re.compile(r"\s*#(?![\t,;])")  # and not a column that is headed #
_MOST_TITLE_LINES = 50

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Cell:
    """Text without spare spaces, and where it stands. A missing value has no text."""

    text: str
    path: Path
    line: int
    delimiter: str

    @property
    def place(self) -> str:
        """The file and row, for a message."""
        return f"{self.path}, row {self.line}"

    @property
    def is_number(self) -> bool:
        """Whether it reads as one number, whatever marks its decimals and thousands."""
        return bool(_NUMBER.fullmatch(self.text) or _GROUPED.fullmatch(self.text))


class Sheet(NamedTuple):
    """A table's header on its ``line``, and the rows below it that hold anything."""

    line: int
    header: list[str]
    rows: list[Row]
    delimiter: str


def find_sheets(
    path: Path, text: str, is_header: Callable[[list[str]], bool], delimiters: str = "\t;,"
) -> Iterator[Sheet]:
    """Read a file's text as a table, under each line that some delimiter splits into a header.

    Titles above it, comments, empty rows and repeats of the header are passed over.
    """
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    titles = islice((pair for pair in enumerate(lines, 1) if pair[1].strip()), _MOST_TITLE_LINES)
    for (number, line), delimiter in product(titles, delimiters):
        if is_header(header := split_line(path, number, line, delimiter)):
            rows = _rows(path, number + 1, lines[number:], delimiter, strict=True)
            filled = [(n, cells) for n, cells in rows if any(cells) and cells != header]
            yield Sheet(number, header, filled, delimiter)


def split_line(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    """Split one line into cells, however it uses quotation marks."""
    return next(_rows(path, number, [line], delimiter, strict=False))[1]


def _rows(path: Path, first: int, lines: list[str], delimiter: str, strict: bool) -> Iterator[Row]:
    # The csv module allows no space after a closing quotation mark.
    if delimiter != " ":
        lines = [re.sub(f'" +(?=[{delimiter}])', '"', line) for line in lines]
    ended = (line.strip(" ") + "\n" for line in lines)
    reader, number = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict), 0
    try:
        for cells in reader:
            yield first + number, [_tidy(cell) for cell in cells]
            number = reader.line_num
    except csv.Error as error:
        raise BadDataError(
            f"{path}, row {first + number}: {error}. Check its quotation marks."
        ) from None


def read_sheet(path: Path, key: str) -> list[dict[str, Cell]]:
    """Read the rows that have a cell in the column ``key``, by the columns that have a name."""
    sheets = find_sheets(path, read_text(path), lambda cells: key in map(_column_name, cells))
    if not (sheet := next(sheets, None)):
        raise BadDataError(
            f"{path} has no column {key}. Name the columns in its first row, with tabs between."
        )
    header = [_column_name(name) for name in sheet.header]
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise BadDataError(f"{path} has two columns called {twice[0]}. Rename one.")
    width, rows = max(position for position, name in enumerate(header, 1) if name), []
    for line, cells in sheet.rows:
        if cells[0].startswith("#"):
            continue
        if len(cells) < width or any(cells[len(header) :]):
            raise BadDataError(
                f"{path}, row {line} has {len(cells)} cells, but the header has {width}. "
                "Give each column one cell, with n/a where there is no value."
            )
        row = {
            name: Cell("" if cell.casefold() in _MISSING else cell, path, line, sheet.delimiter)
            for name, cell in zip(header, cells, strict=False)
            if name
        }
        if row[key].text:
            rows.append(row)
    return rows


def numbers_in(name: str, cells: Sequence[Cell]) -> list[float]:
    """Parse the cells of the column ``name`` as numbers, if each can be read in only one way."""
    for cell in (cell for cell in cells if not cell.is_number):
        raise BadDataError(
            f"{cell.place}: {name} is {cell.text!r}, though most of that column is numbers. "
            f"Write a plain number or n/a. If the numbers are codes, write C({name}) in the model."
        )
    # 1,234 may be over a thousand. Other cells, or semicolons, can show what a comma is.
    doubtful = {cell for cell in cells if _MAYBE_THOUSANDS.fullmatch(cell.text)}
    grouping = {
        cell: found["mark"]
        for cell in cells
        if cell not in doubtful and (found := _GROUPED.fullmatch(cell.text))
    }
    plain = {cell: cell.text.replace(grouping.get(cell, " "), "") for cell in cells}
    decimal = {mark for cell in plain.keys() - doubtful for mark in ".," if mark in plain[cell]}
    for cell in (cell for cell in cells if cell in doubtful):
        mark, usual = "," if "," in cell.text else ".", "," if cell.delimiter == ";" else "."
        if mark in grouping.values() and mark not in decimal:
            plain[cell] = cell.text.replace(mark, "")
        elif mark in grouping.values() or mark not in (decimal or {usual}):
            raise BadDataError(
                f"{cell.place}: in {name}, {cell.text!r} may have a decimal mark or a separator of "
                "thousands. Save the table with tabs, decimal points and no such separators."
            )
    return [float(plain[cell].replace(",", ".")) for cell in cells]


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())


def _column_name(name: str) -> str:
    plain = name.casefold().replace(" ", "_")
    return plain if plain in _BIDS_COLUMNS else name
