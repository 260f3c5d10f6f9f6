"""The dataset's own tables of a study, wherever they are kept."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from connectome_wf.errors import ConnectomeError, MissingInputError
from connectome_wf.io.bids.columns import Column
from connectome_wf.io.bids.participants import read_columns, read_phenotype
from connectome_wf.io.bids.raw_dataset import folder_of_tables
from connectome_wf.io.bids.session_labels import plain_order
from connectome_wf.io.bids.visits import session_order, session_times
from connectome_wf.io.files import is_listed, list_folder, require_file
from connectome_wf.io.results.study import StudyScan

_PEOPLE_ASKED = 20  # for the order of the sessions


@dataclass
class Tables:
    """The ``columns`` of the dataset in ``root``, with a value for each scan.

    A table that no model needs must not stop a run, so errors are kept: the ``fault`` of the main
    tables, and those of phenotype files that are ``unreadable``. ``questionnaires`` names the
    columns from phenotype files, which are copied to the results only if a test uses them.
    """

    root: Path
    found: bool
    columns: dict[str, Column] = field(default_factory=dict)
    questionnaires: set[str] = field(default_factory=set)
    fault: ConnectomeError | None = None
    unreadable: list[ConnectomeError] = field(default_factory=list)

    def require(self, names: Collection[str], ours: Collection[str]) -> None:
        """Raise the cause, if a fault of the tables may be why one of these columns is missing."""
        if self.fault:
            raise self.fault
        for name in (name for name in names if name not in (*self.columns, *ours)):
            if not self.found and not self.columns:
                raise MissingInputError(
                    f"The model names {name!r}, but {self.root} has no participants.tsv, and no "
                    "raw dataset with one was found. Give that dataset's folder, or the table "
                    "itself, with --tables."
                )
            for error in self.unreadable:
                raise type(error)(f"No readable table has the column {name!r}. {error}")

    def order_of_sessions(self, scans: Sequence[StudyScan]) -> list[str]:
        """Put these scans' sessions in the order of time, if the people agree on one."""
        people: dict[str, set[str]] = {}
        for _, subject, session in (scan.identity for scan in scans):
            people.setdefault(subject, set()).add(session)
        labels = set().union(*people.values()) - {"n/a"}
        complete = [subject for subject, own in people.items() if own == labels][:_PEOPLE_ASKED]
        orders = {
            tuple(order)
            for subject in complete
            for times in [session_times(self.root, subject, labels)]
            if (order := session_order(self.root, subject, labels, times))
        }
        return list(orders.pop()) if len(orders) == 1 else (labels and plain_order(labels)) or []


def read_tables(bids_dir: Path, given: Path | None, scans: Sequence[StudyScan]) -> Tables:
    """Read the tables of ``bids_dir`` or its raw dataset, or of the ``given`` folder or file."""
    if given and not given.is_dir():
        require_file(given)
    table = given if given and given.is_file() else None
    if table and table.name == "participants.tsv" and any(table.parent.glob("sub-*")):
        given = table.parent
    root = given if given and given.is_dir() else folder_of_tables(bids_dir)
    tables = Tables(root, is_listed(table or root / "participants.tsv"))
    visits = [(scan.identity[1], scan.identity[2]) for scan in scans]
    try:
        tables.columns = read_columns(root, visits, table)
    except ConnectomeError as error:
        tables.fault = error
    files: dict[str, Path] = {}
    for path in (path for path in list_folder(root / "phenotype") if path.suffix == ".tsv"):
        try:
            columns = read_phenotype(root, path, visits)
        except ConnectomeError as error:
            tables.unreadable.append(error)
            continue
        for name, column in columns.items():
            # Many questionnaires have a column such as total, so each also has its file's name.
            if (first := tables.columns.get(name)) is None:
                tables.columns[name], files[name] = column, path
                tables.questionnaires.add(name)
            elif first.values != column.values:
                alike = {f"{path.stem}.{name}": column}
                if name in files and not first.conflict:
                    alike[f"{files[name].stem}.{name}"] = first
                    conflict = (
                        f"{files[name]} and {path} both have a column {name}. Write "
                        f"{' or '.join(reversed(alike))} in the model."
                    )
                    alike[name] = Column([None] * len(scans), conflict=conflict)
                tables.columns |= alike
                tables.questionnaires |= alike.keys()
    return tables
