"""The loaded scan as stages hand it on: only the voxels in and around the brain.

A ``.voxels`` file is a line of JSON, a bit for each voxel of the grid that says whether it is
stored, and then those voxels of one volume after another.
"""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.images import ImageHeader, read_header, read_volume

SUFFIX = ".voxels"
_FORMAT = 1
_LONGEST_HEADER = 4096
_NEAR_BRAIN_MM3 = 2.4e6  # heuristic: an adult's mask with its margin


@dataclass(frozen=True)
class SeriesSize:
    """A scan's size, for estimates of memory. ``open_series`` keeps ``held_gb`` in memory."""

    grid_voxels: int
    stored_voxels: int
    volumes: int
    value_bytes: int
    voxel_volume: float
    held_gb: float

    @property
    def near_brain(self) -> int:
        """About how many voxels lie in and around the brain."""
        if self.stored_voxels < self.grid_voxels:
            return self.stored_voxels
        return min(self.grid_voxels, round(_NEAR_BRAIN_MM3 / self.voxel_volume))

    def grid_gb(self, bytes_per_voxel: float) -> float:
        """Compute the size of arrays over the whole grid."""
        return self.grid_voxels * bytes_per_voxel / 2**30

    def brain_gb(self, bytes_per_voxel: float) -> float:
        """Compute the size of arrays over the voxels in and around the brain."""
        return self.near_brain * bytes_per_voxel / 2**30


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    affine: np.ndarray
    dtype: np.dtype
    volumes: int
    voxels: int
    bits_at: int
    values_at: int


def write_series(path: Path, volumes: Iterable[np.ndarray], count: int, kept: Volume) -> Path:
    """Store the voxels in the mask ``kept`` of ``count`` 3D arrays, in the first one's type."""
    where = np.ravel_multi_index(np.nonzero(kept.data), kept.shape, order="F")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for index, volume in enumerate(volumes):
            if not index:
                dtype = volume.dtype
                header = {
                    "format": _FORMAT,
                    "shape": kept.shape,
                    # As a NIfTI header rounds it, so that it is that of the maps beside it.
                    "affine": kept.affine.astype(np.float32).tolist(),
                    "dtype": dtype.str,
                    "volumes": count,
                    "voxels": len(where),
                }
                file.write(json.dumps(header).encode() + b"\n" + np.packbits(kept.data).tobytes())
            file.write(volume.ravel("F").take(where).astype(dtype, copy=False).data)
    return path


def open_series(path: Path | str) -> Series:
    """Open a ``.voxels`` file, which stays on disk, or any 4D image, which is read whole."""
    path = Path(path)
    if path.suffix != SUFFIX:
        return Series.of(read_volume(path))
    header = _read_header(path)
    bits = np.fromfile(path, np.uint8, header.values_at - header.bits_at, offset=header.bits_at)
    stored = np.unpackbits(bits, count=math.prod(header.shape)).view(bool).reshape(header.shape)
    positions = np.full(header.shape, -1, np.int32)
    positions[stored] = np.arange(header.voxels, dtype=np.int32)

    # Not a memory map: the pages that a map has touched count as the process's memory.
    def fetch(volumes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        first = int(wanted.min())
        within = wanted.astype(np.intp) - first
        span = np.empty(int(within.max()) + 1, header.dtype)
        values = np.empty((len(volumes), len(wanted)), header.dtype)
        starts = header.values_at + (volumes * header.voxels + first) * span.itemsize
        with path.open("rb", buffering=0) as file:
            for row, start in zip(values, starts.tolist(), strict=True):
                if os.preadv(file.fileno(), [span.data], start) != span.nbytes:
                    raise _damaged(path)
                span.take(within, out=row, mode="clip")  # the mode that needs no buffer
        return values

    return Series(Volume(positions, header.affine), header.volumes, fetch)


def series_size(path: Path | str) -> SeriesSize:
    """Read the size of what ``open_series`` would open, from its header alone."""
    if Path(path).suffix == SUFFIX:
        header = _read_header(Path(path))
        grid, voxel = math.prod(header.shape), abs(np.linalg.det(header.affine))
        stored = header.voxels, header.volumes, header.dtype.itemsize
        return SeriesSize(grid, *stored, voxel, held_gb=4 * grid / 2**30)
    return image_size(read_header(path))


def image_size(image: ImageHeader) -> SeriesSize:
    """Compute the size of a 4D image that is read whole."""
    grid, voxel = math.prod(image.shape[:3]), abs(np.linalg.det(image.affine))
    held_bytes = image.size * (image.dtype.itemsize + 4 * bool(image.scaling))
    return SeriesSize(grid, grid, image.volumes, image.value_bytes, voxel, held_bytes / 2**30)


def expected_size(image: ImageHeader, length_scale: float = 1.0) -> SeriesSize:
    """Predict an image's size as a ``.voxels`` file. A human's ``length_scale`` is 1."""
    size = image_size(image)
    stored = min(size.grid_voxels, round(_NEAR_BRAIN_MM3 * length_scale**3 / size.voxel_volume))
    return replace(size, stored_voxels=stored, held_gb=4 * size.grid_voxels / 2**30)


def _read_header(path: Path) -> _Header:
    require_file(path)
    with path.open("rb") as file:
        line = file.readline(_LONGEST_HEADER)
    try:
        fields = json.loads(line)
        if fields["format"] > _FORMAT:
            raise BadDataError(f"{path} was written by a later release. Upgrade connectome-wf.")
        shape, dtype = tuple(fields["shape"]), np.dtype(fields["dtype"])
        header = _Header(
            shape=shape,
            affine=np.array(fields["affine"], float),
            dtype=dtype,
            volumes=fields["volumes"],
            voxels=fields["voxels"],
            bits_at=len(line),
            values_at=len(line) + math.ceil(math.prod(shape) / 8),
        )
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if path.stat().st_size != header.values_at + header.volumes * header.voxels * dtype.itemsize:
        raise _damaged(path)
    return header


def _damaged(path: Path) -> BadDataError:
    return BadDataError(f"{path} is truncated or damaged. Delete it, and run again.")
