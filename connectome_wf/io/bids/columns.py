"""A column of a study's tables as values: numbers or levels, each with one spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any

from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.spreadsheets import Cell, numbers_in

_UNKNOWN = r"unknown|missing|not (available|known|recorded|reported|assessed)|no (data|answer)"
# Signs alone, a spreadsheet's errors, and words for "unknown". "none" can be a level.
_PLACEHOLDER = re.compile(
    rf"[.?_*/\-–—]+|#[a-z/0]+[!?]|<na>|n\.[ad]\.?|n/[dk]|unk|tbd|{_UNKNOWN}", re.IGNORECASE
)
# Spellings of one level, by the column's name; those for sex and handedness are BIDS's.
_SYNONYMS: dict[str, list[tuple[str, ...]]] = {
    "sex|gender": [("male", "m", "man"), ("female", "f", "woman"), ("other", "o")],
    "hand": [("left", "l"), ("right", "r"), ("ambidextrous", "a")],
    "": [("yes", "y", "true"), ("no", "n", "false")],
}


@dataclass(frozen=True)
class Column:
    """A number, a text or None for each scan, and what its sidecar says ``about`` it.

    A column that no model uses must not stop a run, so its faults are kept: a ``conflict`` in the
    tables, or why it is ``not_numbers`` though it seems meant to be. ``notes`` list repairs, and
    ``places`` has the file and row in which each value is first found.
    """

    values: list[Any]
    about: Mapping[str, Any] = field(default_factory=dict)
    conflict: str = ""
    not_numbers: str = ""
    notes: tuple[str, ...] = ()
    places: Mapping[Any, str] = field(default_factory=dict)

    @property
    def declared_levels(self) -> Mapping[str, Any]:
        """The sidecar's ``Levels``."""
        return self.about["Levels"] if isinstance(self.about.get("Levels"), dict) else {}


def column_of(
    name: str, cells: Sequence[Cell | None], about: Mapping[str, Any], conflict: str
) -> Column:
    """Read the cells as numbers if most are, and otherwise as the levels of a factor."""
    levels = Column([], about).declared_levels
    blanks = _placeholders({cell.text for cell in cells if cell}, levels)
    notes = {
        cell.text: f"{cell.place}: the {name} {cell.text!r} is read as no value."
        for cell in reversed(cells)
        if cell and cell.text in blanks
    }
    cells = [cell if cell and cell.text not in blanks else None for cell in cells]
    known = [cell for cell in cells if cell]
    # Levels may also mark a few special values of a number, such as "89+" for an age.
    is_factor = len(levels) > 1 and 2 * sum(cell.text in levels for cell in known) > len(known)
    read: dict[Cell, Any] = {}
    not_numbers = ""
    if not is_factor and 2 * sum(cell.is_number for cell in known) >= len(known):
        try:
            read = dict(zip(known, numbers_in(name, known), strict=True))
        except BadDataError as error:
            not_numbers = str(error)
    if not read:
        spellings = _common_spellings(name, [cell.text for cell in known], levels)
        read = {cell: spellings[cell.text] for cell in known}
        for cell in (cell for cell in known if read[cell] != cell.text):
            note = f"{cell.place}: the {name} {cell.text!r} is read as {read[cell]!r}."
            notes.setdefault(cell.text, note)
    places = {read[cell]: cell.place for cell in reversed(known)}
    values = [cell and read[cell] for cell in cells]
    return Column(values, about, conflict, not_numbers, tuple(notes.values()), places)


def misspelt_level(column: Column) -> tuple[str, str] | None:
    """Find a rare level that is a slip or a short form of a common one, and give both."""
    counts = Counter(value for value in column.values if isinstance(value, str))
    common = [level for level, count in counts.items() if count > 2]
    for rare in (level for level in counts if level not in column.declared_levels):
        for level in (level for level in common if 3 * counts[rare] <= counts[level]):
            a, b = rare.casefold(), level.casefold()
            # Names such as site1 and site2, or groupA and groupB, are a series.
            if re.search(r"\d", a + b) or (len(a) == len(b) and a[:-1] == b[:-1]):
                continue
            slip = min(len(a), len(b)) > 4 and abs(len(a) - len(b)) < 2 and a[0] == b[0]
            short = len(b) > len(a) + 1 and b.startswith(a) and b[len(a) :].isalpha() and len(a) < 5
            if short or (slip and SequenceMatcher(None, a, b).ratio() > 0.8):
                return rare, level
    return None


def _placeholders(texts: Collection[str], levels: Mapping[str, Any]) -> set[str]:
    """Find the texts that stand for no value, by custom or by the sidecar's word."""

    def is_blank(text: str) -> bool:
        if text in levels:
            return bool(re.fullmatch(rf"{_UNKNOWN}|n/a", str(levels[text]), re.IGNORECASE))
        return bool(_PLACEHOLDER.fullmatch(text)) and not (text == "-" and "+" in texts)

    return set(filter(is_blank, texts))


def _common_spellings(name: str, texts: Sequence[str], declared: Collection[str]) -> dict[str, str]:
    """Map each text to one spelling for all that mean the same.

    That is the ``declared`` one, or else the most frequent. Declared ones are never merged.
    """
    synonyms = {
        word: words[0]
        for pattern, groups in _SYNONYMS.items()
        if re.search(pattern, name, re.IGNORECASE)
        for words in groups
        for word in words
    }

    def meaning(text: str) -> str:
        plain = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
        plain = re.sub(r"(?<=[^\W\d])[ _-](?=\w)", "", plain)
        return synonyms.get(plain) or re.sub(r"(?<=[a-z]{4})s$", "", plain)

    counts = Counter(texts)
    ranked = sorted(counts, key=lambda text: (counts[text], text))
    chosen = {meaning(text): text for text in [*ranked, *declared]}
    return {text: text if text in declared else chosen[meaning(text)] for text in counts}
