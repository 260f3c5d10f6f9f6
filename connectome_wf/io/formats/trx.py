"""The TRX format: a zip of raw little-endian arrays.

trx-python maps files for writing, so it cannot open read-only ones, and it goes through a
temporary copy to save. Here the arrays go straight between the zip and memory.
"""

import json
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines, Tractogram, joined_data
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.zips import write_member

_OWN_HEADER = "CONNECTOME_WF"
_OWN_HEADER_VERSION = 1
_CHUNK_BYTES = 1 << 22
_MAX_EXPANSION, _ANY_EXPANSION_BYTES = 20, 2**28


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    """Refuse a compressed tractogram that holds far more than points could be packed into."""
    if unpacked_bytes > max(_MAX_EXPANSION * path.stat().st_size, _ANY_EXPANSION_BYTES):
        raise BadDataError(
            f"{path} expands to over {_MAX_EXPANSION} times its size, which is the limit beyond "
            "256 MB. Streamlines cannot be packed so tightly: export it again."
        )


def read_trx(path: Path) -> Tractogram:
    """Read streamlines and their scalar data. Data per point and groups are left out."""
    with zipfile.ZipFile(path) as archive:
        check_expansion(path, sum(entry.file_size for entry in archive.infolist()))
        header = json.loads(archive.read("header.json"))
        own = header.get(_OWN_HEADER, {})
        if own.get("version", 0) > _OWN_HEADER_VERSION:
            raise BadDataError(f"{path} was written by a newer connectome-wf. Upgrade to read it.")
        arrays = {}
        for entry in archive.infolist():
            name = PurePosixPath(entry.filename)
            if str(name.parent) in (".", "dps") and name.suffix not in ("", ".json"):
                key = str(name.parent), name.name.split(".")[0]
                arrays[key] = _read_array(archive, entry)

    count = header["NB_STREAMLINES"]
    points = arrays.get((".", "positions"), np.empty(0)).reshape(header["NB_VERTICES"], 3)
    offsets = arrays.get((".", "offsets"), np.empty(0)).astype(np.int64)
    matches_header = len(offsets) in (count, count + 1)
    # Early writers left out the closing offset, and some of their headers count one too few.
    if len(offsets) <= count or offsets[-1] != len(points):
        offsets = np.append(offsets, len(points))
    if not matches_header or offsets[0] != 0 or (np.diff(offsets) < 0).any():
        raise ValueError("its offsets do not match its header")
    data = {
        key: values
        for (folder, key), values in arrays.items()
        if folder == "dps" and len(values) == len(offsets) - 1
    }
    names = {key: tuple(values) for key, values in own.get("names", {}).items() if key in data}
    return Tractogram(Streamlines(points.astype(np.float32, copy=False), offsets), data, names)


def write_trx(path: Path, parts: Sequence[Tractogram], reference: Volume) -> None:
    """Write tractograms as one uncompressed TRX. The names of coded data go in its header.

    Each named tract that has streamlines is also a group, which is what viewers list.
    """
    data, names = joined_data(parts), parts[0].names
    offsets = offsets_of(np.concatenate([part.streamlines.point_counts for part in parts]))
    header = {
        "DIMENSIONS": [int(size) for size in reference.shape],
        "VOXEL_TO_RASMM": reference.affine.tolist(),
        "NB_VERTICES": int(offsets[-1]),
        "NB_STREAMLINES": len(offsets) - 1,
        _OWN_HEADER: {
            "version": _OWN_HEADER_VERSION,
            "names": {key: list(each) for key, each in names.items()},
        },
    }
    arrays: dict[str, list[np.ndarray]] = {
        "positions.3": [part.streamlines.points.astype(np.float32, copy=False) for part in parts],
        "offsets": [offsets.astype(np.uint64)],
        **{f"dps/{key}": [values] for key, values in data.items()},
    }
    if "tract" in data:
        groups = _tract_groups(data["tract"], names.get("tract", ()))
        arrays |= {f"groups/{name}": [rows] for name, rows in groups.items()}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, pieces in arrays.items():
            dtype = np.dtype(np.uint8) if pieces[0].dtype == bool else pieces[0].dtype
            stored = [piece.astype(dtype.newbyteorder("<"), copy=False) for piece in pieces]
            write_member(archive, f"{name}.{dtype.name}", stored)


def _tract_groups(codes: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    # A dot or a slash has a meaning of its own in the archive's names.
    groups = {
        re.sub(r"[^\w-]", "_", name): np.flatnonzero(codes == code)
        for code, name in enumerate(names)
        if code
    }
    return {name: rows.astype(np.uint32) for name, rows in groups.items() if len(rows)}


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    type_name = entry.filename.rsplit(".", 1)[1]
    dtype = np.dtype("bool" if type_name == "bit" else type_name).newbyteorder("<")
    raw = np.empty(entry.file_size, np.uint8)
    with archive.open(entry) as stream:
        for start in range(0, len(raw), _CHUNK_BYTES):
            raw[start : start + _CHUNK_BYTES] = np.frombuffer(stream.read(_CHUNK_BYTES), np.uint8)
    return raw.view(dtype)
