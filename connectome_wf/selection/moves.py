"""The search's moves (add, remove, swap), screened in parallel and committed in order.

Screening reads a frozen state and only guesses which moves will pay. Committing computes each
ΔE exactly against the live state, so E never rises, whoever did the screening.
"""

import math
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.random import restart, uniform
from connectome_wf.selection.energy import VoxelState, apply, energy_change, first_order
from connectome_wf.selection.footprints import ENTRY

ADD, REMOVE, SWAP_OUT, SWAP_IN = range(4)

MOVE = np.dtype(
    [("candidate", np.int32), ("kind", np.int32), ("edge", np.int32), ("stop", np.int32),
     ("cost", np.float32), ("curvature", np.float32)]
)  # fmt: skip
"""One half of a swap, or a whole add or remove. Its footprint ends at entry ``stop``."""

_MIN_GAIN = 1e-5  # float32 rounding must not pass for progress


class Batch(NamedTuple):
    """Candidates that are screened together, ordered so that neighbours are alike."""

    entries: np.ndarray
    offsets: np.ndarray
    curvature: np.ndarray
    cost: np.ndarray
    edge: np.ndarray


class Priors(NamedTuple):
    """E gains ``cost_weight``·cost per fascicle, and ``edge_weight``·log(1 + n/n0) per edge.

    ``edge_counts`` is each edge's n, and ``edge_scale`` is n0.
    """

    cost_weight: float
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
    limit: np.ndarray,
    key: np.uint64,
) -> Proposals:
    """The moves that look downhill, in an order drawn from ``key``."""
    picks = np.empty((len(copies), 2), np.int32)
    count, size = _screen(state, priors, batch, copies, limit, picks)
    proposals = Proposals(np.empty(2 * count, MOVE), np.empty(size, ENTRY))
    used = _gather(batch, picks[:count], key, np.empty(1, np.uint64), proposals)
    return Proposals(proposals.moves[:used], proposals.entries)


@lean_kernel
def _screen(
    state: VoxelState,
    priors: Priors,
    batch: Batch,
    copies: np.ndarray,
    limit: np.ndarray,
    picks: np.ndarray,
) -> tuple[int, int]:
    """Fill ``picks`` with (candidate to remove, candidate to add), -1 standing for none."""
    count, size = 0, 0
    partner, partner_margin = -1, 0.0
    for candidate in range(len(copies)):
        start, stop = batch.offsets[candidate], batch.offsets[candidate + 1]
        if limit[candidate] == 0 or start == stop:
            continue
        edge, curvature = batch.edge[candidate], batch.curvature[candidate]
        margin = first_order(state, batch.entries, start, stop)
        margin += priors.cost_weight * batch.cost[candidate]
        margin += priors.edge_weight / (priors.edge_scale + priors.edge_counts[edge])
        may_add = copies[candidate] < limit[candidate]
        out, into = -1, -1
        if may_add and margin + curvature < 0:
            into = candidate
        elif copies[candidate] and curvature - margin < 0:
            out = candidate
        elif (
            may_add
            and partner >= 0
            and batch.edge[partner] == edge
            and (margin - partner_margin + 0.5 * (curvature + batch.curvature[partner]) < 0)
        ):
            out, into, partner = partner, candidate, -1
        else:
            if copies[candidate]:
                partner, partner_margin = candidate, margin
            continue
        picks[count, 0], picks[count, 1] = out, into
        count += 1
        size += stop - start
        if out >= 0 and into >= 0:
            size += batch.offsets[out + 1] - batch.offsets[out]
    return count, size


@lean_kernel
def _gather(
    batch: Batch, picks: np.ndarray, key: np.uint64, stream: np.ndarray, proposals: Proposals
) -> int:
    restart(stream, key, 0)
    used, stop = 0, 0
    for remaining in range(len(picks), 0, -1):
        drawn = int(uniform(stream) * remaining)
        out, into = picks[drawn, 0], picks[drawn, 1]
        picks[drawn, 0], picks[drawn, 1] = picks[remaining - 1, 0], picks[remaining - 1, 1]
        for half in range(2):
            candidate, other = (into, out) if half else (out, into)
            if candidate < 0:
                continue
            for at in range(batch.offsets[candidate], batch.offsets[candidate + 1]):
                proposals.entries[np.uint64(stop)] = batch.entries[np.uint64(at)]
                stop += 1
            move = proposals.moves[used]
            move.kind = (ADD if half else REMOVE) if other < 0 else (SWAP_IN if half else SWAP_OUT)
            move.candidate, move.edge, move.stop = candidate, batch.edge[candidate], stop
            move.cost, move.curvature = batch.cost[candidate], batch.curvature[candidate]
            used += 1
    return used


@inlined
def _prior_change(priors: Priors, edge: int, cost: float, sign: int) -> float:
    change = sign * priors.cost_weight * cost
    if priors.edge_weight:
        change += priors.edge_weight * math.log1p(
            sign / (priors.edge_scale + priors.edge_counts[edge])
        )
    return change


@lean_kernel
def commit(state: VoxelState, priors: Priors, proposals: Proposals, changes: np.ndarray) -> float:
    """Make the moves that lower E now. Returns ΔE; ``changes`` gets +1, -1 or 0 for each move."""
    moves, entries = proposals
    descent, start = 0.0, 0
    for at in range(len(moves)):
        move = moves[at]
        stop = np.int64(move.stop)
        changes[at] = 0
        if move.kind == ADD or move.kind == REMOVE:
            sign = 1 if move.kind == ADD else -1
            prior = _prior_change(priors, move.edge, move.cost, sign)
            if prior + sign * first_order(state, entries, start, stop) + move.curvature < 0:
                change = prior + energy_change(state, entries, start, stop, sign)
                if change < -_MIN_GAIN:
                    apply(state, entries, start, stop, sign)
                    priors.edge_counts[move.edge] += sign
                    changes[at] = sign
                    descent += change
        elif move.kind == SWAP_IN:
            leaving, begin = moves[at - 1], np.int64(moves[at - 2].stop if at > 1 else 0)
            change = priors.cost_weight * (move.cost - leaving.cost)
            guess = first_order(state, entries, start, stop) - first_order(
                state, entries, begin, start
            )
            if change + guess + 0.5 * (move.curvature + leaving.curvature) < 0:
                change += energy_change(state, entries, begin, start, -1)
                apply(state, entries, begin, start, -1)
                change += energy_change(state, entries, start, stop, 1)
                if change < -_MIN_GAIN:
                    apply(state, entries, start, stop, 1)
                    changes[at - 1], changes[at] = -1, 1
                    descent += change
                else:
                    apply(state, entries, begin, start, 1)
        start = stop
    return descent
