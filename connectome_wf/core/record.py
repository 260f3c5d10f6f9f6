"""The content of a scan's quality file, which each stage adds to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from connectome_wf.core.checks import Check

QUALITY_FORMAT = 1

Figures = dict[str, Any]
"""What one step measured, as its ``describe`` gives it. It is empty if the step did not run."""


@dataclass
class QualityRecord:
    """A scan's protocol, what was done to it, and its checks.

    The file has each field under its name in CamelCase. Any may be missing there.
    """

    volumes: int = 0
    baselines: int = 0
    shells: list[int] = field(default_factory=list)
    voxel_size: list[float] = field(default_factory=list)
    brightness: list[float] = field(default_factory=list)
    median_baseline: float | None = None
    files: dict[str, str] = field(default_factory=dict)
    runs: list[Figures] = field(default_factory=list)
    preprocessing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    accepted_checks: list[str] = field(default_factory=list)
    gradient_check: Figures = field(default_factory=dict)
    denoising: Figures = field(default_factory=dict)
    noise_floor: Figures = field(default_factory=dict)
    dropout: Figures = field(default_factory=dict)
    outliers: Figures = field(default_factory=dict)
    motion: Figures = field(default_factory=dict)
    distortion: Figures = field(default_factory=dict)

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "QualityRecord":
        """Read a quality file's content."""
        record = cls()
        record.enter(content)
        record.checks = [Check.from_json(entry) for entry in content.get("Checks", [])]
        return record

    def as_json(self) -> dict[str, Any]:
        """Give the file's content. A scan's always lists its steps and its notes."""
        always = ("preprocessing", "notes") if self.volumes else ()
        content = {
            key: value
            for key, name in _FIELDS.items()
            if (value := getattr(self, name)) or name in always
        }
        checks = [check.as_json() for check in self.checks]
        return {"FormatVersion": QUALITY_FORMAT, **content, "Checks": checks}

    def enter(self, entries: Mapping[str, Any]) -> None:
        """Set the fields that ``entries`` has, by their keys in the file."""
        for key in _FIELDS.keys() & entries.keys():
            setattr(self, _FIELDS[key], entries[key])

    def add(self, checks: Iterable[Check], replacing: bool = False) -> list[Check]:
        """Append checks, if need be in place of earlier ones of their names, and return them."""
        added = list(checks)
        outdated = {check.name for check in added if replacing}
        self.checks = [check for check in self.checks if check.name not in outdated] + added
        return added

    def has_check(self, name: str) -> bool:
        """Say whether the check of this name was made."""
        return any(check.name == name for check in self.checks)


_FIELDS = {each.name.title().replace("_", ""): each.name for each in fields(QualityRecord)}
