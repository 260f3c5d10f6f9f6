"""Atlases on fsaverage: a ``.annot`` or ``.label.gii`` for each hemisphere, and the spheres."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from nibabel import freesurfer
from nibabel.gifti import GiftiImage

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.ribbon import FSAVERAGE_MESHES, coherence, side_by_medial_wall
from connectome_wf.anatomy.surface_atlas import SIDES, VertexLabels, number_parcels
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.atlases import MAX_NODES

_WORDS = {"L": "left", "R": "right"}
_SIDE_IN_NAME = re.compile(r"(?:^|[._])(?:([lr])h|hemi-([LR]))[._]|\.([LR])\.")
_SIDE_IN_PARCEL = re.compile(r"(?<![a-z])(?:[lr]h?|left|right)(?![a-z])", re.IGNORECASE)
_LEAST_COHERENCE = 0.5  # halfway from labels on the wrong mesh (0) to unbroken parcels (1)


@dataclass(frozen=True)
class SurfaceAtlas:
    """The left and right hemisphere's ``files``, and fsaverage's ``spheres`` in the same order."""

    files: tuple[Path, ...]
    spheres: tuple[Path, ...]
    nodes: NodeTable

    @property
    def sources(self) -> tuple[Path, ...]:
        """The files that the atlas is made from."""
        return self.files

    def vertex_ids(self) -> list[np.ndarray]:
        """Read for each hemisphere the node id of each vertex, or 0."""
        return read_vertex_ids(self.files)


def read_vertex_ids(files: Sequence[Path]) -> list[np.ndarray]:
    """Read the node id of each vertex, or 0, from the left and the right hemisphere's labels."""
    return number_parcels([read_vertex_labels(path)[0] for path in files])[1]


def read_surface_atlas(files: Sequence[Path], spheres: Sequence[Path]) -> SurfaceAtlas:
    """Read both hemispheres, and refuse what is not that hemisphere of fsaverage."""
    if files[0].resolve() == files[1].resolve():
        raise UsageError(
            f"{files[0]} is given for both hemispheres. Give the left one's file, then the right's."
        )
    hemispheres = []
    for side, path, sphere in zip(SIDES, files, spheres, strict=True):
        labels, stated = read_vertex_labels(path)
        _check(path, labels, side, stated, read_vertices(sphere))
        hemispheres.append(labels)
    nodes = number_parcels(hemispheres)[0]
    if len(nodes) > MAX_NODES:
        raise BadDataError(
            f"{files[0]} and {files[1]} give more than the limit of {MAX_NODES} regions. "
            "Use a coarser atlas."
        )
    return SurfaceAtlas(tuple(files), tuple(spheres), nodes)


@lru_cache(maxsize=2)
def read_vertices(path: Path) -> np.ndarray:
    """Read the vertices ``(n, 3)`` of one of the surfaces in the data folder."""
    return GiftiImage.from_bytes(path.read_bytes()).darrays[0].data


def read_vertex_labels(path: Path) -> tuple[VertexLabels, str | None]:
    """Read labels, in the format that the content shows, and the hemisphere that it states."""
    start = require_file(path)
    try:
        if start.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
            return _from_gifti(path)
        # nibabel would first allocate whatever number these bytes make.
        if not 0 < 8 * int.from_bytes(start[:4], "big") < path.stat().st_size:
            raise ValueError("it is another kind of file, or truncated")
        codes, table, names = freesurfer.read_annot(path, orig_ids=True)
    except Exception as error:  # nibabel raises a bare Exception for some damage
        raise BadDataError(
            f"{path} cannot be read as a .annot or .label.gii file: {error}. "
            "Give one hemisphere's labels in either format."
        ) from error
    # A vertex holds its entry's colour. nibabel gives one that is in no entry a neighbour's.
    entries = {int(code): key for key, code in reversed(list(enumerate(table[:, 4])))}
    used, positions = np.unique(codes, return_inverse=True)
    keys = np.array([entries.get(code, -1) for code in used.tolist()])[positions]
    words = [name.decode("utf-8", "replace").strip() for name in names]
    # Entries that a table skips have no name in nibabel's list, and no colour.
    rows = range(len(words)) if len(words) == len(table) else _filled_rows(table, len(words))
    named = dict(zip(rows, words, strict=False))
    _refuse_shared_colours(path, table[:, 4], named, used[used != 0])
    return VertexLabels(keys, named), None


def _refuse_shared_colours(
    path: Path, colours: np.ndarray, names: dict[int, str], used: np.ndarray
) -> None:
    """Refuse parcels of one colour, unless they are twins in a table of both hemispheres."""
    for colour in used:
        parcels = VertexLabels(np.flatnonzero(colours == colour), names).parcels()
        if len({_SIDE_IN_PARCEL.sub("", names[key]) for key in parcels}) > 1:
            raise BadDataError(
                f"{path} gives {names[parcels[0]]} and {names[parcels[-1]]} one colour, which is "
                "all that tells parcels apart in a .annot. Make the file again with a colour for "
                "each, or give a .label.gii. If they are meant as one, keep one in the table."
            )


def _filled_rows(table: np.ndarray, count: int) -> list[int]:
    rows = np.flatnonzero(table[:, 4]).tolist()
    return rows if len(rows) == count else [0, *rows]


def _from_gifti(path: Path) -> tuple[VertexLabels, str | None]:
    image = GiftiImage.from_bytes(path.read_bytes())
    names = {int(e.key): (getattr(e, "label", None) or "").strip() for e in image.labeltable.labels}
    if len(image.darrays) != 1 or not names:
        raise ValueError(f"it has {len(image.darrays)} arrays and {len(names)} label names")
    keys = np.squeeze(image.darrays[0].data)
    if keys.ndim != 1 or not np.array_equal(keys, np.rint(keys)):
        raise ValueError("it does not hold one whole number for each vertex")
    structure = {**image.darrays[0].meta, **image.meta}.get("AnatomicalStructurePrimary", "")
    side = {"CortexLeft": "L", "CortexRight": "R"}.get(structure)
    return VertexLabels(keys.astype(np.int64), names), side


def _check(
    path: Path, labels: VertexLabels, side: str, stated: str | None, sphere: np.ndarray
) -> None:
    remedy = "Resample it to fsaverage, as with mri_surf2surf or wb_command -label-resample."
    if len(labels.keys) not in FSAVERAGE_MESHES:
        meshes = ", ".join(f"{name} has {count:,}" for count, name in FSAVERAGE_MESHES.items())
        raise BadDataError(f"{path} labels {len(labels.keys):,} vertices, but {meshes}. {remedy}")
    if not (parcels := labels.parcels()):
        raise BadDataError(f"{path} gives no vertex a parcel. Check that it is the right file.")
    sphere = sphere[: len(labels.keys)]
    if coherence(labels.keys, sphere) < _LEAST_COHERENCE:
        raise BadDataError(
            f"The parcels of {path} fall to pieces on {FSAVERAGE_MESHES[len(sphere)]}, so they are "
            f"on another mesh with as many vertices, such as fs_LR or CIVET's. {remedy}"
        )
    named, in_name = set(labels.named_sides()), _SIDE_IN_NAME.search(path.name)
    signs = {
        "its header": stated,
        "its parcels' names": named.pop() if len(named) == 1 else None,
        "its medial wall": side_by_medial_wall(np.isin(labels.keys, parcels), sphere),
        "its name": in_name and "".join(in_name.groups("")).upper(),
    }
    for sign, found in signs.items():
        if found in SIDES and found != side:
            raise BadDataError(
                f"{path} is given as the {_WORDS[side]} hemisphere, but by {sign} it is the "
                f"{_WORDS[found]}. Give the left one's file, then the right's."
            )
