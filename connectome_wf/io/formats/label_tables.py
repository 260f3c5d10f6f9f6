"""Tables of label ids and names, as the tools of the field write them.

The layout is told from the content of the whole table, and one that fits none is refused.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from connectome_wf.anatomy.custom_atlas import Region
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.spreadsheets import Row, Sheet, find_sheets, split_line
from connectome_wf.io.formats.text import read_text

# Headings, without case or punctuation. The first that a table has is taken.
_ID_HEADINGS = ("index", "nodeindex", "id", "labelid")
_MAYBE_ID = re.compile(
    r"(label|roi|region|parcel|node|atlas)?(id|idx|index|no|nr|num|number|value|code|label)?"
)
_NAME_HEADINGS = (
    *("name", "labelname", "roiname", "regionname", "parcelname", "nodename", "fullname"),
    *("label", "region", "roi", "parcel", "structure", "structname", "area", "description"),
)
_SIDE_HEADINGS = ("hemisphere", "hemi", "side", "lr")

_WHOLE_NUMBER = re.compile(r"\+?(\d{1,10})([.,]0{1,2})?")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?|#[0-9a-fA-F]{6}")
_WORD = re.compile(r'"([^"]*)"|([^\s,;"]+(?:(?<=[a-z]),(?= [A-Za-z]))?)')  # as in "Gyrus, left"
_ITK_SNAP = re.compile(r'\s*(\d+)(?:\s+[\d.]+){6}\s+"(.*)"\s*')
_COMMENT = re.compile(r'("[^"]*")|(?:^|\s)#(?![0-9a-fA-F]{6}\b).*')
_SEVERAL_CELLS = re.compile(r"\d +[\d.]+ +\d|^\d+ +\S")
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REMEDY = "Give a table with the headings 'index' and 'name'."

_log = logging.getLogger(__name__)


class _Record(NamedTuple):
    line: int
    id: str
    name: str
    side: str = ""
    network: str = ""
    may_recur: bool = False


def read_regions(path: Path, most: int) -> list[Region]:
    """Read a label table as one region for each id. More than ``most`` are refused."""
    regions: dict[int, Region] = {}
    merged: dict[int, None] = {}
    for record in _records(path):
        where, number = f"{path}, line {record.line}", _WHOLE_NUMBER.fullmatch(record.id)
        if not number or int(number[1]) >= 2**31:
            raise BadDataError(
                f"{where}: {record.id[:40]!r} is not a label id, a whole number below 2^31. "
                f"{_REMEDY}"
            )
        if not record.name:
            raise BadDataError(f"{where}: label {record.id} has no name. Give it one.")
        region = Region(int(number[1]), record.name, record.side, record.network)
        first = regions.setdefault(region.id, region)
        if first.name != region.name and not record.may_recur:
            raise BadDataError(
                f"{where}: label {record.id} is both {first.name!r} and {region.name!r}. "
                "Give each id one name."
            )
        # MRtrix3 lists the thalamus twice, the second time with "-Proper".
        if not (region.name.startswith(first.name) or first.name.startswith(region.name)):
            merged[region.id] = None
        if len(regions) > most:
            raise BadDataError(
                f"{path} lists more than the limit of {most} regions. Use a coarser atlas."
            )
    if merged:
        _log.warning(
            "%s gives several names to the labels %s. Each is one node, with the first of them.",
            *(path.name, abridged(list(merged))),
        )
    return list(regions.values())


def _records(path: Path) -> Iterable[_Record]:
    if require_file(path).startswith(_SPREADSHEETS):
        raise BadDataError(f"{path} is a workbook or an archive. Save the table as CSV.")
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _from_xml(path, text.strip())
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    first_id = next((n for n, line in lines if re.match(r"\s*\d+\s+\S", line)), len(text))
    return (
        _itk_snap(lines) or _under_headings(path, text, first_id) or _without_headings(path, lines)
    )


def _itk_snap(lines: list[tuple[int, str]]) -> list[_Record] | None:
    """Parse ITK-SNAP's lines, if all are such: id, colour, three switches, quoted name."""
    rows = [(n, _ITK_SNAP.fullmatch(line)) for n, line in lines if line.lstrip()[0] != "#"]
    records = [_Record(line, row[1], row[2].strip()) for line, row in rows if row]
    return records if len(records) == len(rows) else None


def _from_xml(path: Path, content: str) -> Iterator[_Record]:
    """Parse FSL's atlas descriptions, and those that SPM's AAL has."""
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise BadDataError(f"{path} is not valid XML: {error}. Correct it there.") from None
    # There an index counts the volumes of the 4D image, from 0; the label image holds it plus 1.
    counts_volumes = root.findtext("header/type", "").strip().lower().startswith("probab")
    if not (labels := root.findall("data/label")):
        raise BadDataError(f"{path} is XML, but not an atlas of FSL or SPM. {_REMEDY}")
    for number, label in enumerate(labels, 1):
        index = (label.get("index") or label.findtext("index", "")).strip()
        if counts_volumes and index.isdecimal():
            index = str(int(index) + 1)
        yield _Record(number, index, (label.findtext("name") or label.text or "").strip())


def _under_headings(path: Path, text: str, first_id: int) -> Iterator[_Record] | None:
    """Read a table whose header stands above the line ``first_id``, if it has one."""

    def is_header(cells: list[str]) -> bool:
        named = any(_heading(cell) in _NAME_HEADINGS for cell in cells)
        return named and len(cells) > 1 and not any(map(_NUMBER.fullmatch, cells))

    for sheet in find_sheets(path, text, is_header, "\t,;| "):
        headings = list(map(_heading, sheet.header))
        if sheet.line <= first_id and (columns := _columns(path, headings, sheet.rows)):
            return _picked(path, sheet, columns)
    return None


def _picked(path: Path, sheet: Sheet, columns: list[int]) -> Iterator[_Record]:
    for line, row in sheet.rows:
        if any(row[len(sheet.header) :]):
            raise BadDataError(
                f"{path}, line {line}: {len(row)} values stand under {len(sheet.header)} headings. "
                f"Put quotes around a name that holds {sheet.delimiter!r}."
            )
        label, name, side, network = (dict(enumerate(row)).get(column, "") for column in columns)
        yield _Record(line, label, name, side, network)


def _heading(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower().replace("#", "no"))


def _columns(path: Path, headings: list[str], rows: list[Row]) -> list[int] | None:
    """Find the columns of the id, name, side and network; -1 for one that is absent."""

    def ids_in(column: int) -> list[str]:
        cells = [row[column] for _, row in rows if len(row) > column]
        return cells if 2 * sum(bool(_WHOLE_NUMBER.fullmatch(c)) for c in cells) > len(rows) else []

    def first(wanted: Sequence[str]) -> list[int]:
        return [headings.index(heading) for heading in wanted if heading in headings]

    maybe = [n for n, text in enumerate(headings) if text and _MAYBE_ID.fullmatch(text)]
    ids = first(_ID_HEADINGS)[:1] or list(filter(ids_in, maybe))
    names = [column for column in first(_NAME_HEADINGS) if column not in ids]
    if not ids or not names:
        return None
    if any(ids_in(column) != ids_in(ids[0]) for column in ids):
        raise BadDataError(
            f"{path}: the columns {' and '.join(headings[n] for n in ids)} could each be the "
            "image's label ids. Call the right one 'index'."
        )
    name = next((column for column in names if not ids_in(column)), names[0])
    return [ids[0], name, *([*first(each), -1][0] for each in (_SIDE_HEADINGS, ["network"]))]


def _without_headings(path: Path, lines: list[tuple[int, str]]) -> Iterator[_Record]:
    rows, delimited = _cells(path, lines)
    words = [row for _, row in rows]
    if not rows:
        return
    if len(rows) % 2 == 0 and all(
        not _leading(a) and len(b) == 5 == _leading(b) for a, b in _twos(words)
    ):
        # Connectome Workbench: a name, and below it the id and the colour.
        yield from (_Record(line, row[0], " ".join(name)) for (_, name), (line, row) in _twos(rows))
    elif not any(map(_leading, words)) and all(
        len(row) > 1 and _leading(row[::-1]) for row in words
    ):
        # AAL: an abbreviation, the name, and the id.
        skipped = int(all(len(row) == 3 for row in words) and _abbreviated([r[:2] for r in words]))
        if any(_leading(row[::-1]) > 2 for row in words):
            raise BadDataError(
                f"{path} has names and then several numbers: which is the id? {_REMEDY}"
            )
        yield from (_Record(line, row[-1], " ".join(row[skipped:-1])) for line, row in rows)
    elif (numbers := min(map(_leading, words))) > 2:
        # FSLeyes: the id, the colour and any switches, and the name.
        if all(len(row) == numbers for row in words):
            raise BadDataError(f"{path} holds only numbers, and no names. {_REMEDY}")
        yield from (_Record(line, row[0], " ".join(row[numbers:])) for line, row in rows)
    else:
        yield from _id_and_name(path, rows, delimited)


def _id_and_name(path: Path, rows: list[Row], delimited: bool) -> Iterator[_Record]:
    """Parse the rows of FreeSurfer, MRtrix3, 3D Slicer and MRIcron: id, name, perhaps numbers."""
    rows = _without_tissue_types(_without_repeated_ids(rows))
    after = [_leading(row[:1:-1]) for _, row in rows]
    by_id = {row[0]: row[1:] for _, row in rows[::-1]}
    common = min(after)
    # A number may be the end of a name, as in "area 17", if the names need it to differ.
    dropped = common if _differ([row[: len(row) - common] for row in by_id.values()]) else 0
    dropped = dropped or (min(common, 4) if common > 2 else 0)
    names = [row[1 : len(row) - dropped] for _, row in rows]
    firsts = [row[: len(row) - dropped] for row in by_id.values()]
    mrtrix = dropped == 4 and all(len(name) == 2 for name in names) and _abbreviated(firsts)
    if delimited and not mrtrix:  # of several columns, the first that tells the regions apart
        telling = [n for n in range(len(names[0])) if _differ([row[n : n + 1] for row in firsts])]
        names = [[name[telling[0]]] for name in names] if telling else names
    for (line, row), name, count in zip(rows, names, after, strict=True):
        if _leading(row) and (count > dropped + 2 or (_leading(name) > 1 and len(name) > 2)):
            raise BadDataError(
                f"{path}, line {line} is not laid out as the other lines are, so its name cannot "
                f"be told from its numbers. {_REMEDY}"
            )
        yield _Record(line, row[0], " ".join(name[mrtrix:]), may_recur=True)


def _without_tissue_types(rows: list[Row]) -> list[Row]:
    """Drop the tissue type that follows the colour in some rows of FreeSurfer 8's table."""
    alphas = {row[5] for _, row in rows if len(row) == 6 and _leading(row[2:]) == 4}

    def has_type(row: list[str]) -> bool:  # and is not a name such as "area 17" with a colour
        return len(row) == 7 and _leading(row[2:]) == 5 and row[5] in alphas - {row[6]}

    return [(line, row[:6] if has_type(row) else row) for line, row in rows]


def _without_repeated_ids(rows: list[Row]) -> list[Row]:
    """Drop the repeated id with which AAL3 ends each row, but for its few empty regions."""
    short = [(n, row[:2] if row[2:] == row[:1] else row) for n, row in rows]
    is_aal = all(len(row) == 2 for _, row in short) and _differ([row[1:] for _, row in short])
    return short if is_aal and 2 * sum(len(row) == 3 for _, row in rows) > len(rows) else rows


def _cells(path: Path, lines: list[tuple[int, str]]) -> tuple[list[Row], bool]:
    """Split lines into cells by a common delimiter, else into words; and say if one was found."""
    lines = [(n, _COMMENT.sub(r"\1", line).strip()) for n, line in lines]
    lines = [(n, line) for n, line in lines if line.strip(",;") and not line.startswith("sep=")]
    for delimiter in "\t;,":
        rows = [(n, list(filter(None, split_line(path, n, line, delimiter)))) for n, line in lines]
        widths = {len(row) for _, row in rows}
        mixed = any(_SEVERAL_CELLS.search(cell) for _, row in rows for cell in row)
        if len(widths) == 1 and min(widths) > 1 and not mixed:
            return rows, True
    return [(n, [a or b for a, b in _WORD.findall(line)] or [line]) for n, line in lines], False


def _leading(words: Sequence[str]) -> int:
    """Count the numbers that the words start with."""
    return next((n for n, word in enumerate(words) if not _NUMBER.fullmatch(word)), len(words))


def _differ(names: Sequence[Sequence[str]]) -> bool:
    return len(set(map(tuple, names))) == len(names)


def _abbreviated(pairs: Sequence[Sequence[str]]) -> bool:
    """Tell a short and a full name from two halves of one, such as "Left amygdala"."""
    short = {pair[0] for pair in pairs}
    whole = _differ([pair[1:] for pair in pairs]) and not all(_leading(p[1:]) for p in pairs)
    return (
        whole
        and len(short) > 0.5 * len(pairs)
        and not {"left", "right"} & set(map(str.lower, short))
    )


def _twos(items: Sequence) -> Iterator[tuple]:
    return zip(items[::2], items[1::2], strict=True)
