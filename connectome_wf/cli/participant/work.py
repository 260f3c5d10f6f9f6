"""Removing the working files of finished scans."""

import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.files import list_folder
from connectome_wf.io.results.derivatives import make_folder
from connectome_wf.io.work.locks import locked
from connectome_wf.workflows.names import SHARED_PREFIXES, names_of


@dataclass(frozen=True)
class WorkFolders:
    """The working folders in ``root``, which other runs on the same ``out_dir`` may share.

    What a subject's scans share goes with the last scan's folder. So each scan gets a folder
    before its run starts, and one that fails keeps the shared files too.
    """

    root: Path
    out_dir: Path

    def reserve(self, scans: Sequence[Scan]) -> None:
        """Make a folder for each of these scans."""
        with locked(self.out_dir / "logs" / ".work.lock"):
            for names in map(names_of, scans):
                make_folder(self.root / names.subject / names.results)

    def remove(self, scans: Sequence[Scan]) -> None:
        """Remove the folders of these scans of one subject, and all that this leaves unused."""
        subject = self.root / names_of(scans[0]).subject
        if not subject.exists():
            return
        for names in map(names_of, scans):
            for name in (names.candidates, names.pool, names.results):
                shutil.rmtree(subject / name, ignore_errors=True)
        with locked(self.out_dir / "logs" / ".work.lock"), suppress(OSError):
            left = list_folder(subject)
            if all(path.name.startswith(SHARED_PREFIXES) for path in left):
                for path in left:
                    shutil.rmtree(path)
                for folder in (subject, self.root, self.root.parent):
                    folder.rmdir()

    def remove_jobs(self, folders: Iterable[Path]) -> None:
        """Remove the scripts and logs of a cluster's jobs, all of which have succeeded."""
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
            with locked(self.out_dir / "logs" / ".work.lock"), suppress(OSError):
                folder.parent.rmdir()
                self.root.parent.rmdir()
