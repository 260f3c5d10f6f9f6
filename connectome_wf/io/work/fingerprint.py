"""Descriptions of values that change whenever the values, or the files they name, do."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import connectome_wf


@cache
def code_fingerprint() -> str:
    """Hash the source code, which may change under one version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(connectome_wf.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def fingerprint(
    value: Any,
    *,
    files: bool = True,
    folders: bool = True,
    of_path: Callable[[Path], Any] | None = None,
) -> Any:
    """Describe ``value`` as nested lists of text.

    Each absolute path in it brings the state of its file, or of all the files in its folder.
    With ``of_path``, that function describes each ``Path`` instead.
    """
    if of_path and isinstance(value, Path):
        return of_path(value)
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if hasattr(value, "tolist"):  # the repr of an array is rounded and abridged
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [fingerprint(item, files=files, folders=folders, of_path=of_path) for item in value]
    if isinstance(value, str | Path):
        path = Path(value)
        if not (files and path.is_absolute()):
            return str(value)
        if not os.path.isdir(path):  # noqa: PTH112 (is_dir raises on text too long for a name)
            return [str(value), file_state(path)]
        return [str(value), _folder_state(path) if folders else "folder"]
    return repr(value)


def _folder_state(path: Path) -> str:
    files = sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    listing = repr([(str(file), file_state(file)) for file in files])
    return hashlib.sha256(listing.encode()).hexdigest()


def file_state(path: Path) -> str:
    """Give a file's size and times. Copying can preserve that of modification, never of change."""
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
