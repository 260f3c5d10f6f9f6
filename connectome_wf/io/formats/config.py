"""Settings as TOML: a table for each group of ``Settings``, a key for each field."""

import dataclasses
import difflib
import logging
import os
import tomllib
import types
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from connectome_wf import __version__
from connectome_wf.errors import UsageError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.formats.earlier_defaults import FORMAT_VERSION, migrate
from connectome_wf.io.formats.text import read_text
from connectome_wf.settings import Settings

_log = logging.getLogger(__name__)

_Group = TypeVar("_Group")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def read_config(path: Path) -> Settings:
    """Read settings from the TOML file at ``path``.

    What it omits keeps its default, and its paths are relative to the file.
    """
    try:
        values = tomllib.loads(read_text(path))
        version = values.pop("format_version", FORMAT_VERSION)
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise UsageError(
                f"format_version is {version!r}, and connectome-wf {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade connectome-wf."
            )
        for notice in migrate(values, version):
            _log.warning("%s %s", path, notice)
        return overridden(Settings(), values, Path(path).parent)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except RecursionError:  # in parsing a value, or in quoting it for an error
        raise UsageError(f"{path} is nested too deeply. Check that it is the right file.") from None


def write_config(path: Path, settings: Settings) -> None:
    """Save all ``settings`` as TOML at ``path``. Unset ones are comments, as TOML has no null."""
    header = [f"# Settings of connectome-wf {__version__}", f"format_version = {FORMAT_VERSION}"]
    with atomic_path(path) as temporary:
        temporary.write_text("\n".join([*header, *_lines(settings), ""]), encoding="utf-8")


def overridden(group: _Group, values: Mapping[str, Any], folder: Path, prefix: str = "") -> _Group:
    """Copy a settings dataclass with these nested values, checked against its types."""
    kinds = typing.get_type_hints(type(group))
    changes = {}
    for name, value in values.items():
        if name not in kinds:
            guess = difflib.get_close_matches(name, kinds, n=1)
            remedy = f"Did you mean {guess[0]}?" if guess else f"Choose from {', '.join(kinds)}."
            raise UsageError(f"There is no setting {prefix}{name}. {remedy}")
        if not dataclasses.is_dataclass(kinds[name]):
            changes[name] = _converted(value, kinds[name], folder, prefix + name)
        elif isinstance(value, Mapping):
            changes[name] = overridden(getattr(group, name), value, folder, f"{prefix}{name}.")
        else:
            raise UsageError(f"{prefix}{name} must be a table: write [{prefix}{name}].")
    return dataclasses.replace(group, **changes)  # type: ignore[type-var]


def _converted(value: Any, kind: Any, folder: Path, name: str) -> Any:
    if isinstance(kind, types.UnionType):
        if value is None:
            return None
        kind = typing.get_args(kind)[0]
    if typing.get_origin(kind) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        kinds = typing.get_args(kind)
        if kinds[-1] is ...:
            kinds = kinds[:1] * len(items)
        if len(kinds) != len(items):
            raise UsageError(f"Each of {name} must be a list of {len(kinds)}, not {value!r}.")
        return tuple(_converted(*each, folder, name) for each in zip(items, kinds, strict=True))
    if kind is Path and isinstance(value, str | Path):
        return Path(os.path.normpath(folder.absolute() / os.path.expanduser(value)))  # noqa: PTH111
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind:
        raise UsageError(f"{name} must be {_KINDS.get(kind, 'a path in quotes')}, not {value!r}.")
    return value


def _lines(group: Any, prefix: str = "") -> Iterator[str]:
    values = {field.name: getattr(group, field.name) for field in dataclasses.fields(group)}
    tables = {name: value for name, value in values.items() if dataclasses.is_dataclass(value)}
    for name, value in values.items():
        if value is None:
            yield f"# {name} is not set"
        elif name not in tables:
            yield tomli_w.dumps({name: _plain(value)}).rstrip("\n")
    for name, table in tables.items():
        yield f"\n[{prefix}{name}]"
        yield from _lines(table, f"{prefix}{name}.")


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return str(value.absolute()) if isinstance(value, Path) else value
