"""A user's own atlas: its table and its image."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.anatomy.custom_atlas import custom_node_table, is_grey_matter
from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.io.files import with_labels
from connectome_wf.io.formats.images import read_placed_header
from connectome_wf.io.formats.label_tables import read_regions
from connectome_wf.settings.inputs import PARCELLATION_FILES

MAX_NODES = 5000
_NAMES = r"(?:^|_)(?:seg|atlas)-([A-Za-z0-9]+)[_.]", r"^lh\.(.+)\.(?:annot|label\.gii)$"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CustomAtlas:
    """``image`` may hold ``{subject}`` and ``{session}``; ``name`` goes into ``seg-<name>``."""

    name: str
    image: Path
    nodes: NodeTable

    def image_of(self, subject: str, session: str | None) -> Path:
        """Locate one scan's label image, and check its header."""
        path = with_labels(self.image, subject, session)
        if read_placed_header(path).volumes != 1:
            raise BadDataError(
                f"{path} holds several volumes. Give one volume with a label id in each voxel."
            )
        return path


def read_custom_atlases(paths: Sequence[Path], in_use: Sequence[str] = ()) -> list[CustomAtlas]:
    """Read pairs of a label image and a table. An image's ``seg-`` or ``atlas-`` is its name."""
    atlases: list[CustomAtlas] = []
    for image, table in zip(paths[::2], paths[1::2], strict=True):
        name = free_name(image, "custom", [*in_use, *(atlas.name for atlas in atlases)])
        atlases.append(CustomAtlas(name, image, read_node_table(table)))
    return atlases


def free_name(path: Path, kind: str, taken: Sequence[str]) -> str:
    """Name an atlas as its file does if that name is free, else by its ``kind``, numbered."""
    used = {name.lower() for name in (*PARCELLATION_FILES, *taken, "")}
    own = [re.sub("[^A-Za-z0-9]", "", m[1]) for each in _NAMES if (m := re.search(each, path.name))]
    names = [*own, kind, *(f"{kind}{number}" for number in range(2, len(used) + 2))]
    return next(name for name in names if name.lower() not in used)


def read_node_table(path: Path | str) -> NodeTable:
    """Read a table's regions, in order of id, less the background and what is not grey matter."""
    path = Path(path)
    regions = [region for region in read_regions(path, MAX_NODES) if region.id]
    if not any(map(is_grey_matter, regions)):
        raise BadDataError(f"{path} lists no grey matter region. Check that it is the right file.")
    if others := [region.name for region in regions if not is_grey_matter(region)]:
        _log.warning("%s: not grey matter, and so not nodes: %s.", path.name, abridged(others))
    return custom_node_table(regions)
