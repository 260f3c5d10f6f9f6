"""The group level's results are written aside, and moved into place only when all are whole."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from connectome_wf.errors import CannotWriteError
from connectome_wf.io.files import list_folder
from connectome_wf.io.results.derivatives import make_folder, read_own_json, sidecar_of
from connectome_wf.io.results.outputs import is_of_group
from connectome_wf.io.work.locks import LockedError, locked

_STAGE = ".scratch-group"


@contextmanager
def staging(out_dir: Path) -> Iterator[Path]:
    """Yield a hidden stand-in for ``out_dir``, whose content moves there on success.

    After a failure the earlier results are as they were. The folder is always removed: by this
    run, or by the next if this one is killed.
    """
    stage = out_dir / _STAGE
    make_folder(out_dir / "logs")
    with ExitStack() as held:
        try:
            held.enter_context(locked(out_dir / "logs" / ".group.lock", wait=False))
        except LockedError:
            raise CannotWriteError(
                f"Another run of the group level is working in {out_dir}. Wait for it to end."
            ) from None
        except OSError as error:
            raise CannotWriteError(
                f"Cannot write the group's results in {out_dir}: {error.strerror}. Check the "
                "folder's permissions, or work on a copy of it."
            ) from error
        # Earlier releases kept their stacks in such folders, under names such as aparc-count.
        for left in [stage, *(path.parent for path in out_dir.glob(".scratch-*/*-count"))]:
            shutil.rmtree(left, ignore_errors=True)
        held.callback(shutil.rmtree, stage, ignore_errors=True)
        try:
            stage.mkdir()
            yield stage
            _publish(stage, out_dir)
        except (OSError, CannotWriteError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            raise CannotWriteError(
                f"Cannot write the group's results in {out_dir}: "
                f"{getattr(cause, 'strerror', None) or error}. Check the folder's permissions and "
                "free space; new results need room beside the earlier ones, which are kept."
            ) from error


def _publish(source: Path, target: Path) -> None:
    new = {path.name for path in list_folder(source)}
    # A file of an earlier run that this one does not replace would pass for a part of it.
    earlier = list_folder(target) if any(map(is_of_group, list_folder(source))) else []
    stale = [
        path
        for path in earlier
        if path.name not in new and is_of_group(path) and read_own_json(sidecar_of(path))
    ]
    for path in list_folder(source):
        if path.is_dir() and (target / path.name).exists():
            _publish(path, target / path.name)
        else:
            _move(path, target / path.name)
    for path in stale:
        path.unlink()


def _move(path: Path, target: Path) -> None:
    try:
        path.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # as when group/ is a link to another disk
            raise
        shutil.move(path, target)
