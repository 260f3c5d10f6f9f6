"""The verdict of one quality check, which any stage may give."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Status = Literal["pass", "warn", "fail"]

_MARK = "check "

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Check:
    """The result of a quality check: a status, a sentence, and the value that was judged.

    A check fails if the matrix would be wrong, and warns of what is odd but does no harm. A
    ``note`` passes, but is displayed. ``section`` is where the report shows the evidence, and
    ``place`` the point in the scan's world, in mm, where the fault lies.
    """

    name: str
    status: Status
    text: str
    value: float | None = None
    section: str = ""
    note: bool = False
    place: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        passed: bool,
        name: str,
        value: float,
        finding: str,
        advice: str,
        section: str = "",
        otherwise: Status = "warn",
    ) -> "Check":
        """Make a check that states its ``finding``, with the ``advice`` unless it ``passed``."""
        if passed:
            return cls(name, "pass", finding, value, section)
        return cls(name, otherwise, f"{finding} {advice}", value, section)

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> "Check":
        """Read an entry of a quality file's ``Checks``."""
        optional = entry.get("Value"), entry.get("Section", ""), entry.get("Note", False)
        place = tuple(entry.get("Place", ()))
        return cls(entry["Name"], entry["Status"], entry["Text"], *optional, place)

    def as_json(self) -> dict[str, Any]:
        """Convert to an entry of a quality file's ``Checks``."""
        value = math.nan if self.value is None else float(f"{self.value:.4g}")
        return {
            "Name": self.name,
            "Status": self.status,
            "Text": self.text,
            "Value": value if math.isfinite(value) else None,
            "Section": self.section,
            "Note": self.note,
        } | ({"Place": [round(mm, 1) for mm in self.place]} if self.place else {})

    @property
    def warned(self) -> bool:
        """Whether the check warned or failed, so that the result needs a look."""
        return self.status != "pass"

    @property
    def failed(self) -> bool:
        """Whether the matrix would be wrong."""
        return self.status == "fail"

    @property
    def message(self) -> str:
        """The line for the terminal."""
        return f"{_MARK}{self.name}: {self.text}"


def announce(checks: Iterable[Check]) -> list[dict[str, Any]]:
    """Log each check that warned or failed, and return them all as entries of ``Checks``."""
    entries = []
    for check in checks:
        if check.warned:
            _log.warning("%s", check.message)
        entries.append(check.as_json())
    return entries


def is_from_check(warning: str) -> bool:
    """Tell whether a logged warning is a check's ``message``."""
    return warning.startswith(_MARK)
