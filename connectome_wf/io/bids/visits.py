"""The order in which a person's scans were taken."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from connectome_wf.io.bids.index import stem_of
from connectome_wf.io.bids.names import Name, subject_and_session
from connectome_wf.io.bids.participants import listed_sessions, read_columns
from connectome_wf.io.bids.raw_dataset import folder_of_tables
from connectome_wf.io.bids.session_labels import plain_order
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.spreadsheets import read_sheet

_TIME = "acq_time"
# As spreadsheets save dates.
_DATES = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y")
_Key = TypeVar("_Key")
_log = logging.getLogger(__name__)


def acquisition_times(root: Path, images: Sequence[Path]) -> dict[Path, datetime]:
    """Read when each of a person's diffusion images was taken; nothing unless all are known.

    A time comes from the scans file, or else from the sessions file.
    """
    labels = [subject_and_session(image, image.parent.relative_to(root)) for image in images]
    visits = [
        (f"sub-{subject}", f"ses-{session}" if session else "n/a") for subject, session in labels
    ]
    column = read_columns(folder_of_tables(root), visits).get(_TIME)
    of_sessions = column.values if column else [None] * len(images)
    texts = {
        image: _in_scans_file(root, image) or text
        for image, text in zip(images, of_sessions, strict=True)
    }
    times = _times(texts)
    if len(times) == len(images):
        return times
    if any(texts.values()):
        unknown = next(image for image in images if image not in times)
        _log.warning(
            "%s has no %s such as 2024-03-01T09:30:00, so the times do not order the scans of %s. "
            "Add it to the sessions file.",
            unknown.name,
            _TIME,
            visits[0][0],
        )
    return {}


def session_times(root: Path, subject: str, sessions: Collection[str]) -> dict[str, datetime]:
    """Give the time of each of a person's sessions that has one in the sessions file."""
    column = read_columns(root, [(subject, session) for session in sessions]).get(_TIME)
    texts = zip(sessions, column.values if column else [], strict=False)
    return _times(dict(texts))


def session_order(
    root: Path, subject: str, sessions: Collection[str], times: Mapping[str, datetime]
) -> list[str] | None:
    """Put a person's sessions, such as ``ses-a``, in the order of time; None if nothing tells it.

    The sessions' ``times`` decide, or else the rows of the sessions file, or else the labels.
    """
    if len(sessions) == 1 or len(set(times.values())) == len(sessions):
        return sorted(sessions, key=lambda session: times.get(session, 0))
    rows, plain = listed_sessions(folder_of_tables(root), subject, sessions), plain_order(sessions)
    # Rows in the order of the alphabet may have been sorted, which puts ses-post before ses-pre.
    if len(rows) < len(sessions) or (plain and rows == sorted(rows)):
        return plain
    return rows


def in_order(
    root: Path, images: Sequence[Path], times: Mapping[Path, datetime]
) -> list[Path] | None:
    """Put one person's scans in the order of time; None if that of their sessions is not known."""
    by_time = sorted(by_name(images), key=lambda image: times.get(image, 0))
    starts = {image.parents[1].name: times[image] for image in reversed(by_time) if times}
    sessions = {image.parents[1].name for image in images}
    order = session_order(root, images[0].relative_to(root).parts[0], sessions, starts)
    return sorted(by_time, key=lambda image: order.index(image.parents[1].name)) if order else None


def by_name(images: Sequence[Path]) -> list[Path]:
    """Sort scans by name, with run-2 before run-10."""
    return sorted(
        images, key=lambda image: re.sub(r"\d+", lambda run: run[0].zfill(20), stem_of(image))
    )


def earlier_scans(sources: Sequence[str]) -> dict[str, str]:
    """Pair each of these ordered scans but the first with the one that its change is from.

    That is the latest whose name differs only in the session, or else the one just before it.
    """
    latest: dict[str, str] = {}
    earlier = {}
    for position, source in enumerate(sources):
        kind = Name(source).without("ses")
        if position:
            earlier[source] = latest.get(kind, sources[position - 1])
        latest[kind] = source
    return earlier


def _in_scans_file(root: Path, image: Path) -> str | None:
    visit = image.parents[1]
    path = visit / f"{'_'.join(visit.relative_to(root).parts)}_scans.tsv"
    for row in read_sheet(path, "filename") if is_listed(path) else []:
        if stem_of(Path(row["filename"].text)) == stem_of(image) and _TIME in row:
            return row[_TIME].text
    return None


def _times(texts: Mapping[_Key, object]) -> dict[_Key, datetime]:
    """Read times as BIDS writes them, or else in any one form if all that fit give one order."""
    readings = [
        {key: time for key, text in texts.items() if (time := _parsed(text, form))}
        for form in ("", *_DATES)
    ]
    whole = [each for each in readings if len(each) == len(texts)]
    orders = {tuple(sorted(each, key=each.__getitem__)) for each in whole}
    return whole[0] if len(orders) == 1 else readings[0]


def _parsed(text: object, form: str) -> datetime | None:
    if isinstance(text, float) and 2e4 < text < 8e4:  # a spreadsheet's count of days
        return datetime(1899, 12, 30, tzinfo=UTC) + timedelta(text)
    try:
        if form:
            time = datetime.strptime(re.sub(r"[ T]\d+:\d\d.*", "", str(text)), form)
        else:
            time = datetime.fromisoformat(str(text).removesuffix(".0"))
    except ValueError:
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)
