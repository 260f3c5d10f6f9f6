"""A node's outcome or failure, and the observer that plugins report to."""

import errno
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from connectome_wf.errors import CannotWriteError, ConnectomeError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Failure:
    """One message for the user, the exit code that goes with it, and details for the log."""

    message: str
    exit_code: int = 1
    details: str = ""

    @classmethod
    def from_error(cls, error: BaseException, folder: str) -> "Failure":
        """Explain an exception raised while working in ``folder``."""
        details = "".join(traceback.format_exception(error))
        if isinstance(error, ConnectomeError):
            return cls(str(error), error.exit_code, details)
        if isinstance(error, OSError) and error.errno in (*_NO_ROOM, errno.EROFS):
            remedy = "Free some space" if error.errno in _NO_ROOM else "Choose another folder"
            message = (
                f"Cannot write {error.filename or folder}: {error.strerror}. "
                f"{remedy} and run again; finished stages are kept."
            )
            return cls(message, CannotWriteError.exit_code, details)
        if isinstance(error, MemoryError):
            message = "Out of memory. Lower --nprocs or --candidates, or use a larger machine."
            return cls(message, details=details)
        last_line = (str(error).strip().splitlines() or [""])[-1].strip()
        return cls(f"Unexpected {type(error).__name__}: {last_line}", details=details)


@dataclass(frozen=True)
class Outcome:
    """The end of one node. A reused node repeats the warnings of the run that computed it."""

    seconds: float = 0.0
    reused: bool = False
    warnings: Sequence[str] = ()
    failure: Failure | None = None


class NodesFailedError(ConnectomeError, RuntimeError):
    """Raised once all that can run has run. ``failures`` has each failed node's, by its name."""

    def __init__(self, failures: dict[str, Failure]) -> None:
        lines = [f"{name}: {failure.message}" for name, failure in failures.items()]
        super().__init__("\n".join(lines))
        self.failures = failures


class Observer:
    """Told what happens to each node. Every call comes from the thread that runs the workflow."""

    def planned(self, nodes: Sequence[Any]) -> None:
        """Note that these nodes are to be run."""

    def started(self, node: Any) -> None:
        """Note that the node was handed to a worker or a queue."""

    def progressed(self, node: Any, activity: str, fraction: float) -> None:
        """Note that the node called ``report_progress``."""

    def finished(self, node: Any, outcome: Outcome) -> None:
        """Note that the node succeeded, failed or was reused. A failure's followers never start."""

    def waiting(self) -> None:
        """Note that nodes are running. It is called a few times a second."""
