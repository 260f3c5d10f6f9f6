"""What participants.tsv, the sessions files and phenotype/ say of each scan."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.columns import Column, column_of
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.spreadsheets import Cell, read_sheet
from connectome_wf.io.formats.text import read_json

_PARTICIPANT, _SESSION = "participant_id", "session_id"
_Visit = tuple[str, str]  # such as ("sub-01", "ses-a"), or ("sub-01", "n/a")
_Row = dict[str, Cell]


def read_columns(
    root: Path, visits: Sequence[_Visit], participants: Path | None = None
) -> dict[str, Column]:
    """Read the dataset's columns for scans of these visits.

    ``participants`` is a table to read in the place of the dataset's ``participants.tsv``.
    """
    people, table = _People(root, visits), participants or root / "participants.tsv"
    rows = [*people.rows_in(table), *people.rows_in(root / "sessions.tsv"), *people.session_rows()]
    sidecars = [table.with_suffix(".json"), root / "sessions.json"]
    sidecars += [root / subject / f"{subject}_sessions.json" for subject in people.chosen]
    return people.columns(rows, sidecars)


def read_phenotype(root: Path, path: Path, visits: Sequence[_Visit]) -> dict[str, Column]:
    """Read the columns of one table in the dataset's ``phenotype`` folder."""
    people = _People(root, visits)
    return people.columns(people.rows_in(path), [path.with_suffix(".json")])


def listed_sessions(root: Path, subject: str, sessions: Collection[str]) -> list[str]:
    """List those of a person's sessions that the sessions file has, in the order of its rows."""
    people = _People(root, [(subject, session) for session in sessions])
    rows = [*people.session_rows(), *people.rows_in(root / "sessions.tsv")]
    return list(dict.fromkeys(session for (_, session), _ in rows if session in sessions))


class Labels:
    """Finds ``sub-01`` for ``01`` or ``Sub-01``, and for ``1`` if a spreadsheet took the zero."""

    def __init__(self, prefix: str, names: Collection[str]) -> None:
        self._prefix, self._names = prefix, set(names)
        self._alike: dict[str, list[str]] = {}
        for name in sorted(names):
            self._alike.setdefault(self._loose(name), []).append(name)

    def find(self, text: str, place: str) -> str | None:
        """Find the name that ``text`` stands for, if any."""
        for name in (text, self._prefix + text):
            if name in self._names:
                return name
        alike = self._alike.get(self._loose(text), [])
        if len(alike) > 1:
            raise BadDataError(f"{place}: {text!r} may be {' or '.join(alike)}. Write it in full.")
        return alike[0] if alike else None

    def _loose(self, text: str) -> str:
        return text.casefold().removeprefix(self._prefix).lstrip("0")


@dataclass
class _Cells:
    """A column's cells by person and then by session, where "" stands for the person as a whole."""

    by_person: dict[str, dict[str, Cell]] = field(default_factory=dict)
    conflict: str = ""

    @property
    def is_constant(self) -> bool:
        """Whether no person has two different values."""
        people = self.by_person.values()
        return all(
            len({cell.text.casefold() for cell in own.values()} - {""}) < 2 for own in people
        )

    def add(self, name: str, visit: _Visit, cell: Cell) -> None:
        own = self.by_person.setdefault(visit[0], {})
        if not (first := own.setdefault(visit[1], cell)).text:
            own[visit[1]] = cell
        elif cell.text and first.text.casefold() != cell.text.casefold():
            self.conflict = (
                f"{cell.place} gives {' '.join(visit).strip()} the {name} {cell.text!r}, but "
                f"{first.place} gives {first.text!r}. Remove or correct one of the rows."
            )


class _People:
    """Matches the rows of a dataset's tables to the chosen people and their sessions."""

    def __init__(self, root: Path, visits: Sequence[_Visit]) -> None:
        self._root, self._visits = root, visits
        # With those that were not chosen, or a row of sub-1 would pass for one of sub-01.
        self.chosen = {
            name: {path.name for path in root.glob(f"{name}/ses-*")} for name, _ in visits
        }
        for subject, session in visits:
            self.chosen[subject].add(session)
        self._labels = Labels("sub-", {*self.chosen, *(path.name for path in root.glob("sub-*"))})

    def rows_in(self, path: Path) -> Iterator[tuple[_Visit, _Row]]:
        """Give each row that is about one of these people, with the visit that it describes."""
        for row in read_sheet(path, _PARTICIPANT) if is_listed(path) else []:
            subject = self._labels.find(row[_PARTICIPANT].text, row[_PARTICIPANT].place)
            if subject in self.chosen:
                yield self._visit(str(subject), row), row

    def session_rows(self) -> Iterator[tuple[_Visit, _Row]]:
        for subject in self.chosen:
            path = self._root / subject / f"{subject}_sessions.tsv"
            for row in read_sheet(path, _SESSION) if is_listed(path) else []:
                yield self._visit(subject, row), row

    def columns(
        self, rows: Iterable[tuple[_Visit, _Row]], sidecars: Sequence[Path]
    ) -> dict[str, Column]:
        """Gather the rows by column. Two files may write a heading in different ways."""
        cells: dict[str, _Cells] = {}
        names: dict[str, str] = {}
        for visit, row in rows:
            for heading in (each for each in row if each not in (_PARTICIPANT, _SESSION)):
                first = names.setdefault(_loose(heading), heading)
                name = heading if first in row else first
                cells.setdefault(name, _Cells()).add(name, visit, row[heading])
        described: dict[str, Mapping[str, Any]] = {
            heading if heading in cells else names.get(_loose(heading), ""): about
            for path in sidecars
            if is_listed(path)
            for heading, about in read_json(path).items()
            if isinstance(about, dict)
        }
        return {name: self._column(name, cells[name], described.get(name, {})) for name in cells}

    def _visit(self, subject: str, row: _Row) -> _Visit:
        if not ((cell := row.get(_SESSION)) and cell.text):
            return subject, ""
        return subject, Labels("ses-", self.chosen[subject]).find(
            cell.text, cell.place
        ) or cell.text

    def _column(self, name: str, cells: _Cells, about: Mapping[str, Any]) -> Column:
        """Build a column. A person's value fills in only where it cannot be another visit's."""
        found, conflict, constant = [], cells.conflict, cells.is_constant
        for subject, session in self._visits:
            own, sessions = cells.by_person.get(subject, {}), self.chosen[subject]
            cell = own.get(session)
            if not cell and "" in own and (constant or len(sessions) == len(own) == 1):
                cell = own[""]
            elif not cell and (strays := sorted(own.keys() - {"", *sessions})):
                conflict = (
                    f"{own[strays[0]].place} has the session {strays[0]!r}, but {subject} has no "
                    f"such session, and no row gives the {name} of {subject} {session}. Correct "
                    "the label, or add a row with n/a."
                ) * (session != "n/a") or conflict
            found.append(cell if cell and cell.text else None)
        return column_of(name, found, about, conflict)


def _loose(heading: str) -> str:
    return re.sub(r"[ _.-]", "", heading.casefold())
