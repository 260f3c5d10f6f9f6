"""The summary and the exit code at the end of a run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from connectome_wf.cli.participant.monitor import WRITING_STAGE, ScanRecord
from connectome_wf.cli.terminal import duration, say, warn
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, ConnectomeError
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.io.results.outputs import OUTPUTS


def show_summary(
    records: Sequence[ScanRecord],
    pages: Sequence[Path],
    out_dir: Path,
    log_folder: Path,
    seconds: float,
) -> None:
    """Print one line for each scan and each of its warnings, then where everything is."""
    for record in records:
        if record.done:
            say(f"{record.scan.source}: {_describe_connectome(record, out_dir)}")
        else:
            say(f"{record.scan.source}: {_describe_failure(record, out_dir)}", style="red")
        if not record.refusal:  # its error says what matters
            _show_checks(record, out_dir)
    outcomes = [outcome for record in records for outcome in record.outcomes.values()]
    reused = sum(outcome.reused for outcome in outcomes)
    skipped = sum(record.skipped for record in records)
    notes = [f"{skipped} finished earlier"] * bool(skipped)
    notes += [f"{reused} of {len(outcomes)} stages reused"] * bool(reused)
    note = f" ({'; '.join(notes)})" if notes else ""
    done = sum(record.done for record in records)
    say(f"Finished {done} of {len(records)} in {duration(seconds)}{note}.", style="bold")
    if doubted := sum(bool(record.doubts) and record.done for record in records):
        say(f"Checks warned for {doubted} of {len(records)}: look before use.", style="yellow")
    say(f"Results: {out_dir}")
    if pages:
        say(f"Report: {pages[0]}" + (f" and {len(pages) - 1} more" if pages[1:] else ""))
    say(f"Settings and log: {log_folder}")


def raise_if_failed(records: Sequence[ScanRecord], log: Path) -> None:
    """Raise one error that names every failure. It has their exit code if they all share one."""
    stages: dict[tuple[str, str], list[str]] = {}
    codes, refusals = set(), {(record.scan.source, record.refusal) for record in records}
    for record in records:
        for stage, failure in record.failures.items():
            stages.setdefault((record.scan.source, failure.message), []).append(stage)
            codes.add(failure.exit_code)
    if stages:
        lines = [
            f"{source} was refused: {message}"
            if (source, message) in refusals
            else f"{source} failed at {', '.join(names)}: {message}"
            for (source, message), names in stages.items()
        ]
        error = ConnectomeError("\n".join([*lines, f"Details: {log}"]))
        error.exit_code = codes.pop() if len(codes) == 1 else 1
        raise error
    if not all(record.done for record in records):
        raise ConnectomeError(f"The plugin ended before every stage had run. Details: {log}")


def raise_if_doubted(records: Sequence[ScanRecord]) -> None:
    """Raise an error if any check warned, as ``--strict`` asks."""
    if doubted := [record.scan.source for record in records if record.doubts]:
        raise BadDataError(
            f"Checks warned for {abridged(doubted)}, and --strict was given. "
            "The results are written; see the warnings above."
        )


def _show_checks(record: ScanRecord, out_dir: Path) -> None:
    source = record.scan.source
    if record.done:
        quality = read_quality(out_dir / record.scan.folder / f"{source}_quality.json")
        for check in quality.checks:
            if check.note and not check.warned:
                say(f"note: {source}: {check.text}")
    for message in record.doubts:
        warn(f"{source}: {message}")


def _describe_failure(record: ScanRecord, out_dir: Path) -> str:
    state = "failed" if record.failures else "not finished, since a stage it needs failed"
    matrices = (out_dir / record.scan.folder).glob(f"{record.scan.source}_seg-*_relmat.dense.tsv")
    if WRITING_STAGE not in record.results and any(matrices):
        if record.refusal:
            return "refused; an earlier run's matrices stay, and the group level leaves them out"
        return f"{state}; do not use its matrices, which may be an earlier run's"
    return "refused" if record.refusal else state


def _describe_connectome(record: ScanRecord, out_dir: Path) -> str:
    scan = record.scan
    table = f"{scan.source}_{OUTPUTS['nodes'].named(seg=scan.atlases[0])}"
    counts = read_connectome(out_dir / scan.folder / table).matrices["count"]
    connected = np.count_nonzero(counts.any(axis=0))
    return (
        f"{int(np.triu(counts).sum()):,} fascicles in {np.count_nonzero(np.triu(counts, 1)):,} "
        f"connections among {connected} of {len(counts)} regions"
    )
