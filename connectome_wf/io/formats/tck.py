"""MRtrix3's .tck format: points in RAS+ mm, with a row of NaN after each streamline.

nibabel loops over streamlines and skips the empty ones, which would shift a file of weights.
"""

from pathlib import Path

import numpy as np

from connectome_wf.core.compiled import kernel
from connectome_wf.core.streamlines import Streamlines

_DTYPES = {"float32le": "<f4", "float32be": ">f4", "float64le": "<f8", "float64be": ">f8"}
_HEADER_BYTES = 128


def read_tck(path: Path) -> Streamlines:
    """Read every streamline in the file, in order."""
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

    rows = values[: len(values) // 3 * 3].reshape(-1, 3).astype(np.float32, copy=False)
    offsets = _close_gaps(rows)
    if (found := len(offsets) - 1) < int(header.get("count", 0)):
        raise ValueError(f"it holds {found} of its {int(header['count'])} streamlines")
    return Streamlines(rows[: offsets[-1]], offsets)


def write_tck(path: Path, lines: Streamlines) -> None:
    """Write streamlines as little-endian float32."""
    header = (
        f"mrtrix tracks\ndatatype: Float32LE\ncount: {len(lines)}\nfile: . {_HEADER_BYTES}\nEND\n"
    )
    with path.open("wb") as stream:
        stream.write(header.encode().ljust(_HEADER_BYTES, b"\0"))
        np.insert(np.asarray(lines.points, "<f4"), lines.offsets[1:], np.nan, 0).tofile(stream)
        stream.write(np.full(3, np.inf, "<f4").tobytes())


@kernel
def _close_gaps(rows: np.ndarray) -> np.ndarray:
    """Move the points together in place, so that memory holds one copy. Returns their offsets."""
    offsets, kept = [0], 0
    for row in range(len(rows)):
        x, y, z = rows[row, 0], rows[row, 1], rows[row, 2]
        if np.isinf(x):
            break
        if np.isnan(x):
            offsets.append(kept)
        else:
            rows[kept, 0], rows[kept, 1], rows[kept, 2] = x, y, z
            kept += 1
    return np.array(offsets, np.int64)
