"""The names of the workflows within a study's, and so of their working folders."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from connectome_wf.io.bids.scan import Scan

STUDY_WORKFLOW = "connectome_wf"
SHARED_PREFIXES = ("labels_", "atlases_")


class Names(NamedTuple):
    """A ``subject``'s workflow, and those within it that one scan needs.

    The ``pool`` is named for the first of the joined scans. The ``labels`` and ``atlases`` are
    named for their files, so that runs on different sessions share a folder only if they can.
    """

    subject: str
    candidates: str
    pool: str
    results: str
    labels: str
    atlases: str


def names_of(scan: Scan) -> Names:
    """Name the workflows that a scan needs."""

    def digest(*paths: Path) -> str:
        return hashlib.sha256(repr(list(map(str, paths))).encode()).hexdigest()[:8]

    own = scan.source.replace("+", "-plus-")  # the one character of BIDS that Nipype refuses
    folder = scan.freesurfer.folder
    sources = [path for atlas in scan.standard_atlases.values() for path in atlas.sources]
    sources += filter(None, [scan.lesion])
    shared = f"labels_{digest(folder)}", f"atlases_{digest(folder, *sources)}"
    return Names(f"{own.partition('_')[0]}_wf", own, f"{own}_pool", f"{own}_results", *shared)
