"""Which scans' latest run has not written its results, and which it refused.

What such a scan has in OUT_DIR is from an earlier run, or partly so. Its mark is a file in the
logs. That for an unfinished scan is made before the run starts, so it outlasts any way of ending.
"""

from pathlib import Path

from connectome_wf.io.results.derivatives import write_text


def mark_unfinished(out_dir: Path, source: str) -> None:
    """Note that a run has taken up this scan."""
    write_text(_mark(out_dir, source, "unfinished"), "")


def mark_refused(out_dir: Path, source: str, cause: str) -> None:
    """Note that a run refused this scan."""
    write_text(_mark(out_dir, source, "refused"), f"{cause}\n")


def mark_finished(out_dir: Path, source: str) -> None:
    """Note that all of this scan's results are the latest run's."""
    for kind in ("unfinished", "refused"):
        _mark(out_dir, source, kind).unlink(missing_ok=True)


def is_unfinished(out_dir: Path, source: str) -> bool:
    """Tell whether the latest run on this scan failed, was stopped or is still going."""
    return _mark(out_dir, source, "unfinished").exists()


def refusal_of(out_dir: Path, source: str) -> str | None:
    """Give the cause for which this scan was refused, or None if it was not."""
    mark = _mark(out_dir, source, "refused")
    return (mark.read_text("utf-8", "replace").strip() or "unknown") if mark.exists() else None


def _mark(out_dir: Path, source: str, kind: str) -> Path:
    return out_dir / "logs" / f"{source}.{kind}"
