"""The search's moves (add, remove, swap), screened in parallel and committed in order.

Screening reads a frozen state and only guesses which moves will pay. Committing computes each
ΔE exactly against the live state, so E never rises, whoever did the screening.
"""

from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.random import restart, uniform
from connectome_wf.selection.energy import VoxelState, apply, first_order
from connectome_wf.selection.footprints import ENTRY

MOVE = np.dtype(
    [
        ("candidate", np.int32),
        ("copies", np.int16),  # 1 to add, -1 to remove
        ("in_swap", np.int16),  # a swap is a removal and then an addition
        ("stop", np.int32),  # where its footprint ends among the proposals' entries
        ("curvature", np.float32),
    ]
)

_MIN_GAIN = 1e-5  # float32 rounding must not pass for progress


class Batch(NamedTuple):
    """Candidates that are screened together, ordered so that neighbours are alike.

    Adding or removing one changes E by about ±margin + ``curvature``.
    """

    entries: np.ndarray
    offsets: np.ndarray
    curvature: np.ndarray
    edge: np.ndarray


class Proposals(NamedTuple):
    """The promising moves of a batch with their footprints: all that ranks need to exchange."""

    moves: np.ndarray
    entries: np.ndarray


def screen(
    state: VoxelState,
    batch: Batch,
    copies: np.ndarray,
    allowed: np.ndarray,
    key: np.uint64,
) -> Proposals:
    """Propose the moves that are expected to lower the energy, in an order drawn from ``key``."""
    picks = np.empty((len(copies), 3), np.int32)
    count, size = _screen(state, batch, copies, allowed, picks)
    proposals = Proposals(np.empty(2 * count, MOVE), np.empty(size, ENTRY))
    used = _gather(batch, picks[:count], key, np.empty(1, np.uint64), proposals)
    return Proposals(proposals.moves[:used], proposals.entries)


@lean_kernel
def _screen(
    state: VoxelState,
    batch: Batch,
    copies: np.ndarray,
    allowed: np.ndarray,
    picks: np.ndarray,
) -> tuple[int, int]:
    """Fill ``picks`` with (candidate, copies, the candidate that it replaces or -1)."""
    count, size = 0, 0
    partner, partner_margin = -1, 0.0
    for candidate in range(len(copies)):
        start, stop = batch.offsets[candidate], batch.offsets[candidate + 1]
        if not allowed[candidate] or start == stop:
            continue
        edge, curvature, held = batch.edge[candidate], batch.curvature[candidate], copies[candidate]
        margin = first_order(state, batch.entries, start, stop)
        if not held and margin < -curvature:
            change, replaced = 1, -1
        elif held and margin > curvature:
            change, replaced = -1, -1
        elif (
            not held
            and partner >= 0
            and batch.edge[partner] == edge
            and _swap_is_promising(margin - partner_margin, curvature, batch.curvature[partner])
        ):
            change, replaced, partner = 1, partner, -1
            size += batch.offsets[replaced + 1] - batch.offsets[replaced]
        else:
            if held:
                partner, partner_margin = candidate, margin
            continue
        picks[count, 0], picks[count, 1], picks[count, 2] = candidate, change, replaced
        count += 1
        size += stop - start
    return count, size


@inlined
def _swap_is_promising(margin: float, curvature: float, other_curvature: float) -> bool:
    """Tell whether a swap would pay if the two fascicles overlapped by half."""
    return margin + 0.5 * (curvature + other_curvature) < 0


@lean_kernel
def _gather(
    batch: Batch, picks: np.ndarray, key: np.uint64, stream: np.ndarray, proposals: Proposals
) -> int:
    restart(stream, key, 0)
    used, stop = 0, 0
    for remaining in range(len(picks), 0, -1):
        drawn = int(uniform(stream) * remaining)
        chosen, change, replaced = picks[drawn, 0], picks[drawn, 1], picks[drawn, 2]
        for column in range(3):
            picks[drawn, column] = picks[remaining - 1, column]
        for half in range(replaced < 0, 2):
            candidate = chosen if half else replaced
            for at in range(batch.offsets[candidate], batch.offsets[candidate + 1]):
                proposals.entries[np.uint64(stop)] = batch.entries[np.uint64(at)]
                stop += 1
            move = proposals.moves[used]
            move.candidate, move.copies, move.in_swap = (
                candidate,
                change if half else -1,
                replaced >= 0,
            )
            move.stop, move.curvature = stop, batch.curvature[candidate]
            used += 1
    return used


@inlined
def _try_change(state: VoxelState, entries: np.ndarray, start: int, move: Any) -> tuple[int, float]:
    """Add or remove a fascicle, if that lowers E. Returns the change in its copies, and ΔE."""
    stop, copies = np.int64(move.stop), np.int64(move.copies)
    if copies * first_order(state, entries, start, stop) + move.curvature >= 0:
        return 0, 0.0
    # The estimate errs only where a voxel fills up, so moving first and undoing at need is cheaper.
    change = apply(state, entries, start, stop, copies)
    if not change < -_MIN_GAIN:
        apply(state, entries, start, stop, -copies)
        return 0, 0.0
    return int(copies), change


@inlined
def _try_swap(state: VoxelState, entries: np.ndarray, start: int, old: Any, new: Any) -> float:
    """Replace a fascicle by another of its edge, if that lowers E. Returns ΔE."""
    middle, stop = np.int64(old.stop), np.int64(new.stop)
    change = 0.0
    margin = first_order(state, entries, middle, stop) - first_order(state, entries, start, middle)
    if not _swap_is_promising(margin, new.curvature, old.curvature):
        return 0.0
    for sign in range(1, -2, -2):  # the second pass undoes the first
        change += apply(state, entries, start, middle, -sign)
        change += apply(state, entries, middle, stop, sign)
        if sign > 0 and change < -_MIN_GAIN:
            return change
    return 0.0


@lean_kernel
def commit(state: VoxelState, proposals: Proposals, changes: np.ndarray) -> float:
    """Make the moves that lower E now. Returns ΔE, and each move's copies in ``changes``."""
    moves, entries = proposals
    descent, start, at = 0.0, 0, 0
    while at < len(moves):
        if moves[at].in_swap:
            change = _try_swap(state, entries, start, moves[at], moves[at + 1])
            changes[at], changes[at + 1] = (-1, 1) if change else (0, 0)
            at += 1
        else:
            changes[at], change = _try_change(state, entries, start, moves[at])
        descent += change
        start = int(moves[at].stop)
        at += 1
    return descent
