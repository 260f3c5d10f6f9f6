"""A dilated 3 by 3 by 3 convolution over the voxels of a region, followed by an ELU.

Winograd's transform F(4, 3) (Lavin and Gray 2016), along all three axes, gives a tile of 64 voxels
from 216 products for each pair of channels, where the definition takes 1728.
"""

import numpy as np

from connectome_wf.core.compiled import blocks, inlined, lean_kernel, thread_map
from connectome_wf.core.lanes import (
    WIDTH,
    aligned_copy,
    aligned_zeros,
    load,
    positive_part,
    prefetch,
    store,
    zeros,
)

ROW = 2 * WIDTH
"""A voxel's channels, padded to whole vectors."""

EMPTY_SPACE, FIRST_VOXEL = 0, 1
"""Rows of the features. The first stands for every voxel outside the region."""

_TILE, _SPAN = 4, 6  # voxels along an edge: those that are computed, and those that are read
_POINTS = _SPAN**3
_PITCH = 2 * _POINTS + 2  # vectors from one tile to the next, so that they differ in cache set
_TOGETHER = 6  # tiles whose sums fit in AVX2's registers
_BLOCK = 40 * _TOGETHER
_KERNEL_TRANSFORM = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)


def convolve(
    weights: np.ndarray,
    bias: np.ndarray,
    dilation: int,
    rows: np.ndarray,
    features: np.ndarray,
    out: np.ndarray,
    threads: int = 1,
) -> None:
    """Fill ``out`` with a layer's answer to ``features``, both ``(rows, ROW)`` float32.

    ``weights`` are ``(3, 3, 3, inputs, outputs)``, and ``rows`` holds each voxel's row.
    """
    weights = np.pad(weights, [(0, 0)] * 4 + [(0, ROW - len(bias))])
    bias = aligned_copy(np.pad(bias, (0, ROW - len(bias))))
    empty = bias + features[EMPTY_SPACE, : weights.shape[3]] @ weights.sum(axis=(0, 1, 2))
    out[EMPTY_SPACE] = np.maximum(empty, np.expm1(np.minimum(empty, 0)))
    spread = np.einsum("ai,bj,ck,ijkmn->abcmn", *[_KERNEL_TRANSFORM] * 3, weights, optimize=True)
    spread = aligned_copy(spread.reshape(_POINTS, -1, 2, WIDTH).swapaxes(1, 2))
    corners = _corners(rows >= FIRST_VOXEL, dilation)

    def work(piece: tuple[int, int]) -> None:
        some, tiles = corners[slice(*piece)], aligned_zeros(_TOGETHER * _PITCH * WIDTH)
        sources = np.zeros((len(some) + 2 * _TOGETHER, _POINTS), np.int32)
        _find_rows(rows, some, dilation, sources)
        _convolve(spread, bias, features, sources, len(some), tiles, out)

    thread_map(work, blocks(len(corners), _BLOCK), threads)


def _corners(region: np.ndarray, dilation: int) -> np.ndarray:
    """Find the first voxel of each tile that meets the region; its voxels are a dilation apart."""
    edge = _TILE * dilation
    ends = [np.flatnonzero(region.any(axis=others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]
    met = region[tuple(slice(first, last + 1) for first, last in ends)]
    met = np.pad(met, [(0, -length % edge) for length in met.shape])
    for axis in range(3):
        before, after = met.shape[: 2 * axis], met.shape[2 * axis + 1 :]
        met = met.reshape(*before, -1, _TILE, dilation, *after).max(axis=2 * axis + 1)
    found = np.argwhere(met.transpose(0, 2, 4, 1, 3, 5))
    return np.ascontiguousarray(edge * found[:, :3] + found[:, 3:] + np.array(ends)[:, 0])


@lean_kernel
def _find_rows(rows: np.ndarray, corners: np.ndarray, dilation: int, found: np.ndarray) -> None:
    for tile in range(len(corners)):
        for line in range(_SPAN**2):
            x = corners[tile, 0] + dilation * (line // _SPAN - 1)
            y = corners[tile, 1] + dilation * (line % _SPAN - 1)
            if 0 <= x < rows.shape[0] and 0 <= y < rows.shape[1]:
                for k in range(_SPAN):
                    z = corners[tile, 2] + dilation * (k - 1)
                    if 0 <= z < rows.shape[2]:
                        found[tile, line * _SPAN + k] = rows[x, y, z]


@lean_kernel
def _convolve(
    weights: np.ndarray,
    bias: np.ndarray,
    features: np.ndarray,
    sources: np.ndarray,
    count: int,
    tiles: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, count, _TOGETHER):
        for tile in range(_TOGETHER):
            _spread_tile(features, sources[first + tile], tiles, tile * _PITCH + 2)
        for point in range(_POINTS):
            for tile in range(_TOGETHER):  # the next tiles arrive while these are multiplied
                row = sources[first + _TOGETHER + tile, point]
                prefetch(features, 2 * row)
                prefetch(features, 2 * row + 1)
            _multiply(weights, tiles, point)
        for tile in range(_TOGETHER):
            _gather_tile(tiles, tile * _PITCH, bias, sources[first + tile], out)


@inlined
def _spread_tile(features: np.ndarray, sources: np.ndarray, tile: np.ndarray, at: int) -> None:
    for i in range(_SPAN):
        for line in range(_SPAN * i, _SPAN * (i + 1)):
            r = sources[_SPAN * line :]
            for half in range(2):
                places = 2 * r[0], 2 * r[1], 2 * r[2], 2 * r[3], 2 * r[4], 2 * r[5]
                _spread_line(features, half, places, tile, at + 12 * line + half, 2)
        for line in range(at + 72 * i, at + 72 * i + 12):
            _spread_line(tile, line, (0, 12, 24, 36, 48, 60), tile, line, 12)
    for line in range(at, at + 72):
        _spread_line(tile, line, (0, 72, 144, 216, 288, 360), tile, line, 72)


@inlined
def _spread_line(
    source: np.ndarray, start: int, places: tuple[int, ...], tile: np.ndarray, at: int, step: int
) -> None:
    b, d = load(source, start + places[1]), load(source, start + places[3])
    c, e = load(source, start + places[2]), load(source, start + places[4])
    store(tile, at, e + (load(source, start + places[0]) * 4 - c * 5))
    store(tile, at + 5 * step, load(source, start + places[5]) + (b * 4 - d * 5))
    even, odd = e - c * 4, d - b * 4
    store(tile, at + step, even + odd)
    store(tile, at + 2 * step, even - odd)
    even, odd = e - c, d - b
    store(tile, at + 3 * step, even + odd * 2)
    store(tile, at + 4 * step, even - odd * 2)


@inlined
def _multiply(weights: np.ndarray, tiles: np.ndarray, point: int) -> None:
    """Multiply tiles by the weights. Each point's sums take the place of the point before it."""
    inputs, apart = weights.shape[2], np.uint64(_PITCH * WIDTH)
    for vector in range(2 * point, 2 * point + 2):
        a = b = c = d = e = f = zeros()
        for channel in range(inputs):
            weight = load(weights, vector * inputs + channel)
            at = np.uint64((point + 1) * ROW + channel)
            a = a + weight * tiles[at]
            b = b + weight * tiles[at + apart]
            c = c + weight * tiles[at + apart * np.uint64(2)]
            d = d + weight * tiles[at + apart * np.uint64(3)]
            e = e + weight * tiles[at + apart * np.uint64(4)]
            f = f + weight * tiles[at + apart * np.uint64(5)]
        store(tiles, vector, a)
        store(tiles, vector + _PITCH, b)
        store(tiles, vector + 2 * _PITCH, c)
        store(tiles, vector + 3 * _PITCH, d)
        store(tiles, vector + 4 * _PITCH, e)
        store(tiles, vector + 5 * _PITCH, f)


@inlined
def _gather_tile(
    tile: np.ndarray, at: int, bias: np.ndarray, sources: np.ndarray, out: np.ndarray
) -> None:
    for line in range(72):
        _gather_line(tile, at + line, 72)
    for i in range(_TILE):
        for line in range(12):
            _gather_line(tile, at + 72 * i + line, 12)
        for j in range(_TILE):
            for half in range(2):
                _gather_line(tile, at + 72 * i + 12 * j + half, 2)
            for point in range(36 * i + 6 * j, 36 * i + 6 * j + _TILE):
                row = sources[point + 36 + 6 + 1]
                if row >= FIRST_VOXEL:
                    for half in range(2):
                        value = load(tile, at + 2 * point + half) + load(bias, half)
                        store(out, 2 * row + half, _elu(value))


@inlined
def _gather_line(tile: np.ndarray, at: int, step: int) -> None:
    b, c = load(tile, at + step), load(tile, at + 2 * step)
    d, e = load(tile, at + 3 * step), load(tile, at + 4 * step)
    near, far, near_odd, far_odd = b + c, d + e, b - c, d - e
    store(tile, at, load(tile, at) + near + far)
    store(tile, at + step, near_odd + far_odd * 2)
    store(tile, at + 2 * step, near + far * 4)
    store(tile, at + 3 * step, near_odd + far_odd * 8 + load(tile, at + 5 * step))


@inlined
def _elu(value):  # type: ignore[no-untyped-def]  # lanes have no Python type
    """Apply the ELU, with eˣ as the 16th power of its Taylor series at x / 16 (good to 10⁻⁵)."""
    above = positive_part(value)
    x = positive_part((value - above) * (1 / 16) + 1) - 1
    power = (((x * (1 / 24) + 1 / 6) * x + 1 / 2) * x + 1) * x + 1
    power = power * power
    power = power * power
    power = power * power
    return above + (power * power - 1)
