"""Files that appear whole or not at all."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from connectome_wf.errors import CannotWriteError


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """Give a hidden sibling of ``path`` to write to, which replaces ``path`` on success.

    The sibling has the same suffixes, for libraries that choose a format by name. Missing
    folders are made. After a failure, whatever was at ``path`` is still there.
    """
    path = Path(path)
    temporary = path.with_name(f".part-{secrets.token_hex(6)}{''.join(path.suffixes[-2:])}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise CannotWriteError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder's permissions and free space, or choose another."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
