"""Tables of numbers, as scanners, scripts and spreadsheets save them."""

import re
from pathlib import Path

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.text import read_text

MAX_NUMBERS = 1_000_000

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_CELL = re.compile(r"[^\s,;]+")
_PLAIN = str.maketrans({"\u2212": "-", '"': " ", "'": " ", "[": " ", "]": " "})


def read_numbers(path: Path, count: int, width: int) -> np.ndarray:
    """Read ``count`` records of ``width`` numbers, stored as rows or as columns.

    A comma may separate numbers or be a decimal mark. The two readings give different amounts
    of numbers, so at most one of them fits.
    """
    lines = _lines(path)
    readings = [_rows(path, lines)]
    if _may_have_decimal_commas(lines):
        readings.append(_rows(path, [_DECIMAL_COMMA.sub(".", line) for line in lines]))
    for rows in readings:
        lengths = [len(row) for row in rows]
        if width == 1 and sum(lengths) == count:  # a long list may be wrapped over lines
            return np.concatenate(rows)[:, None]
        if lengths == [count] * width:
            return np.array(rows).T
        if lengths == [width] * count:
            return np.array(rows)
    expected = f"{count} numbers" if width == 1 else f"{width} × {count} or {count} × {width}"
    raise BadDataError(
        f"{path} holds {_describe(readings[-1])}, but its image has {count} volumes, which need "
        f"{expected}. Use the table that was converted together with the image."
    )


def count_rows(path: Path) -> int:
    """Count the lines of a table that hold numbers."""
    return sum(1 for line in _lines(path) if _CELL.search(line))


def _lines(path: Path) -> list[str]:
    lines = [line.partition("#")[0] for line in read_text(path).translate(_PLAIN).split("\n")]
    if sum(1 for line in lines for _ in _CELL.finditer(line)) > MAX_NUMBERS:
        raise BadDataError(
            f"{path} holds more than the limit of {MAX_NUMBERS:,} numbers. "
            "Check that it is the right file."
        )
    return lines


def _may_have_decimal_commas(lines: list[str]) -> bool:
    text = "\n".join(lines)
    return "," in text and "." not in text and not re.search(r"\d,\d+([eE][+-]?\d+)?,\d", text)


def _rows(path: Path, lines: list[str]) -> list[list[float]]:
    rows = []
    for number, line in enumerate(lines, 1):
        cells = ["nan" if cell.lower() in ("n/a", "na") else cell for cell in _CELL.findall(line)]
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise BadDataError(
                    f"{path}, line {number}: {cell[:40]!r} is not a number. "
                    "Remove it, or start its line with # to make a comment."
                )
        if cells:
            rows.append([float(cell) for cell in cells])
    return rows


def _describe(rows: list[list[float]]) -> str:
    lengths = sorted({len(row) for row in rows})
    if not lengths:
        return "no numbers"
    if len(lengths) == 1:
        return f"{len(rows)} × {lengths[0]} numbers"
    return f"{len(rows)} rows of {lengths[0]} to {lengths[-1]} numbers"
