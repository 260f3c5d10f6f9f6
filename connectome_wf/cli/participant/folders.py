"""Checking and locking the folders that a run writes to."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from connectome_wf.errors import CannotWriteError, UsageError
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.results.derivatives import make_folder
from connectome_wf.io.work.locks import LockedError, locked, taking_part
from connectome_wf.workflows.names import STUDY_WORKFLOW

_HALF_WRITTEN = f".part-{'[0-9a-f]' * 12}*"  # as io.atomic names them
_LEAST_CANDIDATE_BYTES = 100  # half of what one takes in the tiny phantom


def refuse_writing_to_inputs(folder: Path, bids_dir: Path, scans: Sequence[Scan]) -> None:
    """Raise if ``folder`` is the dataset, FreeSurfer's folder, or within a subject of either."""
    place, dataset = folder.resolve(), bids_dir.resolve()
    inside = place.relative_to(dataset).parts if place.is_relative_to(dataset) else None
    own = (scan.dwi for scan in scans if scan.dwi.is_relative_to(bids_dir))
    tops = {dwi.relative_to(bids_dir).parts[0] for dwi in own}
    in_dataset = inside is not None and (not inside or inside[0] in tops or inside[0][:4] == "sub-")
    subjects = {scan.freesurfer.folder.resolve() for scan in scans}
    subjects = {each for each in subjects if not each.is_file()}  # loose labels have no folder
    if in_dataset or any(place == each.parent or place.is_relative_to(each) for each in subjects):
        raise UsageError(
            f"{folder} is part of the input, which is never written to. Choose another folder, "
            f"such as {bids_dir / 'derivatives' / 'connectome-wf'}."
        )


def refuse_too_many_candidates(count: int | None, folder: Path) -> None:
    """Raise if this many candidates would not fit on the disk of ``folder``, were it empty."""
    if not count:
        return
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if count * _LEAST_CANDIDATE_BYTES > (total := shutil.disk_usage(existing).total):
        raise UsageError(
            f"{count:,} candidates would not fit in {folder}, whose disk of "
            f"{total / 2**30:,.0f} GB holds {total // _LEAST_CANDIDATE_BYTES:,} at the very most. "
            "Ask for fewer: a few million serve a whole brain."
        )


@contextmanager
def claiming(scans: Sequence[Scan], out_dir: Path, work_dir: Path | None) -> Iterator[None]:
    """Lock these scans in both folders. Other runs may share the folders, but not a scan."""
    logs, sources = out_dir / "logs", [scan.source for scan in scans]
    places = {logs: out_dir} | ({work_dir / STUDY_WORKFLOW: work_dir} if work_dir else {})
    with ExitStack() as held:
        for folder, shown in places.items():
            make_folder(folder)
            try:
                held.enter_context(locked(folder / ".scans.lock", sources, wait=False))
            except LockedError as error:
                raise CannotWriteError(
                    f"Another run is working on {error} in {shown}. "
                    "Wait for it to end, or give this run folders of its own."
                ) from None
        held.enter_context(taking_part(logs / ".runs.lock", lambda: _sweep(scans, out_dir)))
        yield


def _sweep(scans: Sequence[Scan], out_dir: Path) -> None:
    """Remove the hidden files that a killed run was writing."""
    for subject in {scan.folder.parts[0] for scan in scans}:
        for leftover in (out_dir / subject).rglob(_HALF_WRITTEN):
            leftover.unlink()
