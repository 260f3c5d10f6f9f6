"""The way back from a scan's results to the anatomy that they were made from."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from connectome_wf.io.bids.drawn_masks import OwnImages
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.bids.names import Name
from connectome_wf.io.results.derivatives import read_own_json, sidecar_of
from connectome_wf.io.results.spaces import ScanSpaces

_IN_DATASET = "bids:raw:"


@dataclass(frozen=True)
class RunSources:
    """A scan's labelled ``anatomy`` and its participant's ``images``. They may since have gone."""

    anatomy: FreeSurferSubject
    images: OwnImages
    source: str

    @classmethod
    def of(cls, spaces: ScanSpaces) -> "RunSources | None":
        """Read the sources from the scan's sidecars and its dataset's description, if recorded."""
        uris = (read_own_json(sidecar_of(spaces.scan_grid)) or {}).get("Sources", [])
        descriptions = (
            read_own_json(folder / "dataset_description.json")
            for folder in spaces.folder.absolute().parents[1:3]
        )
        link = next(filter(None, descriptions), {}).get("DatasetLinks", {}).get("raw")
        root = _path_of(link) if link else spaces.folder / "unknown"
        paths = (
            root / uri.removeprefix(_IN_DATASET) if uri.startswith(_IN_DATASET) else _path_of(uri)
            for uri in uris
        )
        volume = next((path for path in paths if path.parent.name == "mri"), None)
        if not volume or not (subject := re.match("sub-([^_]+)", spaces.source)):
            return None
        anatomy = FreeSurferSubject(volume.parents[1])
        return cls(anatomy, OwnImages(root, subject[1], anatomy), spaces.source)

    @property
    def why_frames_differ(self) -> str | None:
        """As for ``OwnImages``; the scan's name still shows it once the dataset has gone."""
        if Name(self.source).get("space"):
            return "the scan was moved by its preprocessing"
        return self.images.why_frames_differ


def _path_of(uri: str) -> Path:
    return Path(url2pathname(urlsplit(uri).path))
