"""Reading a study, and choosing the scans that count: the one choice for every use of it."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TypeVar

from connectome_wf.connectome.group import similarity_to_others
from connectome_wf.core.wording import abridged
from connectome_wf.errors import UsageError
from connectome_wf.io.bids.columns import Column
from connectome_wf.io.bids.confounds import mean_displacement
from connectome_wf.io.results.exclusions import named_scans
from connectome_wf.io.results.profiles import PROFILES, read_profiles
from connectome_wf.io.results.stack import read_stack
from connectome_wf.io.results.study import StudyResults, StudyScan, find_study
from connectome_wf.io.results.tracts import TRACTS, read_tracts
from connectome_wf.settings import Settings
from connectome_wf.study import quality
from connectome_wf.study.comparability import notes_on_comparing
from connectome_wf.study.protocols import PROTOCOL, protocol_column
from connectome_wf.study.study import NAMED, Study
from connectome_wf.study.tables import Tables, read_tables

OWN_COLUMNS = ("session_id", PROTOCOL, *quality.COLUMNS)
"""The columns that every study has."""

_Table = TypeVar("_Table")


def load_study(
    bids_dir: Path | str, out_dir: Path | str, settings: Settings | None = None
) -> Study:
    """Read the participant-level results of a study, as the group level does. Nothing is written.

    Parameters
    ----------
    bids_dir, out_dir : path
        As for the participant level.
    settings : Settings, optional
        The labels and the filter of its ``inputs`` choose the scans, and its ``group`` leaves some
        out. A scan whose latest run was refused is always left out.
    """
    settings = settings or Settings()
    return gather(*locate(Path(bids_dir), Path(out_dir), settings), Path(out_dir), settings, None)


def locate(bids_dir: Path, out_dir: Path, settings: Settings) -> tuple[StudyResults, Tables, Path]:
    """Find the chosen scans and read the dataset's tables, but no matrix yet."""
    results = find_study(bids_dir := bids_dir.absolute(), out_dir.absolute(), settings.inputs)
    return results, read_tables(bids_dir, settings.group.tables, results.scans), bids_dir


def gather(
    results: StudyResults,
    tables: Tables,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    scratch: Path | None,
) -> Study:
    """Read the scans' results. Their matrices go to a temporary file in ``scratch``."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(tempfile.TemporaryFile(dir=scratch))
        study = _gather(results, tables, bids_dir, out_dir.absolute(), settings, file)
        on_failure.pop_all()
    return study


def is_subset(settings: Settings) -> bool:
    """Tell whether the settings choose only some of a study's scans."""
    inputs = settings.inputs
    return bool(inputs.participant_labels or inputs.session_labels or inputs.bids_filter_file)


def _gather(
    results: StudyResults,
    tables: Tables,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    file: IO[bytes],
) -> Study:
    chosen, notes = results.scans, list(results.notes)
    # A named scan's matrices are not read, so that a damaged one can be left out.
    excluded = dict.fromkeys(_named(chosen, settings, notes), NAMED)
    for scan in (scan for scan in chosen if scan.refusal and scan.source not in excluded):
        excluded[scan.source] = f"refused: {' '.join(scan.refusal.split())}"
        notes.append(f"{scan.source} is left out, since its last run was {excluded[scan.source]}")
    wanted = StudyResults(_kept(chosen, excluded), [])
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
    motion = {
        scan.source: mean_displacement(bids_dir / scan.folder.relative_to(out_dir), scan.source)
        for scan in chosen
    }
    qualities = quality.assess_quality(chosen, figures, motion)
    for scan in wanted.scans if settings.group.exclude_flagged else []:
        if reasons := qualities[scan.source].reasons:
            excluded[scan.source] = f"flagged: {'; '.join(reasons)}"

    scans = _kept(chosen, excluded)
    stacks = [kept for stack in stacks if (kept := stack.without(excluded)).layers]
    notes += notes_on_comparing(scans)
    for stack in stacks:
        if partial := stack.partial_measures:
            notes.append(f"Only some scans have {stack.atlas} {', '.join(partial)}: left out.")
    return Study(
        excluded=excluded,
        notes=notes,
        tracts=_tables(scans, TRACTS, read_tracts, notes),
        out_dir=out_dir,
        settings=settings,
        chosen=chosen,
        scans=scans,
        stacks={stack.atlas: stack for stack in stacks},
        qualities=qualities,
        quality_atlas=main.atlas,
        profiles=_tables(scans, PROFILES, read_profiles, notes),
        tables=tables,
        columns=_columns(tables, chosen, qualities, notes),
        file=file,
        measured={},
    )


def _named(scans: Sequence[StudyScan], settings: Settings, notes: list[str]) -> list[str]:
    named, unknown = named_scans(settings.group.exclude, scans)
    problem = f"There is no scan or file called {abridged(unknown)}."
    if unknown and not is_subset(settings):
        raise UsageError(f"{problem} Write names as in {scans[0].source}.")
    if unknown:  # one list of bad scans may serve for several parts of a study
        notes.append(f"{problem} It may be among those that were not chosen.")
    return named


def _kept(scans: Sequence[StudyScan], excluded: Mapping[str, str]) -> list[StudyScan]:
    if kept := [scan for scan in scans if scan.connectomes and scan.source not in excluded]:
        return kept
    reasons = abridged([f"{source} ({why})" for source, why in excluded.items()], 5)
    raise UsageError(f"Every scan with results is excluded: {reasons}. Exclude fewer.")


def _columns(
    tables: Tables,
    scans: Sequence[StudyScan],
    qualities: Mapping[str, quality.ScanQuality],
    notes: list[str],
) -> dict[str, Column]:
    if tables.fault:
        notes.append(f"The tables of scans lack the dataset's columns. {tables.fault}")
    sessions = [None if scan.identity[2] == "n/a" else scan.identity[2] for scan in scans]
    ours = {"session_id": Column(sessions), PROTOCOL: protocol_column(scans)}
    for name, about in quality.COLUMNS.items():
        ours[name] = Column([each.figures[name] for each in qualities.values()], about)
    for name in (name for name in quality.COLUMNS if name in tables.columns):
        notes.append(f"The dataset has a column {name}, which is used in place of ours.")
    return tables.columns | {name: ours[name] for name in ours if name not in tables.columns}


def _tables(
    scans: Sequence[StudyScan], name: str, read: Callable[[Path], _Table], notes: list[str]
) -> dict[str, _Table]:
    """Read the table called ``name`` of each scan that has one. Earlier releases wrote fewer."""
    paths = {scan.source: scan.folder / f"{scan.source}_{name}" for scan in scans}
    tables = {source: read(path) for source, path in paths.items() if path.exists()}
    if tables and (lacking := [source for source in paths if source not in tables]):
        what = name.removesuffix(".tsv")
        notes.append(f"The table of {what} leaves out {abridged(lacking)}, which have none.")
    return tables
