"""Tables with a header, as people type them and as spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.text import read_text

_BIDS_COLUMNS = {"participant_id", "session_id", "filename", "acq_time"}  # found in any capitals
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INVISIBLE = str.maketrans({"\u2212": "-", "\u200b": None, "\u00ad": None})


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
        """Whether it reads as one number, with either decimal mark."""
        return bool(_NUMBER.fullmatch(self.text))


def read_sheet(path: Path, key: str) -> list[dict[str, Cell]]:
    """The rows that have a cell in the column ``key``, by column.

    The header is the first row that has ``key``, and shows whether tabs, semicolons or commas part
    the cells. Empty rows, comments and columns without a name are passed over.
    """
    text = read_text(path)
    heading = rf"(?im)^(?:.*[\t;,])?[ \"]*{key.replace('_', '[_ ]')}[ \"]*(?:[\t;,].*)?$"
    if not (found := re.search(heading, text.replace("\u00a0", " "))):
        raise BadDataError(
            f"{path} has no column {key}. Name the columns in its first row, with tabs between."
        )
    delimiter = next((mark for mark in "\t;," if mark in found[0]), "\t")
    above = text.count("\n", 0, found.start())
    reader = csv.reader(io.StringIO(text[found.start() :]), delimiter=delimiter, strict=True)
    table, line = [], above + 1
    try:
        for cells in reader:
            table.append((line, [_tidy(cell) for cell in cells]))
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise BadDataError(f"{path}, row {line}: {error}. Check its quotation marks.") from None

    header = [_column_name(name) for name in table[0][1]]
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise BadDataError(f"{path} has two columns called {twice[0]}. Rename one.")
    width, rows = max(position for position, name in enumerate(header, 1) if name), []
    for line, cells in table[1:]:
        if not any(cells) or cells[0].startswith("#") or cells == table[0][1]:
            continue
        if len(cells) < width or any(cells[len(header) :]):
            raise BadDataError(
                f"{path}, row {line} has {len(cells)} cells, but the header has {width}. "
                "Give each column one cell, with n/a where there is no value."
            )
        row = {
            name: Cell("" if cell.casefold() in _MISSING else cell, path, line, delimiter)
            for name, cell in zip(header, cells, strict=False)
            if name
        }
        if key in row and row[key].text:
            rows.append(row)
    return rows


def numbers_in(name: str, cells: Sequence[Cell]) -> list[float]:
    """The cells of the column ``name`` as numbers, if each can be read in only one way."""
    for cell in (cell for cell in cells if not cell.is_number):
        raise BadDataError(
            f"{cell.place}: {name} is {cell.text!r}, though most of that column is numbers. "
            f"Write a plain number or n/a. If the numbers are codes, write C({name}) in the model."
        )
    # 1,234 may be over a thousand. Other cells, or semicolons, can show that commas are decimal.
    sure = {
        mark
        for cell in cells
        for mark in ".,"
        if mark in cell.text and not _MAYBE_THOUSANDS.fullmatch(cell.text)
    }
    for cell in (cell for cell in cells if _MAYBE_THOUSANDS.fullmatch(cell.text)):
        mark, usual = "," if "," in cell.text else ".", "," if cell.delimiter == ";" else "."
        if mark not in (sure or {usual}):
            raise BadDataError(
                f"{cell.place}: in {name}, {cell.text!r} may have a decimal mark or a separator of "
                "thousands. Save the table with tabs, decimal points and no such separators."
            )
    return [float(cell.text.replace(",", ".")) for cell in cells]


def common_spellings(texts: Sequence[str], declared: Collection[str] = ()) -> dict[str, str]:
    """For each text, one spelling for all that differ only in capitals.

    That is the ``declared`` one, or else the most frequent. Declared ones are never merged.
    """
    counts = Counter(texts)
    ranked = sorted(counts, key=lambda text: (counts[text], text))
    chosen = {text.casefold(): text for text in [*ranked, *declared]}
    return {text: text if text in declared else chosen[text.casefold()] for text in counts}


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())


def _column_name(name: str) -> str:
    plain = name.casefold().replace(" ", "_")
    return plain if plain in _BIDS_COLUMNS else name
