"""The scans that ``--exclude`` names."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.names import Name
from connectome_wf.io.bids.participants import Labels
from connectome_wf.io.formats.text import read_text
from connectome_wf.io.results.study import StudyScan

_HEADERS = (
    "scan",
    "scans",
    "participant_id",
    "participant",
    "subject",
    "subjects",
    "id",
    "exclude",
)


def named_scans(entries: Sequence[str], scans: Sequence[StudyScan]) -> tuple[list[str], list[str]]:
    """Find the scans that the entries name, and the entries that name none.

    An entry is a file of names, or a name. ``sub-01_ses-a`` names every scan with those entities.
    """
    by_subject: dict[str, list[str]] = {}
    for scan in scans:
        by_subject.setdefault(scan.identity[1], []).append(scan.source)
    subjects, found, unknown = Labels("sub-", by_subject), set(), []
    for name, place in _names(entries, subjects):
        subject, *entities = re.sub(r"_dwi(\.nii(\.gz)?)?$", "", Path(name).name).split("_")
        own = by_subject.get(subjects.find(subject, place) or "", [])
        matching = {source for source in own if set(entities) <= set(Name(source).pairs)}
        found |= matching
        if not matching:
            unknown.append(f"{name!r} ({place})")
    return sorted(found), unknown


def _names(entries: Sequence[str], subjects: Labels) -> Iterator[tuple[str, str]]:
    """Give each name, and where it was given."""
    for entry in entries:
        if not os.path.isfile(entry):  # noqa: PTH113  # which, unlike Path's, never raises
            names = re.split(r"[,;]\s*|\s+(?=sub-)", entry)
            yield from ((name, "--exclude") for name in names if name)
            continue
        rows = [
            (f"{entry}, row {number}", words)
            for number, line in enumerate(read_text(entry).split("\n"), 1)
            if (words := re.findall(r"[^\s,;\"'\[\]]+", line.partition("#")[0]))
        ]
        header = [word.casefold() for word in rows[0][1]] if rows else []
        if header and header[0] in _HEADERS:
            rows = [row for row in rows if row[1][0].casefold() != header[0]]
        else:
            header = []
        for place, words in rows:
            if header[1:2] == ["session_id"] and words[1:] and words[1] not in ("n/a", "NA"):
                words[1] = f"ses-{words[1].removeprefix('ses-')}"
            labels = [word for word in words if not header[1:] and subjects.find(word, place)]
            if len(labels) > 1 and labels == words and not words[1].casefold().startswith("sub-"):
                if len(rows) > 1:
                    raise BadDataError(
                        f"{place}: {' '.join(words)} may be several participants, or one with a "
                        "figure. Write each name in full, as sub-01, or give the table a header."
                    )
                yield from ((word, place) for word in words)
            else:
                yield from ((name, place) for name in _leading_names(words))


def _leading_names(words: Sequence[str]) -> list[str]:
    """Take a row's first word, and the full names that follow it. The rest is a remark."""
    names = [words[0]]
    for word in words[1:]:
        if word.casefold().startswith("sub-"):
            names.append(word)
        elif word.startswith("ses-"):
            person, had, _ = names[-1].partition("_ses-")
            names[len(names) - (not had) :] = [f"{person}_{word}"]
        elif word not in ("and", "&"):
            break
    return names
