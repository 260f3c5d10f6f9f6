"""Descriptions of values that change whenever the values, or the files they name, do."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import connectome_wf


@cache
def code_fingerprint() -> str:
    """Identifies the code that computes results."""
    return connectome_wf.__version__


def fingerprint(value: Any, *, follow_paths: bool = True) -> Any:
    """Nested lists of text that describe ``value`` and the state of every absolute path in it."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if hasattr(value, "tolist"):  # the repr of an array is rounded and abridged
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [fingerprint(item, follow_paths=follow_paths) for item in value]
    if isinstance(value, str | Path):
        if follow_paths and Path(value).is_absolute():
            return [str(value), _path_state(Path(value))]
        return str(value)
    return repr(value)


def _path_state(path: Path) -> str:
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on text too long for a name)
        return _file_state(path)
    files = sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    listing = repr([(str(file), _file_state(file)) for file in files])
    return hashlib.sha256(listing.encode()).hexdigest()


def _file_state(path: Path) -> str:
    # Copying tools can preserve the time of modification, but never the time of change.
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
