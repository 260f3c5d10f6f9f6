"""Filter files, in the form that QSIPrep and fMRIPrep take."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.names import entity_definitions
from connectome_wf.io.formats.text import read_json

_OTHER_QUERIES = {"t1w", "t2w", "flair", "fmap", "bold", "sbref", "roi", "pet", "asl"}
_KEYS = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "rec": "reconstruction",
    "dir": "direction",
}
_QUERY = re.compile(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)(: \d>)?")
_QUERY_VALUES: dict[str, list[str | None]] = {
    "NONE": [None],
    "ANY": ["*"],
    "REQUIRED": ["*"],
    "OPTIONAL": [None, "*"],
}
_EXAMPLE = '{"dwi": {"direction": "AP"}}'

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScanFilter:
    """Allowed values by entity. ``None`` allows its absence, and ``"*"`` any value."""

    allowed: Mapping[str, list[str | None]] = field(default_factory=dict)
    regex: bool = False

    def accepts(self, entities: Mapping[str, Any]) -> bool:
        """Tell whether a file with these entities is wanted."""
        return all(
            any(self._matches(wanted, entities.get(name)) for wanted in values)
            for name, values in self.allowed.items()
        )

    def _matches(self, wanted: str | None, value: Any) -> bool:
        if wanted is None or value is None:
            return wanted is value
        if wanted == "*":
            return True
        if self.regex:
            return bool(re.search(wanted, str(value), re.IGNORECASE))
        if isinstance(value, int):  # run-01 is run 1
            return wanted.isdecimal() and int(wanted) == value
        return wanted.lstrip(".") == value.lstrip(".")  # an extension's dot is optional


def read_filter(path: Path, kind: str = "dwi") -> ScanFilter:
    """Read the ``dwi`` or ``t1w`` query of a filter file; those of other tools are left alone."""
    queries = {name.lower(): query for name, query in read_json(path).items()}
    if kind not in queries and (kind != "dwi" or set(queries) <= _OTHER_QUERIES):
        if kind == "dwi":
            _log.warning('%s has no "dwi" entry, so it leaves out no scan.', path)
        return ScanFilter()
    query = queries.get(kind)
    if not isinstance(query, dict):
        raise BadDataError(f'{path} has no "{kind}" object. Write it like {_EXAMPLE}.')
    regex = str(query.pop("regex_search", False)).lower() == "true"
    allowed = {}
    for key, values in query.items():
        name = _KEYS.get(key, key)
        if name not in entity_definitions():
            raise BadDataError(
                f"{path}: {key!r} is not a BIDS entity. Use subject, session, acquisition, "
                "reconstruction, direction, run, part, space or desc."
            )
        listed = values if isinstance(values, list) else [values]
        allowed[name] = [option for value in listed for option in _options(path, key, value, regex)]
    return ScanFilter(allowed, regex)


def _options(path: Path, key: str, value: Any, regex: bool) -> list[Any]:
    if value is None:
        return [None]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise BadDataError(
            f'{path}: {key!r} cannot be {value!r}. Give a label, a list of labels, "*" or null.'
        )
    text = str(value).strip()
    if query := _QUERY.fullmatch(text):
        return _QUERY_VALUES[query[1]]
    if not regex or text == "*":
        return [re.sub(r"^[a-z]+-", "", text)]  # a label has no hyphen, so this is its prefix
    try:
        re.compile(text)
    except re.error as error:
        raise BadDataError(f"{path}: {text!r} is not a regular expression: {error}.") from None
    return [text]
