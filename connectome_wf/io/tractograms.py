"""Tractograms in .trx, .tck and .trk files."""

import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.derivatives import write_text
from connectome_wf.io.files import require_file
from connectome_wf.io.tck import read_tck, write_tck
from connectome_wf.io.trk import read_trk, write_trk
from connectome_wf.io.trx import read_trx, write_trx

_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


def tractogram_format(path: str | Path) -> str:
    """``trx``, ``tck`` or ``trk``, from the file's name."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("trx", "tck", "trk"):
        raise UsageError(f"{path} is not named as a tractogram. Use a .trx, .tck or .trk file.")
    return kind


def read_tractogram(path: str | Path) -> Tractogram:
    """Every streamline of a file, in its order and in RAS+ mm, with any per-streamline data."""
    path = Path(path)
    require_file(path)
    kind = tractogram_format(path)
    try:
        if kind == "tck":
            return Tractogram(read_tck(path))
        return read_trx(path) if kind == "trx" else read_trk(path)
    except _DAMAGE as error:
        raise BadDataError(
            f"{path} cannot be read as a .{kind} tractogram: {error}. Copy or export it again."
        ) from error


def write_tractogram(path: str | Path, tractogram: Tractogram, reference: Volume) -> None:
    """Write the format that the name asks for. ``reference`` gives the header's voxel grid.

    A .trx keeps all data and names, a .trk the data, and a .tck only the points.
    """
    kind = tractogram_format(path)
    with atomic_path(Path(path)) as temporary:
        if kind == "trx":
            write_trx(temporary, tractogram, reference)
        elif kind == "trk":
            write_trk(temporary, tractogram, reference)
        else:
            write_tck(temporary, tractogram.streamlines)


def write_weights(path: Path, weights: np.ndarray) -> None:
    """Write one number per streamline, as MRtrix3's ``-tck_weights_in`` takes them."""
    write_text(path, "".join(f"{weight:.7g}\n" for weight in weights.tolist()))
