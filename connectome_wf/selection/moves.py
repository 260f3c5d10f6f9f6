"""The search's moves (add, remove, swap), screened in parallel and committed in order.

Screening reads a frozen state and only guesses which moves will pay. Committing computes each
ΔE exactly against the live state, so E never rises, whoever did the screening.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.random import restart, uniform
from connectome_wf.selection.energy import VoxelState, apply, first_order
from connectome_wf.selection.footprints import ENTRY

MOVE = np.dtype(
    [
        ("candidate", np.int32),
        ("copies", np.int16),  # the most to add, or if negative to remove
        ("in_swap", np.int16),  # a swap is a removal and then an addition
        ("edge", np.int32),
        ("stop", np.int32),  # where its footprint ends among the proposals' entries
        ("cost", np.float32),
        ("curvature", np.float32),
    ]
)

_MIN_GAIN = 1e-5  # float32 rounding must not pass for progress
_FIRST_STEP = 2


class Batch(NamedTuple):
    """Candidates that are screened together, ordered so that neighbours are alike.

    k copies of one change E by about k·margin + k²·``curvature``.
    """

    entries: np.ndarray
    offsets: np.ndarray
    curvature: np.ndarray
    cost: np.ndarray
    edge: np.ndarray


class Priors(NamedTuple):
    """Besides each copy's own cost, E gains ``edge_weight``·log(1 + n/n0) per edge.

    ``edge_counts`` is each edge's n, and ``edge_scale`` is n0.
    """

    edge_weight: float
    edge_scale: float
    edge_counts: np.ndarray


class Proposals(NamedTuple):
    """The promising moves of a batch with their footprints: all that ranks need to exchange."""

    moves: np.ndarray
    entries: np.ndarray


def screen(
    state: VoxelState,
    priors: Priors,
    batch: Batch,
    copies: np.ndarray,
    limits: np.ndarray,
    key: np.uint64,
) -> Proposals:
    """The moves that look downhill, in an order drawn from ``key``."""
    picks = np.empty((len(copies), 3), np.int32)
    count, size = _screen(state, priors, batch, copies, limits, picks)
    proposals = Proposals(np.empty(2 * count, MOVE), np.empty(size, ENTRY))
    used = _gather(batch, picks[:count], key, np.empty(1, np.uint64), proposals)
    return Proposals(proposals.moves[:used], proposals.entries)


@inlined
def _prior_slope(priors: Priors, edge: int, cost: float) -> float:
    return cost + priors.edge_weight / (priors.edge_scale + priors.edge_counts[edge])


@lean_kernel
def _screen(
    state: VoxelState,
    priors: Priors,
    batch: Batch,
    copies: np.ndarray,
    limits: np.ndarray,
    picks: np.ndarray,
) -> tuple[int, int]:
    """Fill ``picks`` with (candidate, copies, the candidate that it replaces or -1)."""
    count, size = 0, 0
    partner, partner_margin = -1, 0.0
    for candidate in range(len(copies)):
        start, stop = batch.offsets[candidate], batch.offsets[candidate + 1]
        if limits[candidate] == 0 or start == stop:
            continue
        edge, curvature, held = batch.edge[candidate], batch.curvature[candidate], copies[candidate]
        margin = first_order(state, batch.entries, start, stop)
        margin += _prior_slope(priors, edge, batch.cost[candidate])
        # At most doubling, or else whichever candidate comes first would take a whole bundle.
        room = min(limits[candidate] - held, max(held, _FIRST_STEP))
        if room > 0 and margin < -curvature:
            change, replaced = room, -1
        elif held and margin > curvature:
            change, replaced = -held, -1
        elif (
            room > 0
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
    """Whether a swap would pay if the two fascicles overlapped by half."""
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
            move.edge, move.stop = batch.edge[candidate], stop
            move.cost, move.curvature = batch.cost[candidate], batch.curvature[candidate]
            used += 1
    return used


@inlined
def _try_change(
    state: VoxelState, priors: Priors, entries: np.ndarray, start: int, move: Any
) -> tuple[int, float]:
    """Add or remove as many copies as now looks best, if that lowers E. Returns them and ΔE."""
    stop, count = np.int64(move.stop), priors.edge_counts[move.edge]
    margin = first_order(state, entries, start, stop) + _prior_slope(priors, move.edge, move.cost)
    best = -margin / (2 * move.curvature + 1e-30)
    copies = math.floor(min(max(best, min(move.copies, 0)), max(move.copies, 0)) + 0.5)
    if copies == 0:
        return 0, 0.0
    # The estimate errs only where a voxel fills up, so moving first and undoing at need is cheaper.
    change = apply(state, entries, start, stop, copies) + copies * move.cost
    change += priors.edge_weight * math.log1p(copies / (priors.edge_scale + count))
    if not change < -_MIN_GAIN:
        apply(state, entries, start, stop, -copies)
        return 0, 0.0
    priors.edge_counts[move.edge] += copies
    return copies, change


@inlined
def _try_swap(
    state: VoxelState, priors: Priors, entries: np.ndarray, start: int, old: Any, new: Any
) -> float:
    """Replace one copy by one of another fascicle of its edge, if that lowers E. Returns ΔE."""
    middle, stop = np.int64(old.stop), np.int64(new.stop)
    change = np.float64(new.cost) - old.cost
    margin = first_order(state, entries, middle, stop) - first_order(state, entries, start, middle)
    if not _swap_is_promising(change + margin, new.curvature, old.curvature):
        return 0.0
    for sign in range(1, -2, -2):  # the second pass undoes the first
        change += apply(state, entries, start, middle, -sign)
        change += apply(state, entries, middle, stop, sign)
        if sign > 0 and change < -_MIN_GAIN:
            return change
    return 0.0


@lean_kernel
def commit(state: VoxelState, priors: Priors, proposals: Proposals, changes: np.ndarray) -> float:
    """Make the moves that lower E now. Returns ΔE, and each move's copies in ``changes``."""
    moves, entries = proposals
    descent, start, at = 0.0, 0, 0
    while at < len(moves):
        if moves[at].in_swap:
            change = _try_swap(state, priors, entries, start, moves[at], moves[at + 1])
            changes[at], changes[at + 1] = (-1, 1) if change else (0, 0)
            at += 1
        else:
            changes[at], change = _try_change(state, priors, entries, start, moves[at])
        descent += change
        start = int(moves[at].stop)
        at += 1
    return descent
