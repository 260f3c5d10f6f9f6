"""A fascicle reduced to what the objective needs: (voxel, direction, length) per voxel crossed."""

import math
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.ragged import take_rows
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.vectors import Vector, dot, moved, row, set_row, transformed

ENTRY = np.dtype([("voxel", np.uint32), ("direction", np.uint16), ("microns", np.uint16)])

_BINS_PER_SIDE = 24


class Footprints(NamedTuple):
    """Fascicle f crosses ``entries[offsets[f]:offsets[f + 1]]``, each voxel at most once."""

    entries: np.ndarray
    offsets: np.ndarray


class VoxelIndex(NamedTuple):
    """``rows`` (X, Y, Z) numbers the voxels that count from 0, and holds -1 elsewhere."""

    rows: np.ndarray
    world_to_voxel: np.ndarray
    size: int

    @classmethod
    def of(cls, mask: np.ndarray, affine: np.ndarray) -> "VoxelIndex":
        rows = np.full(mask.shape, -1, np.int32)
        rows[mask] = np.arange(count := np.count_nonzero(mask))
        return cls(rows, np.ascontiguousarray(np.linalg.inv(affine)), int(count))


def bin_directions() -> np.ndarray:
    """Make each direction bin's unit axis: a grid on three faces of a cube, under 5° apart."""
    centres = (np.arange(_BINS_PER_SIDE) + 0.5) * 2 / _BINS_PER_SIDE - 1
    a, b = np.meshgrid(centres, centres, indexing="ij")
    face = np.stack([np.ones_like(a), a, b], axis=-1).reshape(-1, 3)
    axes = np.concatenate([np.roll(face, shift, axis=1) for shift in range(3)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def trace_footprints(streamlines: Streamlines, index: VoxelIndex) -> Footprints:
    """Cut streamlines exactly at voxel faces. Parts outside the indexed voxels are left out."""
    points = np.require(streamlines.points, np.float32, ["C", "W"])
    offsets = np.zeros(len(streamlines) + 1, np.int64)
    capacity = 3 * len(points) + 64
    while True:
        entries = np.empty(capacity, ENTRY)
        scratch = np.empty((min(capacity, index.size + 1), 4))
        slots = np.full(index.size, -1, np.int64)
        if _trace(points, streamlines.offsets, index, entries, offsets, scratch, slots):
            return Footprints(entries[: offsets[-1]], offsets)
        capacity *= 4


def take_footprints(footprints: Footprints, rows: np.ndarray) -> Footprints:
    """Take the footprints at these indices, or where this mask is true."""
    return Footprints(*take_rows(footprints.entries, footprints.offsets, rows))


@inlined
def _direction_bin(v: Vector) -> int:
    x, y, z = v
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        face, major, a, b = 0, x, y, z
    elif abs(y) >= abs(z):
        face, major, a, b = 1, y, z, x
    else:
        face, major, a, b = 2, z, x, y
    half = _BINS_PER_SIDE / 2
    scale = (half - 1e-6) / major
    return (face * _BINS_PER_SIDE + int(a * scale + half)) * _BINS_PER_SIDE + int(b * scale + half)


@inlined
def _crossing(start: float, change: float, voxel: int) -> tuple[float, float, int]:
    """Find when a segment first meets a face of one axis, the time between faces, and its sign."""
    period = 1 / max(abs(change), 1e-12)
    way = 1 if change > 0 else -1
    return (0.5 - way * (start - voxel)) * period, period, way


@lean_kernel
def _trace(
    points: np.ndarray,
    starts: np.ndarray,
    index: VoxelIndex,
    entries: np.ndarray,
    offsets: np.ndarray,
    sums: np.ndarray,
    slots: np.ndarray,
) -> bool:
    """Walk each segment through the grid (Amanatides and Woo 1987); false if out of room.

    ``sums`` gathers the fascicle's summed tangent and length in each voxel, and ``slots`` says
    which entry last took a voxel, so that a second visit joins the first.
    """
    nx, ny, nz = index.rows.shape
    reach = 2.0 * (nx + ny + nz)
    end = 0
    for fascicle in range(len(starts) - 1):
        first = end
        for point in range(starts[fascicle], starts[fascicle + 1] - 1):
            tangent = moved(row(points, point + 1), row(points, point), -1.0)
            a = transformed(index.world_to_voxel, row(points, point))
            b = transformed(index.world_to_voxel, row(points, point + 1))
            length = math.sqrt(dot(tangent, tangent))
            if not (length > 0 and dot(a, a) + dot(b, b) < reach * reach):  # also NaN
                continue
            i, j, k = math.floor(a[0] + 0.5), math.floor(a[1] + 0.5), math.floor(a[2] + 0.5)
            ti, di, si = _crossing(a[0], b[0] - a[0], i)
            tj, dj, sj = _crossing(a[1], b[1] - a[1], j)
            tk, dk, sk = _crossing(a[2], b[2] - a[2], k)
            done = 0.0
            while done < 1.0:
                until = min(min(ti, tj), min(tk, 1.0))
                inside = (0 <= i < nx) & (0 <= j < ny) & (0 <= k < nz)
                voxel = index.rows[np.uint64(i), np.uint64(j), np.uint64(k)] if inside else -1
                if voxel >= 0 and until > done:
                    if slots[voxel] < first:
                        if end == len(entries):
                            return False
                        slots[voxel], entries[end].voxel = end, voxel
                        set_row(sums, end - first, (0.0, 0.0, 0.0))
                        sums[end - first, 3] = 0.0
                        end += 1
                    slot = np.uint64(slots[voxel] - first)
                    so_far = row(sums, slot)
                    share = math.copysign(until - done, dot(so_far, tangent))
                    set_row(sums, slot, moved(so_far, tangent, share))
                    sums[slot, 3] += (until - done) * length
                crossed_i, crossed_j, crossed_k = ti <= until, tj <= until, tk <= until
                i, ti = i + si * crossed_i, ti + di * crossed_i
                j, tj = j + sj * crossed_j, tj + dj * crossed_j
                k, tk = k + sk * crossed_k, tk + dk * crossed_k
                done = until
        for entry in range(first, end):
            entries[entry].direction = _direction_bin(row(sums, entry - first))
            entries[entry].microns = min(int(sums[entry - first, 3] * 1000 + 0.5), 65535)
        offsets[fascicle + 1] = end
    return True
