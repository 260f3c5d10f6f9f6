"""Reporting the checks at the end of a single-stage command."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from connectome_wf.cli.terminal import say, warn
from connectome_wf.core.checks import checks_in
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.dwi import QUALITY_FORMAT
from connectome_wf.io.results.derivatives import ACCEPTED_KEY, ResultWriter
from connectome_wf.quality.refusal import refuse_failed
from connectome_wf.settings import Settings


def screened(quality: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Raise if any check has failed, before a result is written. Else record the accepted ones."""
    accepted = refuse_failed(checks_in(quality), settings.inputs.accept)
    return {**quality, ACCEPTED_KEY: accepted} if accepted else dict(quality)


def conclude(quality: Mapping[str, Any], settings: Settings, out_dir: Path | None = None) -> None:
    """Save and print the checks, and fail under ``--strict`` if any warned."""
    if out_dir:
        content = {"FormatVersion": QUALITY_FORMAT, **quality}
        ResultWriter(out_dir, "", {}).describe("quality.json", content)
    checks = checks_in(quality)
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
