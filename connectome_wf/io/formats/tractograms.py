"""Tractograms in .trx, .tck and .trk files."""

import errno
import gzip
import logging
import re
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, CannotWriteError, UsageError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.tck import read_tck, write_tck
from connectome_wf.io.formats.text import read_text
from connectome_wf.io.formats.trk import read_trk, write_trk
from connectome_wf.io.formats.trx import check_expansion, read_trx, write_trx
from connectome_wf.io.results.derivatives import write_text

_MAX_WEIGHTS_BYTES = 2**31
_CHUNK_BYTES = 2**22
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,  # a header of the wrong structure
    RuntimeError,  # a zip member that is encrypted, or compressed in an unknown way
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)

_log = logging.getLogger(__name__)


def tractogram_format(path: str | Path) -> str:
    """Tell ``trx``, ``tck`` or ``trk`` from the file's name, which may go on with ``.gz``."""
    kind = Path(str(path).lower().removesuffix(".gz")).suffix.removeprefix(".")
    if kind not in ("trx", "tck", "trk"):
        raise UsageError(
            f"{path} is not named as a tractogram. Use a .trx, .tck or .trk file, or its .gz."
        )
    return kind


def read_tractogram(path: str | Path) -> Tractogram:
    """Read the .trx, .tck or .trk at ``path`` in RAS+ mm, with any per-streamline data."""
    path = Path(path)
    packed = require_file(path).startswith(b"\x1f\x8b")
    kind = tractogram_format(path)
    try:
        with _unpacked(path, kind) if packed else nullcontext(path) as plain:
            if kind == "tck":
                return Tractogram(read_tck(plain))
            return read_trx(plain) if kind == "trx" else read_trk(plain)
    except _DAMAGE as error:
        raise BadDataError(
            f"{path} cannot be read as a .{kind} tractogram: {error}. Copy or export it again."
        ) from error


@contextmanager
def _unpacked(path: Path, kind: str) -> Iterator[Path]:
    """Unpack a copy into the system's temporary folder, since the readers seek."""
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"unpacked.{kind}")
        try:
            with gzip.open(path) as source, plain.open("wb") as copy:
                while copy.write(source.read(_CHUNK_BYTES)):
                    check_expansion(path, copy.tell())
            yield plain
        except BadDataError as error:
            raise BadDataError(str(error).replace(str(plain), str(path))) from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise CannotWriteError(
                f"There is no room to unpack {path} in {folder}. Set TMPDIR to a larger folder."
            ) from None


def read_given_tractogram(path: Path) -> Tractogram:
    """Read a user's tractogram, with a warning about the streamlines that cannot be used."""
    tractogram = read_tractogram(path)
    if not len(tractogram):
        raise BadDataError(f"{path} holds no streamlines. Check the step that made it.")
    if short := int((tractogram.streamlines.point_counts < 2).sum()):
        _log.warning("%s: streamlines of under two points are left out (%d).", path, short)
    return tractogram


def write_tractogram(path: str | Path, tractogram: Tractogram, reference: Volume) -> None:
    """Write streamlines in the format that the name asks for.

    A .trx keeps all data and names, a .trk the data, and a .tck only the points.

    Parameters
    ----------
    path
        A ``.trx``, ``.trk`` or ``.tck`` file.
    tractogram
        Points in RAS+ mm.
    reference : Volume, any grid
        Gives the header's voxel grid. The points do not depend on it.
    """
    kind = tractogram_format(path)
    with atomic_path(Path(path)) as temporary:
        if temporary.suffix.lower() == ".gz":
            plain = temporary.with_suffix("")
            try:
                write_tractogram(plain, tractogram, reference)
                with plain.open("rb") as source, gzip.open(temporary, "wb", 1) as packed:
                    shutil.copyfileobj(source, packed, _CHUNK_BYTES)
            finally:
                plain.unlink(missing_ok=True)
        elif kind == "trx":
            write_trx(temporary, [tractogram], reference)
        elif kind == "trk":
            write_trk(temporary, tractogram, reference)
        else:
            write_tck(temporary, tractogram.streamlines)


def write_weights(path: Path, weights: np.ndarray) -> None:
    """Write one number per streamline, as MRtrix3's ``-tck_weights_in`` takes them."""
    write_text(path, "".join(f"{value:.7g}\n" for value in weights.tolist()))


def read_weights(path: Path, count: int) -> np.ndarray:
    """Read the weights of ``count`` streamlines, in a row or a column, with any ``#`` comments."""
    text = re.sub("#.*", "", read_text(path, _MAX_WEIGHTS_BYTES))
    cells = re.findall(r"[^\s,;]+", text)
    if len(cells) != count and "." not in text:
        cells = re.findall(r"[^\s;]+", text.replace(",", "."))  # the commas may be decimal marks
    try:
        weights = np.array(cells, float)
    except ValueError as error:
        raise BadDataError(f"{path} is not a list of numbers: {error}. Correct it.") from None
    if len(weights) != count:
        raise BadDataError(
            f"{path} holds {len(weights):,} weights for {count:,} streamlines. "
            "Give the weights that were made for this tractogram."
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise BadDataError(f"{path} holds weights that are negative or not finite. Correct them.")
    if not weights.any():
        raise BadDataError(f"Every weight in {path} is 0. Check the step that made it.")
    return weights
