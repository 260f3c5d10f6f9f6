"""NIfTI and MGH images.

nibabel reads them, once a header has been checked against the limits and the file's length.
"""

import gzip
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.affines import from_matvec
from nibabel.arrayproxy import ArrayProxy
from nibabel.freesurfer.mghformat import MGHError, MGHHeader
from nibabel.spatialimages import HeaderDataError
from numpy.typing import DTypeLike

from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import require_file

MAX_AXIS_VOXELS = 4096
MAX_VOLUMES = 20_000
MAX_VALUES = 2**35
MAX_EXPANSION, _ANY_EXPANSION_BYTES = 100, 2**31
"""An image of over 2 GB may be this many times its compressed size. A larger ratio means blanks."""

_GZIP_MAGIC = b"\x1f\x8b"
_MAX_DEFLATE_RATIO = 1032
_MAX_FOOTER_BYTES = 2**18  # MGH files end in tags: command lines, a colour table
_CHUNK_BYTES = 2**20
_MAX_SURPLUS_CHUNKS = 256
_MGH_HEADER_BYTES = 284
_MGH_MAGIC = b"\x00\x00\x00\x01"
_SAME_PLACE_MM = 0.1


@dataclass(frozen=True)
class ImageHeader:
    """What a header says. ``shape`` has three or more axes; ``notes`` are for the user."""

    shape: tuple[int, ...]
    affine: np.ndarray
    dtype: np.dtype
    offset: int
    scaling: tuple[float, float] | None
    oriented: bool
    notes: tuple[str, ...]

    @property
    def volumes(self) -> int:
        """How many 3D volumes the image holds."""
        return math.prod(self.shape[3:])

    @property
    def size(self) -> int:
        """How many values the image holds."""
        return math.prod(self.shape)

    @property
    def value_bytes(self) -> int:
        """Size of a value as a small integer, if it is one, or else as float32."""
        return 4 if self.scaling else min(self.dtype.itemsize, 4)

    @property
    def float32_gb(self) -> float:
        """Size of the image in memory as float32."""
        return self.size * 4 / 2**30

    def same_grid(self, other: "ImageHeader") -> bool:
        """Tell whether both images have their voxels in the same places."""
        return self.shape[:3] == other.shape[:3] and _agree(self.affine, other.affine, self.shape)

    def same_grid_in_any_order(self, other: "ImageHeader") -> bool:
        """Compare grids as ``same_grid`` does, allowing reversed or reordered axes."""
        to_other = np.linalg.inv(other.affine) @ self.affine
        turn = np.rint(to_other[:3, :3])
        if not np.array_equal(turn @ turn.T, np.eye(3)):
            return False
        lengths = np.array(other.shape[:3])
        reordered = other.affine @ from_matvec(turn, (lengths - 1) * (turn.sum(axis=1) < 0))
        alike = np.array_equal(np.abs(turn) @ self.shape[:3], lengths)
        return alike and _agree(self.affine, reordered, self.shape)


def read_header(path: Path | str) -> ImageHeader:
    """Read a header, and refuse an image that is truncated or past the limits."""
    path = Path(path)
    with _opened(path) as stream:
        header = _parse(path, stream.read(nib.Nifti2Header.sizeof_hdr))
        _check_limits(path, header)
        needed = header.offset + header.size * header.dtype.itemsize
        on_disk = path.stat().st_size
        expands = max(MAX_EXPANSION * on_disk, _ANY_EXPANSION_BYTES) < needed
        if expands and needed <= _MAX_DEFLATE_RATIO * on_disk and isinstance(stream, gzip.GzipFile):
            raise BadDataError(
                f"{path} would expand from {on_disk / 2**20:,.0f} MB to {needed / 2**30:.1f} GB. "
                f"Beyond 2 GB the limit is {MAX_EXPANSION} times, so it is blank or cut short. "
                "Convert it again, or if it is right, unpack it with gunzip."
            )
        if not _is_long_enough(path, stream, needed):
            raise EOFError
    return header


def read_placed_header(path: Path | str) -> ImageHeader:
    """Read the header of an image whose left and right must be known."""
    header = read_header(path)
    if not header.oriented:
        raise BadDataError(
            f"{path} states no orientation (no qform or sform), so left and right are unknown. "
            "Convert it again from DICOM."
        )
    return header


def read_volume(path: Path | str, dtype: DTypeLike | None = None) -> Volume:
    """Read an image, with its scaling applied; by default in the stored type or else float32.

    Parameters
    ----------
    path
        A NIfTI or MGH file.
    dtype
        The type to convert the values to.

    Returns
    -------
    Volume, (X, Y, Z, ...)
        With the affine from voxel centres to RAS+ mm.
    """
    header = read_header(path)
    (data,) = _read_arrays(Path(path), header, header.shape)
    return Volume(data if dtype is None else data.astype(dtype, copy=False), header.affine)


def read_volumes(path: Path) -> Iterator[np.ndarray]:
    """Read an image as ``read_volume`` does, but yield one 3D array after another."""
    header = read_header(path)
    return _read_arrays(path, header, header.shape[:3])


def _read_arrays(path: Path, header: ImageHeader, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    step = math.prod(shape) * header.dtype.itemsize
    scaling = np.array(header.scaling or (1, 0), np.result_type(header.dtype, np.float32))
    with _opened(path) as stream:
        for start in range(0, header.size * header.dtype.itemsize, step):
            layout = shape, header.dtype, header.offset + start, *scaling
            data = np.asarray(ArrayProxy(stream, layout, mmap=False))
            yield data.astype(data.dtype.newbyteorder("="), copy=False)
        # gzip verifies its checksum at the end.
        if all(stream.read(_CHUNK_BYTES) for _ in range(_MAX_SURPLUS_CHUNKS + 1)):
            raise BadDataError(
                f"{path} goes on for over {_MAX_SURPLUS_CHUNKS} MB after the voxels that its "
                "header describes. Convert it again."
            )


def read_labels(path: Path | str) -> Volume:
    """Read the 3D label image at ``path`` as integers, however stored. NaN is background."""
    volume = read_volume(path)
    labels = volume.data
    if labels.ndim != 3:
        raise BadDataError(
            f"{path} has shape {labels.shape}, but a label image has one volume. "
            "Give an image with one whole number per voxel."
        )
    if labels.dtype.kind == "f":
        values = np.where(np.isnan(labels), 0, labels)
        labels = np.rint(values)
        if not np.allclose(values, labels, rtol=0, atol=0.05):
            raise BadDataError(
                f"{path} holds values that are not whole numbers, so it is not a label image. "
                "If it was resampled, do that again with nearest-neighbour interpolation."
            )
    if not np.can_cast(labels.dtype, np.int32):
        if max(float(labels.max()), -float(labels.min())) >= 2**31:
            raise BadDataError(f"{path} holds labels past the limit of 2^31 - 1. Renumber them.")
        labels = labels.astype(np.int32)
    return Volume(labels, volume.affine)


def write_volume(path: Path | str, volume: Volume) -> Path:
    """Write ``volume`` in its own type to ``path``, a .nii or .nii.gz, with reproducible bytes."""
    data = volume.data
    if data.dtype == bool:
        data = data.view(np.uint8)
    elif data.dtype == np.int64 and np.abs(data).max(initial=0) < 2**31:
        data = data.astype(np.int32)  # many tools cannot read 64-bit integers
    image = nib.Nifti1Image(data, volume.affine, dtype=data.dtype)
    image.set_sform(volume.affine, "scanner")
    image.set_qform(volume.affine, "scanner")
    if not _agree(image.get_qform(), volume.affine, data.shape):
        image.set_qform(None, "unknown")  # a qform cannot hold shear
    image.header.set_xyzt_units("mm")
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        if temporary.suffix == ".gz":
            with igzip.IGzipFile("", "wb", 1, stream, mtime=0) as compressed:
                image.to_stream(compressed)
        else:
            image.to_stream(stream)
    return Path(path)


def write_mgz(path: Path, volume: Volume) -> None:
    """Write an image in FreeSurfer's format."""
    with atomic_path(path) as temporary:
        nib.MGHImage(volume.data, volume.affine).to_filename(temporary)


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open by content, not by name, and turn every sign of damage into one error."""
    opener = igzip.open if require_file(path).startswith(_GZIP_MAGIC) else open
    try:
        with opener(path, "rb") as stream:
            yield stream
    except EOFError:
        raise BadDataError(
            f"{path} is truncated: it ends before the voxels that its header promises. "
            "Copy or convert it again."
        ) from None
    except (OSError, isal_zlib.error) as error:  # type: ignore[misc]
        raise BadDataError(f"{path} is damaged: {error}. Copy or convert it again.") from error


def _parse(path: Path, block: bytes) -> ImageHeader:
    try:
        for kind in (nib.Nifti2Header, nib.Nifti1Header):
            if kind.may_contain_header(block):
                return _from_nifti(kind(block[: kind.sizeof_hdr], check=False))
        if block.startswith(_MGH_MAGIC) and len(block) >= _MGH_HEADER_BYTES:
            return _from_mgh(block)
    except (HeaderDataError, MGHError, KeyError, ValueError, OverflowError) as error:
        raise BadDataError(f"{path} has a damaged header ({error}). Convert it again.") from error
    raise BadDataError(
        f"{path} is not a NIfTI or MGH image, or is truncated within its header. "
        "Copy or convert it again."
    )


def _from_mgh(block: bytes) -> ImageHeader:
    header = MGHHeader(block[: MGHHeader._hdrdtype.itemsize], check=False)
    oriented = block[28:30] != b"\0\0"  # goodRASFlag, which nibabel overwrites
    affine = header.get_affine().astype(float)
    return ImageHeader(
        _shape(header), affine, header.get_data_dtype(), _MGH_HEADER_BYTES, None, oriented, ()
    )


def _from_nifti(header: Any) -> ImageHeader:
    if header["magic"].item() != header.single_magic:
        raise ValueError("its voxels are in a separate .img file")
    if not 1 <= header["dim"][0] <= 7:
        raise ValueError(f"it claims {header['dim'][0]} axes")
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    shape = _shape(header)
    affine = header.get_best_affine()
    notes = []
    if header["sform_code"] and header["qform_code"] and not _qform_agrees(header, shape):
        notes.append("its qform and sform disagree; the sform was used")
    slope, intercept = header.get_slope_inter()
    return ImageHeader(
        shape=shape,
        affine=affine,
        dtype=header.get_data_dtype(),
        offset=max(header.get_data_offset(), header.single_vox_offset),
        scaling=None if slope is None or (slope, intercept) == (1, 0) else (slope, intercept),
        oriented=bool(header["sform_code"] or header["qform_code"]),
        notes=tuple(notes),
    )


def _shape(header: Any) -> tuple[int, ...]:
    shape = [int(length) for length in header.get_data_shape()] + [1, 1]
    return (*shape[:3], *(length for length in shape[3:] if length != 1))


def _qform_agrees(header: Any, shape: tuple[int, ...]) -> bool:
    try:
        return _agree(header.get_qform(), header.get_sform(), shape)
    except ValueError:  # the quaternion is not a rotation
        return False


def _agree(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Tell whether two affines put every voxel in the same place."""
    extent = np.array([*(*shape, 1, 1)[:3], 1])
    return bool(np.all(np.abs(first - second)[:3] @ extent < _SAME_PLACE_MM))


def _check_limits(path: Path, header: ImageHeader) -> None:
    if (
        min(header.shape) < 1
        or max(header.shape[:3]) > MAX_AXIS_VOXELS
        or header.volumes > MAX_VOLUMES
        or header.size > MAX_VALUES
    ):
        raise BadDataError(
            f"{path} claims a shape of {' × '.join(map(str, header.shape))}. The limits are 1 to "
            f"{MAX_AXIS_VOXELS} voxels along an axis, {MAX_VOLUMES} volumes and {MAX_VALUES:,} "
            "values. Its header is probably damaged: convert it again."
        )
    if header.dtype.kind not in "iuf":
        raise BadDataError(
            f"{path} holds values of type {header.dtype}, not real numbers. "
            "Give the magnitude image."
        )
    if not np.isfinite(header.affine).all() or np.linalg.matrix_rank(header.affine[:3, :3]) < 3:
        raise BadDataError(
            f"{path} has an affine that is singular or not finite, so its voxels have no place. "
            "Convert it again."
        )


def _is_long_enough(path: Path, stream: io.BufferedIOBase, needed: int) -> bool:
    on_disk = path.stat().st_size
    if not isinstance(stream, gzip.GzipFile):
        return on_disk >= needed
    if on_disk * _MAX_DEFLATE_RATIO < needed:
        return False
    with path.open("rb") as raw:
        raw.seek(-4, io.SEEK_END)
        recorded = int.from_bytes(raw.read(), "little")
    # A gzip file ends with its length modulo 2^32. Only where that differs (a cut file, or one
    # of several members) must the stream be run through.
    return (recorded - needed) % 2**32 <= _MAX_FOOTER_BYTES or stream.seek(needed) == needed
