"""Reporting the checks at the end of a single-stage command."""

from pathlib import Path

from connectome_wf.cli.terminal import say, warn
from connectome_wf.core.record import QualityRecord
from connectome_wf.errors import BadDataError
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.quality.refusal import refuse_failed
from connectome_wf.settings import Settings


def screened(quality: QualityRecord, settings: Settings) -> QualityRecord:
    """Raise if any check has failed, before a result is written. Else record the accepted ones."""
    quality.accepted_checks = refuse_failed(quality.checks, settings.inputs.accept)
    return quality


def conclude(quality: QualityRecord, settings: Settings, out_dir: Path | None = None) -> None:
    """Save and print the checks, and fail under ``--strict`` if any warned."""
    if out_dir:
        ResultWriter(out_dir, "", {}).describe("quality.json", quality.as_json())
    checks = quality.checks
    for check in checks:
        if check.warned:
            warn(check.message)
        elif check.note:
            say(f"note: {check.text}")
    if settings.execution.strict and (names := [check.name for check in checks if check.warned]):
        raise BadDataError(
            f"These checks warned, and --strict was given: {', '.join(names)}. "
            "The results are written; see the warnings above."
        )
