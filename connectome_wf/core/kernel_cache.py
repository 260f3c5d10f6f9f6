"""The cache of compiled kernels on disk.

Numba's own cache is not read from a read-only installation, fails a run when the disk is full,
misses a change to a helper in another file, and can confuse the entries of two processes that
write at once, as the tasks of a job array do. Here each entry is one self-checking file.

This needs private parts of Numba. If a release of Numba moves or changes them, the cache warns and
does nothing, so that kernels are compiled in every process.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from connectome_wf\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def cached(dispatcher: Any) -> Any:
    """Give this cache to a function that Numba compiles."""
    if hasattr(dispatcher, "py_func"):  # not so with NUMBA_DISABLE_JIT
        dispatcher._cache = _KernelCache(dispatcher.py_func, getattr(dispatcher, "_cache", None))
    return dispatcher


class _KernelCache:
    """Replaces a dispatcher's empty cache, and leaves to it all but loading and saving."""

    def __init__(self, function: Callable[..., Any], replaced: Any) -> None:
        self._function, self._replaced = function, replaced
        self._source = Path(function.__code__.co_filename)
        # Taken at import, since the files may be edited before the first call.
        self._stamp = _stamp(self._source)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with _tolerating_another_numba():
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with _tolerating_another_numba():
            self._save(*arguments, **options)

    def _load(self, signature: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        # Numba's own cache also loads the whole compiler here, which takes half a second.
        rtsys.initialize(target_context)
        for path in self._paths(signature, target_context.codegen()):
            with suppress(Exception), path.open("rb") as file:  # absent or damaged: compile
                if pickle.load(file) == self._stamp:
                    return _codec().rebuild(target_context, pickle.load(file))
        return None

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if result.lifted or result.library.has_dynamic_globals:
            return  # it holds addresses of this process
        content = dumps(self._stamp) + dumps(_codec().reduce(result))
        _save_to_first(self._paths(signature, result.codegen), content)

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        from numba.core.serialize import dumps

        function = self._function
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        identity = (str(self._source), function.__qualname__, signature, codegen.magic_tuple())
        digest = hashlib.sha256(repr(identity).encode() + (dumps(captured) if captured else b""))
        name = f"{self._source.stem}.{function.__name__}.{digest.hexdigest()[:20]}.kernel"
        return _cache_paths(self._source, name)


@contextmanager
def _tolerating_another_numba() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(
            f"Compiled code cannot be cached with Numba {numba.__version__} ({error!r}), so every "
            "run starts slowly. Install the version of Numba that constraints.txt names.",
            RuntimeWarning,
            stacklevel=1,
        )


def _codec() -> Any:
    """Get Numba's stateless methods that serialise compiled code."""
    from numba.core.caching import CompileResultCacheImpl

    return object.__new__(CompileResultCacheImpl)


def _cache_paths(source: Path, name: str) -> list[Path]:
    """List an entry's paths in ``$NUMBA_CACHE_DIR``, ``__pycache__`` and the user's cache."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = [
        Path(os.environ.get("NUMBA_CACHE_DIR", "")),
        source.parent / "__pycache__",
        Path(user, "connectome-wf"),
    ]
    return [folder / name for folder in folders if folder.is_absolute()]


def _save_to_first(paths: list[Path], content: bytes) -> None:
    """Write the whole content to the first of the paths that can be written, if any."""
    for path in paths:
        temporary = path.with_suffix(f".{secrets.token_hex(6)}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(content)
            temporary.replace(path)
            return
        except OSError:
            with suppress(OSError):
                temporary.unlink()


@cache
def _stamp(source: Path) -> str:
    """Hash the compiler's version, a source file, and the package's files that it imports."""
    texts: dict[Path, bytes] = {}
    pending = [source]
    while pending:
        if (path := pending.pop()) not in texts and (text := _read(path)):
            texts[path] = text
            pending += _imported_by(path)
    if not texts:  # typed into an interpreter, so nothing can tell whether it has changed
        return secrets.token_hex()
    versions = f"{numba.__version__} {numpy.__version__} {sys.implementation.cache_tag}"
    return hashlib.sha256(b"".join([versions.encode(), *texts.values()])).hexdigest()


@cache
def _imported_by(path: Path) -> list[Path]:
    paths = []
    for module, names in _IMPORT.findall(_read(path)):
        imported = _PACKAGE.joinpath(*module.decode().split("."))
        paths.append(imported.with_suffix(".py"))
        if imported.is_dir():
            paths += [imported / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return paths


@cache
def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""
