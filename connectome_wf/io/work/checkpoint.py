"""A selection's progress on disk, so that a killed run can go on where it stopped."""

import hashlib
import json
import logging
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.selection.result import Checkpoint, Stage

_FORMAT_VERSION = 2
_log = logging.getLogger(__name__)


class CheckpointFile:
    """One ``.npz`` in ``folder``, named after ``identity``: other inputs never find it."""

    def __init__(self, folder: Path, identity: str) -> None:
        self.path = folder / f"selection-{hashlib.sha256(identity.encode()).hexdigest()[:20]}.npz"

    def load(self) -> Checkpoint | None:
        """Load the saved progress, or None if there is none that can be read."""
        try:
            with np.load(self.path) as saved:
                header = json.loads(saved["header"].item())
                if header["format_version"] > _FORMAT_VERSION:
                    raise BadDataError(
                        f"{self.path} was written by a newer connectome-wf. Upgrade, or delete it."
                    )
                history = [Stage(**stage) for stage in header["history"]]
                passes = sum(len(stage.energies) for stage in history)
                _log.info("Resuming the selection after %d passes.", passes)
                ends = np.cumsum(header["batch_sizes"], dtype=int)
                others = {name: saved[name] for name in saved if name not in ("header", "copies")}
                return Checkpoint(history, np.split(saved["copies"], ends)[:-1], others)
        except FileNotFoundError:
            return None
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
            _log.warning("%s is damaged (%s), so the selection starts afresh.", self.path, error)
            return None

    def save(self, checkpoint: Checkpoint) -> None:
        header = {
            "format_version": _FORMAT_VERSION,
            "history": [asdict(stage) for stage in checkpoint.history],
            "batch_sizes": [len(copies) for copies in checkpoint.copies],
        }
        with atomic_path(self.path) as temporary:
            copies = np.concatenate([np.zeros(0, np.int8), *checkpoint.copies])
            content: dict[str, Any] = {"header": json.dumps(header), "copies": copies}
            content |= checkpoint.arrays
            np.savez(temporary, **content)

    def discard(self) -> None:
        """Remove the file, once the result is safely written."""
        self.path.unlink(missing_ok=True)
