"""The published objective, kept up to date voxel by voxel as fascicles come and go.

With F = Σf ν_f / ν_T the share of a voxel that is filled, S = Σf (ν_f / ν_T)·s_f the fascicles'
signal and y the measurement, a voxel's prediction and energy are

    p = (S + max(1 − F, 0)·isotropic) / max(F, 1)
    e = (1 − λ)·A0² / (K·σ²)·|y − p|² + λ·ν_T·max(F − 1, 0).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.lanes import load, store, total
from connectome_wf.selection.footprints import Footprints
from connectome_wf.selection.model import SignalModel

_SUM, _TARGET, _ISOTROPIC = range(3)
_FILL, _WEIGHT, _ENERGY = range(3)
_ONE, _ZERO = np.float32(1), np.float32(0)


class VoxelState(NamedTuple):
    """The selected fascicles' effect on every voxel.

    ``signals`` (n, 3, R) holds S, y and the isotropic signal, and ``scalars`` (n, 4) holds F, the
    weight and e. Filling a share δ with a fascicle whose signal is s changes e, to first order,
    by δ·(gradient·s + slope).
    """

    signals: np.ndarray
    scalars: np.ndarray
    gradient: np.ndarray
    slope: np.ndarray
    atoms: np.ndarray
    share_per_micron: np.float32
    overfill_cost: np.float32


def empty_state(model: SignalModel, overfill_weight: float = 0.0) -> VoxelState:
    """Make the state with no fascicle selected, for the objective's λ."""
    count, rank = model.target.shape
    signals, scalars = lanes.aligned_zeros(count, 3, rank), lanes.aligned_zeros(count, 4)
    signals[:, _TARGET], signals[:, _ISOTROPIC] = model.target, model.isotropic
    scalars[:, _WEIGHT] = (1 - overfill_weight) * model.weight
    state = VoxelState(
        signals=signals,
        scalars=scalars,
        gradient=lanes.aligned_zeros(count, rank),
        slope=np.zeros(count, np.float32),
        atoms=lanes.aligned_copy(model.atoms),
        share_per_micron=np.float32(model.fascicle_area * 1e-3 / model.voxel_volume),
        overfill_cost=np.float32(overfill_weight * model.voxel_volume),
    )
    _refresh_all(state)
    return state


def total_energy(state: VoxelState, model: SignalModel, overfill_weight: float) -> float:
    """Compute the objective E: the sum of the voxels' energies."""
    floor = (1 - overfill_weight) * model.floor.sum()
    return float(state.scalars[:, _ENERGY].sum(dtype=float) + floor)


def sums(state: VoxelState) -> tuple[np.ndarray, np.ndarray]:
    """Return the fascicles' summed signal S ``(n, R)`` and fill F ``(n,)``."""
    return state.signals[:, _SUM], np.maximum(state.scalars[:, _FILL], 0)


def sums_of(model: SignalModel, parts: Iterable[Footprints]) -> tuple[np.ndarray, np.ndarray]:
    """Sum the signal and the fill, with one tube for each of these footprints."""
    state = empty_state(model)
    for footprints in parts:
        apply_all(state, *footprints, np.ones(len(footprints.offsets) - 1, np.int8))
    return sums(state)


@inlined
def _groups(state: VoxelState) -> int:
    return state.atoms.shape[1] // lanes.WIDTH


@inlined
def _deposit(state: VoxelState, voxel: int, direction: int, share: np.float32) -> None:
    """Fill a further ``share`` of a voxel, and bring its energy and gradient up to date."""
    groups = _groups(state)
    filled = state.scalars[voxel, _FILL] + share
    empty, scale = max(_ONE - filled, _ZERO), _ONE / max(filled, _ONE)
    weight, overfilled = state.scalars[voxel, _WEIGHT], filled > _ONE
    squares, displaced = lanes.zeros(), lanes.zeros()
    for group in range(groups):
        at = 3 * groups * voxel + group
        summed = load(state.signals, at) + load(state.atoms, direction * groups + group) * share
        isotropic = load(state.signals, at + _ISOTROPIC * groups)
        predicted = (summed + isotropic * empty) * scale
        error = load(state.signals, at + _TARGET * groups) - predicted
        gradient = error * (np.float32(-2) * weight * scale)
        store(state.signals, at, summed)
        store(state.gradient, groups * voxel + group, gradient)
        squares = squares + error * error
        displaced = displaced + gradient * (predicted if overfilled else isotropic)
    overfill = state.overfill_cost * max(filled - _ONE, _ZERO)
    state.scalars[voxel, _FILL] = filled
    state.scalars[voxel, _ENERGY] = weight * total(squares) + overfill
    state.slope[voxel] = (state.overfill_cost if overfilled else _ZERO) - total(displaced)


@lean_kernel
def _refresh_all(state: VoxelState) -> None:
    for voxel in range(len(state.slope)):
        _deposit(state, voxel, 0, _ZERO)


@inlined
def apply(state: VoxelState, entries: np.ndarray, start: int, stop: int, copies: int) -> float:
    """Add ``copies`` of one footprint, or take them away; returns ΔE."""
    unit = state.share_per_micron * np.float32(copies)
    change = 0.0
    for at in range(start, stop):
        entry = entries[np.uint64(at)]
        before = state.scalars[entry.voxel, _ENERGY]
        _deposit(state, entry.voxel, entry.direction, unit * np.float32(entry.microns))
        change += state.scalars[entry.voxel, _ENERGY] - before
    return change


@inlined
def first_order(state: VoxelState, entries: np.ndarray, start: int, stop: int) -> float:
    """Compute the part of ΔE that is linear in a fascicle's volume: one short product per voxel."""
    groups = _groups(state)
    products, slopes = lanes.zeros(), _ZERO
    for at in range(start, stop):
        entry = entries[np.uint64(at)]
        length = np.float32(entry.microns)
        slopes += length * state.slope[entry.voxel]
        for group in range(groups):
            atom = load(state.atoms, entry.direction * groups + group)
            products = products + load(state.gradient, entry.voxel * groups + group) * atom * length
    return state.share_per_micron * (total(products) + slopes)


@lean_kernel
def second_order(
    state: VoxelState, entries: np.ndarray, offsets: np.ndarray, result: np.ndarray
) -> None:
    """Compute the quadratic part of each footprint's ΔE, constant while voxels have room."""
    groups = _groups(state)
    for fascicle in range(len(result)):
        squares = lanes.zeros()
        for at in range(offsets[fascicle], offsets[fascicle + 1]):
            entry = entries[np.uint64(at)]
            share = state.share_per_micron * np.float32(entry.microns)
            factor = share * share * state.scalars[entry.voxel, _WEIGHT]
            for group in range(groups):
                isotropic = load(state.signals, (3 * entry.voxel + _ISOTROPIC) * groups + group)
                contrast = load(state.atoms, entry.direction * groups + group) - isotropic
                squares = squares + contrast * contrast * factor
        result[fascicle] = total(squares)


@lean_kernel
def apply_all(
    state: VoxelState, entries: np.ndarray, offsets: np.ndarray, copies: np.ndarray
) -> None:
    """Add the given number of copies of every footprint."""
    for fascicle in range(len(copies)):
        if copies[fascicle]:
            apply(state, entries, offsets[fascicle], offsets[fascicle + 1], copies[fascicle])
