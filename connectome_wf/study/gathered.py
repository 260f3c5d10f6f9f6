"""A study, read and checked, without the scans that are left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, TypeVar

from connectome_wf.connectome.group import similarity_to_others
from connectome_wf.connectome.profiles import Profiles
from connectome_wf.core.wording import abridged
from connectome_wf.errors import ConnectomeError, UsageError
from connectome_wf.io.bids.participants import Column, read_columns
from connectome_wf.io.results import group_quality
from connectome_wf.io.results.exclusions import named_scans
from connectome_wf.io.results.group_quality import ScanQuality, assess_quality
from connectome_wf.io.results.profiles import PROFILES, read_profiles
from connectome_wf.io.results.stack import Stack, read_stack
from connectome_wf.io.results.study import Study, StudyScan, notes_on_comparing
from connectome_wf.io.results.tracts import TRACTS, read_tracts
from connectome_wf.settings import Settings

NAMED = "named by --exclude"

_Table = TypeVar("_Table")


@dataclass(frozen=True)
class Gathered:
    """``scans`` are those that are kept, and ``excluded`` says why each of the others is not.

    ``qualities``, ``tracts`` and ``profiles`` are by the scan's name. The ``columns`` that a model
    may use have a value for each of ``study.scans``.
    """

    study: Study
    scans: list[StudyScan]
    excluded: dict[str, str]
    stacks: list[Stack]
    qualities: dict[str, ScanQuality]
    quality_atlas: str
    tracts: dict[str, list[dict[str, Any]]]
    profiles: dict[str, Profiles]
    columns: dict[str, Column]

    def columns_of(self, scans: Sequence[StudyScan]) -> dict[str, Column]:
        """The columns, with the values of these scans alone."""
        rows = {scan.source: row for row, scan in enumerate(self.study.scans)}
        return {
            name: replace(column, values=[column.values[rows[scan.source]] for scan in scans])
            for name, column in self.columns.items()
        }


def dataset_columns(bids_dir: Path, study: Study, needed: bool) -> dict[str, Column]:
    """The dataset's own columns. Unless they are ``needed``, a fault in them is only noted."""
    try:
        return read_columns(
            bids_dir, [(scan.identity[1], scan.identity[2]) for scan in study.scans]
        )
    except ConnectomeError as error:
        if needed:
            raise
        study.notes.append(f"The tables of scans lack the dataset's columns. {error}")
        return {}


def gather(
    study: Study, own_columns: dict[str, Column], settings: Settings, file: IO[bytes]
) -> Gathered:
    """Read the scans' results. Their matrices go to ``file``."""
    # A named scan's matrices are not read, so that a damaged one can be left out.
    excluded = dict.fromkeys(_named(study, settings), NAMED)
    wanted = Study(_kept(study, excluded), [])
    stacks = [
        read_stack([scan for scan in wanted.scans if atlas in scan.connectomes], atlas, file)
        for atlas in wanted.atlases
    ]
    main = stacks[0]
    similarity = similarity_to_others(main.matrices(main.weight_measure))
    figures = {
        layer.scan.source: layer.figures | {"similarity": r}
        for layer, r in zip(main.layers, similarity, strict=True)
    }
    qualities = assess_quality(study.scans, figures)
    for scan in wanted.scans if settings.group.exclude_flagged else []:
        if reasons := qualities[scan.source].reasons:
            excluded[scan.source] = f"flagged: {'; '.join(reasons)}"

    scans = _kept(study, excluded)
    stacks = [kept for stack in stacks if (kept := stack.without(excluded)).layers]
    study.notes.extend(notes_on_comparing(scans))
    for stack in stacks:
        if partial := stack.partial_measures:
            study.notes.append(
                f"Only some scans have {stack.atlas} {', '.join(partial)}: left out."
            )
    columns = own_columns | {"session_id": _sessions(study)}
    for name, about in group_quality.COLUMNS.items():
        if name in columns:
            study.notes.append(f"The dataset has a column {name}, which is used in place of ours.")
        else:
            columns[name] = Column([each.figures[name] for each in qualities.values()], about)
    tracts = _tables(scans, TRACTS, read_tracts, study.notes)
    profiles = _tables(scans, PROFILES, read_profiles, study.notes)
    return Gathered(
        study, scans, excluded, stacks, qualities, main.atlas, tracts, profiles, columns
    )


def _named(study: Study, settings: Settings) -> list[str]:
    named, unknown = named_scans(settings.group.exclude, study.scans)
    inputs, problem = settings.inputs, f"There is no scan or file called {abridged(unknown)}."
    if unknown and not (
        inputs.participant_labels or inputs.session_labels or inputs.bids_filter_file
    ):
        raise UsageError(f"{problem} Write names as in {study.scans[0].source}.")
    if unknown:  # one list of bad scans may serve for several parts of a study
        study.notes.append(f"{problem} It may be among those that were not chosen.")
    return named


def _kept(study: Study, excluded: dict[str, str]) -> list[StudyScan]:
    if kept := [scan for scan in study.scans if scan.connectomes and scan.source not in excluded]:
        return kept
    reasons = abridged([f"{source} ({why})" for source, why in excluded.items()], 5)
    raise UsageError(f"Every scan with results is excluded: {reasons}. Exclude fewer.")


def _sessions(study: Study) -> Column:
    return Column([None if scan.identity[2] == "n/a" else scan.identity[2] for scan in study.scans])


def _tables(
    scans: Sequence[StudyScan], name: str, read: Callable[[Path], _Table], notes: list[str]
) -> dict[str, _Table]:
    """The table called ``name`` of each scan that has one. Earlier releases wrote fewer."""
    paths = {scan.source: scan.folder / f"{scan.source}_{name}" for scan in scans}
    tables = {source: read(path) for source, path in paths.items() if path.exists()}
    if tables and (lacking := [source for source in paths if source not in tables]):
        what = name.removesuffix(".tsv")
        notes.append(f"The table of {what} leaves out {abridged(lacking)}, which have none.")
    return tables
