"""Per-voxel orientation data, laid out for interpolation inside kernels."""

import math
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import inlined
from connectome_wf.core.random import uniform
from connectome_wf.core.vectors import Vector


class Field(NamedTuple):
    """Voxel (i, j, k) holds ``rows[row_of[i + 1, j + 1, k + 1]]``; row 0 is all zeros.

    ``row_of`` has a border of one voxel, so interpolation needs no special case at the edge.
    """

    row_of: np.ndarray
    rows: np.ndarray
    world_to_voxel: np.ndarray


def pack_field(values: np.ndarray, mask: np.ndarray, affine: np.ndarray) -> Field:
    """Make a field of ``(n, m)`` values, m ≤ 16, that belong to the n voxels of ``mask``."""
    index = np.zeros(mask.shape, np.int32)
    index[mask] = np.arange(1, len(values) + 1)
    rows = lanes.aligned_zeros(len(values) + 1, lanes.WIDTH)
    rows[1:, : values.shape[1]] = values
    return Field(np.pad(index, 1, mode="edge"), rows, np.ascontiguousarray(np.linalg.inv(affine)))


@inlined
def in_view(field: Field, voxel: Vector) -> bool:
    """Tell whether voxel coordinates lie inside the image."""
    x, y, z = field.row_of.shape
    return -0.5 <= voxel[0] < x - 2.5 and -0.5 <= voxel[1] < y - 2.5 and -0.5 <= voxel[2] < z - 2.5


@inlined
def _axis(coordinate: float, size: int) -> tuple[np.uint64, np.float32]:
    shifted = coordinate + 1.0
    clamped = min(shifted, size - 1.001) if shifted > 0.0 else 0.0  # NaN lands on 0
    lower = math.floor(clamped)
    return np.uint64(lower), np.float32(clamped - lower)


@inlined
def cell(field: Field, voxel: Vector) -> Any:
    """Find the lower corner and the offset within the cell, along each axis."""
    x, y, z = field.row_of.shape
    return _axis(voxel[0], x), _axis(voxel[1], y), _axis(voxel[2], z)


@inlined
def corner(field: Field, around: Any, number: int) -> tuple[np.int32, np.float32]:
    """Find the row and trilinear weight of one of a cell's eight corners."""
    (i, u), (j, v), (k, w) = around
    a, b, c = np.uint64(number >> 2), np.uint64(number >> 1 & 1), np.uint64(number & 1)
    one = np.float32(1)
    weight = (u if a else one - u) * (v if b else one - v) * (w if c else one - w)
    return field.row_of[i + a, j + b, k + c], weight


@inlined
def prefetch_rows(field: Field, voxel: Vector) -> None:
    """Ask for the rows around a point to be brought into the cache."""
    around = cell(field, voxel)
    for number in range(8):
        lanes.prefetch(field.rows, corner(field, around, number)[0])


@inlined
def interpolate(field: Field, voxel: Vector) -> Any:
    """Interpolate the rows around a point trilinearly."""
    around = cell(field, voxel)
    mean = lanes.zeros()
    for number in range(8):
        row, weight = corner(field, around, number)
        mean = mean + lanes.load(field.rows, row) * weight
    return mean


@inlined
def draw_row(field: Field, voxel: Vector, stream: np.ndarray) -> Any:
    """Draw one of the rows around a point, with its trilinear weight."""
    (i, u), (j, v), (k, w) = cell(field, voxel)
    a, b, c = uniform(stream) < u, uniform(stream) < v, uniform(stream) < w
    return lanes.load(
        field.rows, field.row_of[i + np.uint64(a), j + np.uint64(b), k + np.uint64(c)]
    )
