"""A scan's quality file."""

from pathlib import Path

from connectome_wf.core.record import QualityRecord
from connectome_wf.io.formats.text import read_json


def read_quality(path: Path | str | None) -> QualityRecord:
    """Read a quality file. Without a path, as from an input that is not set, it is empty."""
    return QualityRecord.from_json(read_json(path) if path else {})
