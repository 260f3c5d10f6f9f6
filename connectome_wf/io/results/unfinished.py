"""Which scans' latest run has not written its results.

What such a scan has in OUT_DIR is from an earlier run, or partly so. Its mark is an empty file,
made before the run starts, so that it outlasts any way in which the run can end.
"""

from pathlib import Path

from connectome_wf.io.results.derivatives import write_text


def mark_unfinished(out_dir: Path, source: str) -> None:
    """Note that a run has taken up this scan."""
    write_text(_mark(out_dir, source), "")


def mark_finished(out_dir: Path, source: str) -> None:
    """Note that all of this scan's results are the latest run's."""
    _mark(out_dir, source).unlink(missing_ok=True)


def is_unfinished(out_dir: Path, source: str) -> bool:
    """Tell whether the latest run on this scan failed, was stopped or is still going."""
    return _mark(out_dir, source).exists()


def _mark(out_dir: Path, source: str) -> Path:
    return out_dir / "logs" / f"{source}.unfinished"
