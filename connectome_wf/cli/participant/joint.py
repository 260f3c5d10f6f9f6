"""What the terminal says of joined scans, and which of them to run again after a failure."""

from collections.abc import Sequence
from pathlib import Path

from connectome_wf.cli.participant.monitor import ScanRecord
from connectome_wf.cli.terminal import say, warn
from connectome_wf.core.wording import abridged
from connectome_wf.io.bids.scan import Scan, by_subject
from connectome_wf.io.results.derivatives import read_own_json


def say_what_is_joined(scans: Sequence[Scan], out_dir: Path) -> None:
    """Name each subject's scans and anatomy, and the earlier results that will be replaced."""
    subjects = by_subject(sorted(scans, key=lambda scan: (scan.subject, scan.visit)))
    for subject, own in subjects.items():
        if len(own) < 2:
            continue
        sources, anatomy = [scan.source for scan in own], own[0].freesurfer
        say(f"Joining {abridged(sources)}, with the anatomy {anatomy.folder.name}.")
        files = (out_dir / scan.folder / f"{scan.source}_quality.json" for scan in own)
        earlier = [each.get("JoinedScans", []) for each in map(read_own_json, files) if each]
        if any(set(each) != set(sources) for each in earlier):
            say(f"sub-{subject} has results of another set of scans. All are made anew.")


def survivors(records: Sequence[ScanRecord]) -> list[Scan]:
    """List the scans that could not select, only because another of their subject's had failed."""
    failed = [record.scan for record in records if record.failed_before_pool]
    subjects = {scan.subject for scan in failed}
    left = [
        record.scan
        for record in records
        if record.scan.subject in subjects and not (record.failures or record.done)
    ]
    if left:
        warn(
            f"{abridged([scan.source for scan in failed])} failed, so "
            f"{abridged([scan.source for scan in left])} will be measured without it."
        )
    return left
