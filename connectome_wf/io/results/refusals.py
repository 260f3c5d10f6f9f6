"""Which scans were refused by their latest run, and why.

What such a scan has in OUT_DIR is from an earlier run. The mark stays until a run writes results.
"""

from pathlib import Path

from connectome_wf.io.results.derivatives import write_text


def mark_refused(out_dir: Path, source: str, cause: str) -> None:
    """Record that a run refused this scan."""
    write_text(_mark(out_dir, source), f"{cause}\n")


def forget_refusal(out_dir: Path, source: str) -> None:
    """Record that a later run has written this scan's results."""
    _mark(out_dir, source).unlink(missing_ok=True)


def refusal_of(out_dir: Path, source: str) -> str | None:
    """Read the cause for which this scan was refused, or None if it was not."""
    mark = _mark(out_dir, source)
    return (mark.read_text("utf-8", "replace").strip() or "unknown") if mark.exists() else None


def _mark(out_dir: Path, source: str) -> Path:
    return out_dir / "logs" / f"{source}.refused"
