"""What the user sees. Names and messages are always plain text, never markup."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from connectome_wf.core.progress import listening

_SECONDS_BETWEEN_FRAMES = 0.1
_SECONDS_BETWEEN_LINES = 20.0


@cache
def _console(stderr: bool) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str, *, style: str | None = None, problem: bool = False) -> None:
    """Print a line: results on standard output, problems on standard error."""
    _console(problem).print(text, style=style)


def warn(text: str) -> None:
    """Print a warning."""
    say(f"warning: {text}", style="yellow", problem=True)


def duration(seconds: float) -> str:
    """Format a time span as people say it."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A node's warnings are shown with the name of its scan, when it finishes.
        if not getattr(record, "collected", False):
            warn(record.getMessage())


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print the warnings that the package logs inside this block."""
    logger, handler = logging.getLogger("connectome_wf"), _WarningHandler(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class Bars:
    """A bar for each thing in progress; where output goes to a file, an occasional line.

    It draws only when called. A drawing thread could hold a lock at the moment a worker is forked.
    """

    def __init__(self, first_line_after: float = _SECONDS_BETWEEN_LINES) -> None:
        self._pause = first_line_after
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=_console(True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not _console(True).is_interactive,
        )
        self._tasks: dict[object, TaskID] = {}
        self._drawn = time.monotonic()

    def __enter__(self) -> "Bars":
        self._progress.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def show(self, key: object, text: str, fraction: float | None = None) -> None:
        """Add or update a bar. Without a fraction it only shows that something is happening."""
        if key not in self._tasks:
            self._tasks[key] = self._progress.add_task(text, total=None)
        total = None if fraction is None else 1.0
        # A bar that has once been full would stop its clock.
        completed = None if fraction is None else min(fraction, 0.999)
        self._progress.update(self._tasks[key], description=text, total=total, completed=completed)

    def remove(self, key: object) -> None:
        """Take a bar away, if it is there."""
        if key in self._tasks:
            self._progress.remove_task(self._tasks.pop(key))

    def draw(self) -> None:
        """Bring the screen up to date, unless that was done a moment ago."""
        interactive = not self._progress.disable
        pause = _SECONDS_BETWEEN_FRAMES if interactive else self._pause
        if time.monotonic() - self._drawn < pause:
            return
        self._drawn, self._pause = time.monotonic(), _SECONDS_BETWEEN_LINES
        if interactive:
            self._progress.refresh()
        else:
            states = [
                task.description + (f" {task.completed:.0%}" if task.total else "")
                for task in self._progress.tasks
            ]
            say("; ".join(states), problem=True)


@contextmanager
def showing_progress(first_line_after: float = _SECONDS_BETWEEN_LINES) -> Iterator[None]:
    """Show the progress that is reported inside this block, for work outside a workflow."""
    with Bars(first_line_after) as bars:

        def show(activity: str, fraction: float) -> None:
            bars.show("activity", activity, fraction)
            bars.draw()

        with listening(show):
            yield
