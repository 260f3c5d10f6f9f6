"""The kernels that weigh candidates and add up their signal in each voxel.

A voxel's row has 15 components of signal, and last the share of it that is filled. Sums are whole
numbers, so they do not depend on which thread or rank added what, nor in what order.
"""

import math
from typing import NamedTuple

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import inlined, lean_kernel

FILL = lanes.WIDTH - 1
PER_VOXEL = 2.0**21
"""A full voxel in a sum of signals. An int32 has room for a thousand."""
PER_TUBE = 2.0**24
"""One tube in a sum of weights."""

_MOST_EXPONENT = 30.0  # keeps exp() finite
_PREFETCH_DISTANCE = 64  # entries, about one candidate: time enough for memory to answer
_GOLDEN = 0.6180339887498949


class ReducedChunk(NamedTuple):
    """Candidates' footprints, lengths (mm), prior weights, edges and ``(n, 2)`` end patches."""

    entries: np.ndarray
    offsets: np.ndarray
    length: np.ndarray
    prior: np.ndarray
    edge: np.ndarray
    patches: np.ndarray


class Sums(NamedTuple):
    """What weighted candidates add up to: in each voxel, patch of cortex and edge (times mm)."""

    voxels: np.ndarray
    ends: np.ndarray
    edges: np.ndarray


class Weighting(NamedTuple):
    """A weight, in tubes, is prior · ``edge_factor`` · exp(multipliers along it / its length).

    ``voxel`` has a row of multipliers for each voxel, and ``patch`` one for each patch, in mm.
    The length that divides a patch's is at least ``least_length``.
    """

    voxel: np.ndarray
    patch: np.ndarray
    edge_factor: np.ndarray
    least_length: float
    most: float


class Tube(NamedTuple):
    """One tube's row for each direction, and the ``PER_VOXEL`` units that a micron of it fills."""

    atoms: np.ndarray
    per_micron: float


@inlined
def _deposit(chunk: ReducedChunk, fascicle: int, weight: float, tube: Tube, sums: Sums) -> None:
    # Rounding at another point for each fascicle leaves no bias, however small the weights are.
    turns = chunk.length[fascicle] * (1000 * _GOLDEN)
    dither = np.float32(turns - math.floor(turns))
    units = np.float32(weight * tube.per_micron)
    for at in range(chunk.offsets[fascicle], chunk.offsets[fascicle + 1]):
        entry = chunk.entries[np.uint64(at)]
        added = lanes.load(tube.atoms, entry.direction) * (units * np.float32(entry.microns))
        lanes.add_floor(sums.voxels, entry.voxel, added + dither)
    for side in range(2):
        sums.ends[chunk.patches[fascicle, side]] += np.int64(weight * PER_TUBE)
    sums.edges[chunk.edge[fascicle]] += np.int64(weight * PER_TUBE * chunk.length[fascicle])


@lean_kernel
def add_given(chunk: ReducedChunk, weights: np.ndarray, tube: Tube, sums: Sums) -> None:
    """Add the candidates with these weights, in tubes."""
    for fascicle in range(len(weights)):
        if weights[fascicle]:
            _deposit(chunk, fascicle, weights[fascicle], tube, sums)


@lean_kernel
def add_copies(
    chunk: ReducedChunk, added: np.ndarray, copies: np.ndarray, tube: Tube, sums: Sums
) -> None:
    """Add the tubes by which ``copies`` differ from those ``added`` so far, which then follow."""
    for fascicle in range(len(copies)):
        if copies[fascicle] != added[fascicle]:
            _deposit(chunk, fascicle, np.float32(copies[fascicle] - added[fascicle]), tube, sums)
            added[fascicle] = copies[fascicle]


@lean_kernel
def add_weighted(
    chunk: ReducedChunk, weighting: Weighting, tube: Tube, sums: Sums, weights: np.ndarray
) -> None:
    """Work out each candidate's weight, into ``weights``, and add it."""
    for fascicle in range(len(weights)):
        along = lanes.zeros()
        for at in range(chunk.offsets[fascicle], chunk.offsets[fascicle + 1]):
            entry = chunk.entries[np.uint64(at)]
            later = chunk.entries[np.uint64(min(at + _PREFETCH_DISTANCE, len(chunk.entries) - 1))]
            lanes.prefetch(weighting.voxel, later.voxel)
            lanes.prefetch(sums.voxels, later.voxel)
            atom = lanes.load(tube.atoms, entry.direction) * np.float32(entry.microns)
            along = along + lanes.load(weighting.voxel, entry.voxel) * atom
        length = chunk.length[fascicle]
        ends = weighting.patch[chunk.patches[fascicle, 0]]
        ends += weighting.patch[chunk.patches[fascicle, 1]]
        exponent = 1e-3 * lanes.total(along) / length + ends / max(length, weighting.least_length)
        prior = chunk.prior[fascicle] * weighting.edge_factor[chunk.edge[fascicle]]
        weights[fascicle] = min(prior * math.exp(min(exponent, _MOST_EXPONENT)), weighting.most)
        _deposit(chunk, fascicle, weights[fascicle], tube, sums)


@lean_kernel
def measure_lengths(entries: np.ndarray, offsets: np.ndarray, length: np.ndarray) -> None:
    """Measure each footprint's length, in mm."""
    for fascicle in range(len(length)):
        microns = 0
        for at in range(offsets[fascicle], offsets[fascicle + 1]):
            microns += entries[np.uint64(at)].microns
        length[fascicle] = 1e-3 * microns


@lean_kernel
def largest_along(chunk: ReducedChunk, values: np.ndarray, largest: np.ndarray) -> None:
    """Find the largest of the voxels' non-negative ``values`` along each candidate.

    Where ``largest`` is 0 it stays so: a tube that is clear of overfilled voxels remains clear.
    """
    for fascicle in range(len(largest)):
        if not largest[fascicle]:
            continue
        most = np.float32(0)
        for at in range(chunk.offsets[fascicle], chunk.offsets[fascicle + 1]):
            most = max(most, values[chunk.entries[np.uint64(at)].voxel])
        largest[fascicle] = most
