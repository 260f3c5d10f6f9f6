"""Whether an input can be read, and if not, why."""

import hashlib
import os
from pathlib import Path

from connectome_wf.errors import BadDataError, MissingInputError, UsageError

_POINTERS = {
    b"/annex/objects/": "datalad get' or 'git annex get",
    b"version https://git-lfs": "git lfs pull",
}


def is_listed(path: Path) -> bool:
    """Tell whether the name exists, even as a link to content that is not there."""
    return os.path.lexists(path)


def require_file(path: Path) -> bytes:
    """Return the first bytes of a readable file, or raise an error that says what is wrong."""
    try:
        if path.exists() and not path.is_file():
            raise BadDataError(f"{path} is not a regular file. Give the path of a file.")
        with path.open("rb") as stream:
            start = stream.read(64)
    except (FileNotFoundError, NotADirectoryError):
        if path.is_symlink():
            raise MissingInputError(
                f"{path} is a link to {path.readlink()}, whose content was never fetched or is "
                "gone. In a DataLad or git-annex dataset, run 'datalad get' on it."
            ) from None
        raise MissingInputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise MissingInputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from error
    for marker, command in _POINTERS.items():
        if start.startswith(marker):
            raise MissingInputError(
                f"{path} is a placeholder whose content was never fetched. Run '{command}' on it."
            )
    return start


def with_labels(pattern: Path, subject: str, session: str | None) -> Path:
    """Put a scan's labels in the place of a path's ``{subject}`` and ``{session}``."""
    text = str(pattern).replace("{subject}", subject)
    if "{session}" in text and session is None:
        raise UsageError(f"{pattern} has {{session}}, but sub-{subject} has no sessions.")
    return Path(text.replace("{session}", session or ""))


def list_folder(folder: Path) -> list[Path]:
    """List the visible entries of a folder, sorted; none if it is not a folder."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise MissingInputError(
            f"Cannot list {folder}: {error.strerror}. Check its permissions."
        ) from error


def checksum(path: Path) -> str:
    """Compute a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
