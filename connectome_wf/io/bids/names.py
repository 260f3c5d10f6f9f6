"""The entities in a file's name, and what to do about a name that is not BIDS."""

import logging
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from connectome_wf.errors import BadDataError

_FOREIGN = re.compile(r"[^A-Za-z0-9+-]")
_CALLED = {"_": "an underscore, which in BIDS separates the parts of a name", " ": "a space"}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Name:
    """The entities of a name, such as ``sub-01_run-1``, exactly as they are written.

    PyBIDS drops the keys and characters that it does not know, and our results must keep them.
    """

    text: str

    @classmethod
    def of(cls, path: Path) -> "Name":
        """Take a file's name without its suffix and extension."""
        return cls(path.name.rpartition("_")[0])

    @property
    def pairs(self) -> list[str]:
        """Each ``key-label``, in order."""
        return self.text.split("_") if self.text else []

    @property
    def subject(self) -> str:
        """The first pair, such as ``sub-01``."""
        return self.text.partition("_")[0]

    def get(self, key: str) -> str | None:
        """Give the label of a key such as ``ses``, if the name has it."""
        parts = (pair.partition("-") for pair in self.pairs)
        return next((label for own, _, label in parts if own == key), None)

    def without(self, *keys: str) -> str:
        """Write the name without these keys."""
        return "_".join(pair for pair in self.pairs if pair.partition("-")[0] not in keys)


@cache
def entity_definitions() -> dict[str, Any]:
    """Load PyBIDS's entities by name, such as ``acquisition``."""
    from bids.layout import Config  # which takes half a second, and most stages need none

    return {**Config.load("bids").entities, **Config.load("derivatives").entities}


def entities_of(root: Path, path: Path) -> dict[str, Any]:
    """Parse a file's entities as PyBIDS's queries and filter files name them.

    Its own index would take a folder above the dataset, such as ``ses-pilot``, for a session.
    """
    from bids.layout import parse_file_entities

    relative = f"/{path.relative_to(root).as_posix()}"
    return parse_file_entities(relative, entities=entity_definitions().values())


def subject_and_session(image: Path, folder: Path) -> tuple[str, str | None]:
    """Read both labels, and refuse a name that disagrees with its folder's."""
    levels, pairs = list(folder.parts[:-1]), Name.of(image).pairs
    for part in (*levels, *pairs):
        if foreign := _FOREIGN.search(part):
            what = _CALLED.get(foreign[0], f"the character {foreign[0]!r}")
            also = ", in the names of its folders, its files and its FreeSurfer subject" * (
                part in levels
            )
            raise BadDataError(
                f"{image} is not a BIDS name: {part} holds {what}. Labels take only letters and "
                f"digits, so rename it to {_FOREIGN.sub('', part)}{also}."
            )
    if [pair for pair in pairs if pair.startswith(("sub-", "ses-"))] != levels:
        raise BadDataError(
            f"{image} is in the folder of {'/'.join(levels)}, so its name must start with "
            f"{'_'.join(levels)}_ and name no other subject or session. Rename or move it."
        )
    if odd := [part for part in pairs if not re.fullmatch(r"[a-z]+-[^-]+", part)]:
        _log.warning(
            "%s is not a BIDS name, so those of its results will not be: %s is not one key, a "
            "hyphen and a label, as acq-b1000 is.",
            *(image.name, odd[0]),
        )
    labels = [level.partition("-")[2] for level in levels]
    return labels[0], labels[1] if len(labels) > 1 else None
