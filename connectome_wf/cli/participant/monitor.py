"""Following a running workflow, scan by scan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from connectome_wf.cli.terminal import Bars, warn
from connectome_wf.core.checks import is_from_check
from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.results.marks import mark_finished, mark_refused
from connectome_wf.plugins.execute import warnings_of
from connectome_wf.plugins.outcome import Failure, Observer, Outcome
from connectome_wf.workflows.names import names_of
from connectome_wf.workflows.resamples import RESAMPLE_PREFIX

WRITING_STAGE = "derivatives"
"""The stage that puts a scan's maps, fascicles and matrices into OUT_DIR."""

_MOST_BARS = 12


@dataclass
class ScanRecord:
    """What became of one scan's stages, by stage name."""

    scan: Scan
    stage_count: int = 0
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)
    """The node of each stage that succeeded; ``.result.outputs`` has what it made."""
    failed_before_pool: bool = False
    """Whether a stage of its own failed that any scans joined with it would wait for."""
    skipped: bool = False
    """Whether an earlier run had finished it."""
    repeated: dict[str, list[str]] = field(default_factory=dict)
    """The warnings of the stages that only an earlier run ran."""

    @property
    def done(self) -> bool:
        """Whether every stage has succeeded."""
        return self.skipped or 0 < len(self.results) == self.stage_count

    @property
    def warnings_by_stage(self) -> dict[str, list[str]]:
        """The warnings, also from reused stages. Resamples only repeat them."""
        own = {name: list(each.warnings) for name, each in self.outcomes.items() if each.warnings}
        return self.repeated | {k: v for k, v in own.items() if not k.startswith(RESAMPLE_PREFIX)}

    @property
    def warnings(self) -> list[str]:
        """Each distinct warning."""
        return list(dict.fromkeys(chain(*self.warnings_by_stage.values())))

    @property
    def doubts(self) -> list[str]:
        """The message of each check that warned."""
        return list(filter(is_from_check, self.warnings))

    @property
    def failures(self) -> dict[str, Failure]:
        """The stages that failed."""
        return {name: each.failure for name, each in self.outcomes.items() if each.failure}

    @property
    def refusal(self) -> str | None:
        """Why the scan's data gave no matrix, if that is what stopped it."""
        bad = (each for each in self.failures.values() if each.exit_code == BadDataError.exit_code)
        return None if WRITING_STAGE in self.results else next((f.message for f in bad), None)


class Monitor(Observer):
    """Draws progress, prints warnings, and keeps a record of each scan."""

    def __init__(self, out_dir: Path, bars: Bars, when_done: Callable[[ScanRecord], None]) -> None:
        self.records: dict[str, ScanRecord] = {}
        self._owners: dict[str, ScanRecord] = {}
        self._out_dir, self._bars, self._when_done = out_dir, bars, when_done
        self._started: list[Any] = []
        self._planned = self._finished = 0

    def follow(self, records: Sequence[ScanRecord]) -> None:
        """Take up these scans, and repeat what an earlier run warned of."""
        for record in records:
            self.records[record.scan.source] = record
            _say_warnings(record, [])
        # A stage that scans share is recorded with the first of them.
        for record in (record for record in reversed(records) if not record.skipped):
            self._owners |= dict.fromkeys(names_of(record.scan), record)

    def records_of(self, scans: Sequence[Scan]) -> list[ScanRecord]:
        """Return the latest record of each of these scans."""
        return [self.records.get(scan.source) or ScanRecord(scan) for scan in scans]

    def planned(self, nodes: Sequence[Any]) -> None:
        self._planned, self._finished = len(nodes), 0
        for node in nodes:
            self._record(node).stage_count += 1
        self._show_total()

    def started(self, node: Any) -> None:
        self._started.append(node)
        if len(self._started) <= _MOST_BARS:
            self._show_stage(node)

    def progressed(self, node: Any, activity: str, fraction: float) -> None:
        if node in self._started[:_MOST_BARS]:
            self._bars.show(node, f"{self._record(node).scan.source}: {activity}", fraction)

    def finished(self, node: Any, outcome: Outcome) -> None:
        if node in self._started:
            self._started.remove(node)
            self._bars.remove(node)
            if len(self._started) >= _MOST_BARS:
                self._show_stage(self._started[_MOST_BARS - 1])
        record = self._record(node)
        known = record.warnings
        record.outcomes[_stage(node)] = outcome
        if outcome.failure:
            record.failed_before_pool |= _holder(node) == names_of(record.scan).candidates
            if record.refusal:
                mark_refused(self._out_dir, record.scan.source, record.refusal)
        else:
            record.results[_stage(node)] = node
            if node.name == WRITING_STAGE:
                mark_finished(self._out_dir, record.scan.source)
        _say_warnings(record, known)
        if record.done:
            self._when_done(record)
        self._finished += 1
        self._show_total()

    def waiting(self) -> None:
        self._bars.draw()

    def status_callback(self, node: Any, status: str) -> None:
        """Follow one of Nipype's own plugins, which tell less."""
        if status == "start":
            self.started(node)
        elif status == "end":
            self.finished(node, Outcome(warnings=warnings_of(node.result)))
        else:
            self.finished(node, Outcome(failure=_failure_of(node)))
        self.waiting()

    def _record(self, node: Any) -> ScanRecord:
        return self._owners[_holder(node)]

    def _show_stage(self, node: Any) -> None:
        self._bars.show(node, f"{self._record(node).scan.source}: {_stage(node)}")

    def _show_total(self) -> None:
        done, planned = self._finished, self._planned
        self._bars.show("total", f"{done} of {planned} stages", done / max(planned, 1))


def _say_warnings(record: ScanRecord, known: Sequence[str]) -> None:
    for text in record.warnings:
        if text not in known and not is_from_check(text):  # those are kept for the summary
            warn(f"{record.scan.source}: {text}")


def _failure_of(node: Any) -> Failure:
    try:
        return Failure(*node.result.runtime.failure)
    except Exception:  # it was killed, or failed in a way that we have no words for
        return Failure("See the log for the cause.")


def _holder(node: Any) -> str:
    """Name the workflow, just below the subject's, that holds a node."""
    return node.fullname.split(".")[2]


def _stage(node: Any) -> str:
    """Name a node uniquely within its scan, with its resample's name if it has one."""
    resamples = [part for part in node.fullname.split(".")[3:] if part.startswith(RESAMPLE_PREFIX)]
    return "/".join([*resamples, node.name])
