"""Where a derivative, such as QSIPrep's, has the tables of the dataset that it was made from."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlparse

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.text import read_json


def folder_of_tables(root: Path) -> Path:
    """Find the folder with ``participants.tsv``: ``root`` itself, or else its raw dataset's."""
    if is_listed(root / "participants.tsv"):
        return root
    subjects = [path.name for path in root.glob("sub-*") if path.is_dir()]
    for folder in _raw_folders(root):
        with suppress(OSError):  # a recorded path may be another user's
            if (folder / "participants.tsv").exists() and any(
                (folder / name).is_dir() for name in subjects
            ):
                return folder
    return root


def _raw_folders(root: Path) -> Iterator[Path]:
    """List the raw datasets that the description links to, and those of BIDS's usual layouts."""
    with suppress(ConnectomeError, AttributeError, TypeError, ValueError):
        description = read_json(root / "dataset_description.json")
        links = [description.get("DatasetLinks", {}).get("raw")]
        links += [each.get("URL") for each in description.get("SourceDatasets", [])]
        for link in map(urlparse, filter(None, links)):
            if link.scheme in ("", "file"):
                yield root / unquote(link.path)
    yield from (root / "sourcedata" / name for name in ("raw", ""))
    for parent in (parent for parent in root.parents if parent.name == "derivatives"):
        yield from (parent.parent / name for name in ("", "rawdata", "sourcedata/raw"))
