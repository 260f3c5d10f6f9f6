"""MRtrix3's .tck format: points in RAS+ mm, with a row of NaN after each streamline.

nibabel loops over streamlines and skips the empty ones, which would shift a file of weights.
"""

from pathlib import Path

import numpy as np

from connectome_wf.core.streamlines import Streamlines

_DTYPES = {"float32le": "<f4", "float32be": ">f4", "float64le": "<f8", "float64be": ">f8"}
_HEADER_BYTES = 128


def read_tck(path: Path) -> Streamlines:
    """Every streamline in the file, in order."""
    with path.open("rb") as stream:
        if stream.readline(64).strip() != b"mrtrix tracks":
            raise ValueError("it does not start with 'mrtrix tracks'")
        header = {}
        for line in stream:
            if line.strip() == b"END":
                break
            key, _, value = line.decode("latin-1").lower().partition(":")
            header[key.strip()] = value.strip()
        stream.seek(int(header["file"].split()[1]))
        values = np.fromfile(stream, _DTYPES[header["datatype"]])

    rows = values[: len(values) // 3 * 3].reshape(-1, 3)
    closing = np.flatnonzero(np.isinf(rows[:, 0]))
    if len(closing):
        rows = rows[: closing[0]]
    is_gap = np.isnan(rows[:, 0])
    gaps = np.flatnonzero(is_gap)
    if len(gaps) < int(header.get("count", 0)):
        raise ValueError(f"it holds {len(gaps)} of its {int(header['count'])} streamlines")
    offsets = np.concatenate([[0], gaps - np.arange(len(gaps))]).astype(np.int64)
    points = np.compress(~is_gap, rows, axis=0)[: offsets[-1]]
    return Streamlines(points.astype(np.float32, copy=False), offsets)


def write_tck(path: Path, lines: Streamlines) -> None:
    """Write streamlines as little-endian float32."""
    header = (
        f"mrtrix tracks\ndatatype: Float32LE\ncount: {len(lines)}\nfile: . {_HEADER_BYTES}\nEND\n"
    )
    rows = np.insert(lines.points.astype("<f4", copy=False), lines.offsets[1:], np.nan, axis=0)
    with path.open("wb") as stream:
        stream.write(header.encode().ljust(_HEADER_BYTES, b"\0"))
        stream.write(rows.tobytes())
        stream.write(np.full(3, np.inf, "<f4").tobytes())
