"""Files that the package cannot ship: found in the data folder, else downloaded once.

This is the only module that touches the network.
"""

import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import checksum, require_file

FOLDER_VARIABLE = "CONNECTOME_WF_DATA"
MIRROR_VARIABLE = "CONNECTOME_WF_MIRROR"
OFFLINE_VARIABLE = "CONNECTOME_WF_OFFLINE"

_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class DataFile:
    """One file: its place in the data folder, its content's SHA-256, and its pinned address."""

    name: str
    sha256: str
    origin: str

    @property
    def address(self) -> str:
        """The URL to download from. A mirror is a data folder served over HTTP."""
        mirror = os.environ.get(MIRROR_VARIABLE)
        return f"{mirror.rstrip('/')}/{self.name}" if mirror else self.origin


def data_folder(chosen: Path | None = None) -> Path:
    """Return ``chosen``, else ``$CONNECTOME_WF_DATA``, else the user's cache."""
    if folder := chosen or os.environ.get(FOLDER_VARIABLE):
        return Path(folder).expanduser().absolute()
    import pooch

    return Path(pooch.os_cache("connectome-wf"))


def obtain(file: DataFile, data_dir: Path | None = None) -> Path:
    """Find a verified copy at any depth in the data folder, downloading it if need be."""
    folder = data_folder(data_dir)
    place = folder / file.name
    if _holds(place, file):
        return place
    namesakes = _namesakes(file, folder)
    for path in namesakes:
        if _holds(path, file):
            return path
    if os.path.lexists(place):
        require_file(place)
        raise BadDataError(
            f"{place} has the wrong checksum: its SHA-256 should be {file.sha256}. "
            f"Delete it, or replace it with {file.address}"
        )
    try:
        _download(file, place)
    except _UnreachableError as error:
        refused = "".join(f" {path} was refused: its checksum is wrong." for path in namesakes)
        raise MissingInputError(
            f"{file.name} is not in {folder}, and could not be downloaded: {error}.{refused} "
            f"Save {file.address} as {place}, or run 'connectome-wf fetch' on a machine with a "
            "network and give its folder to --data-dir."
        ) from None
    return place


class _UnreachableError(Exception):
    """The download failed, for the reason given."""


def _namesakes(file: DataFile, folder: Path) -> list[Path]:
    """Find files that have this one's name, or the name under which a browser would save it."""
    wanted = {PurePosixPath(file.name).name, PurePosixPath(file.origin).name}
    found, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in seen:  # links may form a loop
            folders.clear()
            continue
        seen.add(real)
        found += [Path(parent, name) for name in wanted.intersection(names)]
    return sorted(found)


def _holds(path: Path, file: DataFile) -> bool:
    try:
        return path.is_file() and checksum(path) == file.sha256
    except OSError:
        return False


def _download(file: DataFile, place: Path) -> None:
    if os.environ.get(OFFLINE_VARIABLE, "0") not in ("", "0"):
        raise _UnreachableError(f"${OFFLINE_VARIABLE} is set")
    import pooch
    import requests

    with atomic_path(place) as temporary:
        try:
            pooch.HTTPDownloader(timeout=_PATIENCE_SECONDS)(file.address, str(temporary), None)
        except requests.RequestException as error:
            if (answer := error.response) is not None:
                raise _UnreachableError(f"the server answered {answer.status_code}") from None
            raise _UnreachableError(f"the connection failed ({type(error).__name__})") from None
        if not _holds(temporary, file):
            raise BadDataError(
                f"{file.address} gave a file with the wrong checksum, which was discarded: its "
                f"SHA-256 should be {file.sha256}. A proxy or a login page may be in the way. "
                f"Try again, or save the right file as {place}."
            )
