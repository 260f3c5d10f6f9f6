"""A process that runs one node after another, keeping its imports and compiled kernels."""

import logging
import logging.handlers
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from connectome_wf.plugins.execute import execute
from connectome_wf.plugins.outcome import Failure, Outcome

_SECONDS_BETWEEN_REPORTS = 0.1
_LOGGERS = ("nipype", "connectome_wf", "py.warnings")

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""A fork starts with every import done, but only Linux's system libraries survive one."""


class Worker:
    """The scheduler's end of a worker process.

    The process leads a group of its own, so that whatever it launches can be ended with it.
    """

    def __init__(self) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        # A fork inherits the log's handlers. A new process would print Nipype's log.
        forwarded = () if START_METHOD == "fork" else _LOGGERS
        levels = {name: logging.getLogger(name).getEffectiveLevel() for name in forwarded}
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, levels))
        self.process.start()
        theirs.close()

    def receive(self) -> Outcome | tuple[str, float] | None:
        """Receive the next outcome or progress report, if any. A death is a failed outcome."""
        with suppress(EOFError, OSError):
            while self.connection.poll():
                if not isinstance(message := self.connection.recv(), logging.LogRecord):
                    return message
                logging.getLogger(message.name).handle(message)
            if self.process.is_alive():
                return None
        self.process.join(timeout=1)
        self.end()
        return Outcome(failure=Failure(_explain_death(self.process.exitcode)))

    def end(self) -> None:
        """Kill the process and its children. Nodes are written to survive that at any moment."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.connection.close()


def _explain_death(exit_code: int) -> str:
    if exit_code == -signal.SIGKILL:
        return (
            "Its process was killed (SIGKILL), which usually means that memory ran out. "
            "Lower --mem-mb or --nprocs so that less runs at once, and run again."
        )
    if exit_code < 0:
        return f"Its process was ended by {signal.Signals(-exit_code).name}. Run again."
    return f"Its process exited with code {exit_code} before it had finished. Run again."


def _serve(connection: Connection, forwarded_levels: dict[str, int]) -> None:
    os.setpgrp()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # Outside the terminal's own process group, a launcher that read from it would be suspended.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    last_report, sending = 0.0, threading.Lock()

    def send(message: Any) -> None:
        with sending:  # any of a node's threads may log
            connection.send(message)

    queue: Any = SimpleNamespace(put_nowait=send)
    for name, level in forwarded_levels.items():
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [logging.handlers.QueueHandler(queue)], False
        logger.setLevel(level)

    def report(activity: str, fraction: float) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _SECONDS_BETWEEN_REPORTS:
            last_report = time.monotonic()
            send((activity, fraction))

    with suppress(EOFError, BrokenPipeError):
        while True:
            send(execute(connection.recv(), report))
    os.killpg(0, signal.SIGKILL)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.killpg(0, signal.SIGKILL)
