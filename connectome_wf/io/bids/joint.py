"""What ``--joint-sessions`` adds to the scans: their order in time, and one anatomy for all."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from connectome_wf.errors import UsageError
from connectome_wf.io.bids.filters import ScanFilter
from connectome_wf.io.bids.names import Name
from connectome_wf.io.bids.reconstruction import t1w_images
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.visits import by_name, in_order
from connectome_wf.io.files import checksum

_log = logging.getLogger(__name__)


def session_of_anatomy(files: Mapping[str, Path], times: Mapping[str, datetime]) -> str:
    """Choose the session whose anatomical file serves all: the earliest, if times are known.

    Otherwise the files' content decides, so that renaming the sessions changes nothing.
    """
    if times:
        return min(files, key=times.__getitem__)
    return min(files, key=lambda session: checksum(files[session]))


def as_visits(
    root: Path, scans: Sequence[Scan], times: dict[Path, datetime], wanted: ScanFilter
) -> list[Scan]:
    """Give each of a subject's scans its place in time and its session's own T1w."""
    images = [scan.dwi for scan in scans]
    if not (order := in_order(root, images, times) or []):
        _log.warning(
            "Nothing tells the order of the sessions %s of sub-%s, so no change is written for "
            "them. List them in the order of time in %s, under the heading session_id, or give "
            "each an acq_time there.",
            ", ".join(sorted({f"ses-{scan.session}" for scan in scans})),
            scans[0].subject,
            root / f"sub-{scans[0].subject}" / f"sub-{scans[0].subject}_sessions.tsv",
        )
        scans = [replace(scan, order_known=False) for scan in scans]
        order = by_name(images)
    several = len({scan.session for scan in scans}) > 1
    visits = []
    for scan in scans:
        own = t1w_images(root, scan.dwi.parents[1], wanted) if several else []
        visits.append(replace(scan, visit=order.index(scan.dwi), own_t1w=own[0] if own else None))
    return check_visits(visits)


def check_visits(visits: list[Scan]) -> list[Scan]:
    """Refuse one subject's scans if they cannot share an anatomy."""
    if len({scan.lesion for scan in visits}) > 1:
        raise UsageError(
            f"The sessions of sub-{visits[0].subject} have different lesion masks, but "
            "--joint-sessions uses one anatomy. Give one mask that lies on it, or run them apart."
        )
    if any(scan.own_t1w for scan in visits):
        _refuse_images_of_each_t1w(visits)
    return visits


def _refuse_images_of_each_t1w(scans: Sequence[Scan]) -> None:
    """Refuse images on each session's own T1w, which the shared T1w's transforms would misplace."""
    first: dict[str, Path] = {}
    for scan in scans:
        images = {name: each.path for name, each in scan.edge_maps.items() if each.frame == "T1w"}
        for name in scan.custom_atlases:
            path = scan.parcellations[name]
            if Name.of(path).get("space") not in ("ACPC", "dwi"):
                images[f"seg-{name}"] = path
        for name, path in images.items():
            if first.setdefault(name, path) != path:
                raise UsageError(
                    f"{first[name]} and {path} are each taken to lie on their own session's T1w, "
                    f"but --joint-sessions uses one anatomy, {scan.freesurfer.folder}. Give one "
                    "image that lies on it, or images in each scan's frame, named space-dwi."
                )
