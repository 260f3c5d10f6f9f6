"""Joining the runs of a session into one scan."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.names import Name
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.sidecars import Sidecar
from connectome_wf.io.formats.images import read_header
from connectome_wf.settings.inputs import InputSettings

_SAME_ECHO_TIME = 0.02


def merge_runs(root: Path, scans: Sequence[Scan], settings: InputSettings) -> list[Scan]:
    """Group runs into scans: the first of each group, with the others as its ``later_runs``."""
    groups: dict[Hashable, list[Scan]] = {}
    for scan in scans:
        groups.setdefault(_group_of(root, scan), []).append(scan)
    names = [_shared_entities(runs) for runs in groups.values()]
    taken, merged = Counter(names), []
    for name, (first, *later) in zip(names, groups.values(), strict=True):
        if not later:
            merged.append(first)
            continue
        # Two groups of a session may differ in nothing that their names show.
        source = name if taken[name] == 1 else first.source
        notes = (*first.corrections.notes, *_doubts(root, [first, *later], settings))
        corrections = replace(first.corrections, notes=notes)
        merged.append(
            replace(first, source=source, later_runs=tuple(later), corrections=corrections)
        )
    if len({scan.source for scan in merged}) < len(merged):
        raise BadDataError(f"Merged runs in {root} would share a name. Give each group its acq-.")
    return sorted(merged, key=lambda scan: (scan.folder, scan.source))


def _group_of(root: Path, scan: Scan) -> Hashable:
    if part_of := Sidecar(root, scan.dwi).texts("MultipartID"):
        return scan.folder, frozenset(part_of)
    header = read_header(scan.dwi)
    sizes = np.linalg.norm(header.affine[:3, :3], axis=0).round(2)
    return scan.folder, Name(scan.source).without("dir", "run", "chunk"), header.shape[:3], *sizes


def _shared_entities(runs: Sequence[Scan]) -> str:
    first, *others = (Name(run.source).pairs for run in runs)
    return "_".join(pair for pair in first if all(pair in own for own in others))


def _doubts(root: Path, runs: Sequence[Scan], settings: InputSettings) -> list[str]:
    sidecars, doubts = [Sidecar(root, run.dwi) for run in runs], []
    echoes = [time for each in sidecars if isinstance(time := each.get("EchoTime"), float)]
    if echoes and max(echoes) > min(echoes) * (1 + _SAME_ECHO_TIME):
        doubts.append("the merged runs differ in EchoTime, which one gain cannot even out")
    directions = {each.get("PhaseEncodingDirection") for each in sidecars} - {None}
    undistorted = (
        run.preprocessed or "distortion" in run.corrections.steps(settings) for run in runs
    )
    if len(directions) > 1 and not all(undistorted):
        asked = "distortion" in settings.preprocessing_steps
        remedy = "give that key for every run" if asked else "add --preprocess distortion"
        doubts.append(
            f"the merged runs differ in PhaseEncodingDirection, and so in shape; {remedy}"
        )
    return doubts
