"""Metropolis annealing with the kernels q1 and q2 and exponential cooling (eqs. 13 to 18)."""

import math

import numpy as np

from connectome_wf.cardiac.graph import (
    NO_EDGE,
    Graph,
    Links,
    change,
    edge_count,
    flip,
    least_change,
    opposite,
)
from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.progress import report_progress
from connectome_wf.core.random import stream_key, uniform
from connectome_wf.settings.cardiac import CardiacSettings

_BATCH = 1 << 13
_BATCHES_PER_REPORT = 500


def anneal(graph: Graph, links: Links, settings: CardiacSettings, random_seed: int = 0) -> float:
    """Run the chain for ``sweeps``·|E| steps at α = 1, and return the change in J."""
    steps, (first, last) = settings.sweeps * edge_count(graph), settings.beta
    rate = (last / first) ** (1 / max(steps, 1))
    stream = np.array([stream_key(random_seed, "annealing")])
    proposals, total = np.empty((_BATCH, 3), np.int64), 0.0
    for number, done in enumerate(range(0, steps, _BATCH)):
        batch = proposals[: steps - done]
        _propose(graph.neighbours, settings.kernel == "q2", stream, batch)
        total += _judge(graph, links, batch, first * rate**done, rate, stream)
        if number % _BATCHES_PER_REPORT == 0:
            report_progress("Annealing", done / steps)
    return total


@lean_kernel
def _propose(neighbours: np.ndarray, pairs: bool, stream: np.ndarray, batch: np.ndarray) -> None:
    """Draw (v, d1, d2) uniformly: each edge (d1 = d2) and each pair can come in exactly two ways.

    Drawing apart from judging leaves neither loop with a branch that is hard to predict.
    """
    count, directions = neighbours.shape
    filled = 0
    while filled < len(batch):
        draw = uniform(stream) * count
        v = int(draw)
        draw = (draw - v) * directions
        d1 = int(draw)
        d2 = int((draw - d1) * directions) if pairs else d1
        slot, vertex = np.uint64(filled), np.uint64(v)
        batch[slot, 0], batch[slot, 1], batch[slot, 2] = v, d1, d2
        filled += (neighbours[vertex, np.uint64(d1)] | neighbours[vertex, np.uint64(d2)]) >= 0


@lean_kernel
def _judge(
    graph: Graph, links: Links, batch: np.ndarray, beta: float, rate: float, stream: np.ndarray
) -> float:
    total = 0.0
    for step in range(len(batch)):
        v, d1, d2 = batch[step, 0], batch[step, 1], batch[step, 2]
        u1 = np.int64(graph.neighbours[np.uint64(v), np.uint64(d1)])
        u2 = np.int64(graph.neighbours[np.uint64(v), np.uint64(d2)])
        back1, back2 = opposite(graph, d1), opposite(graph, d2)
        bound = least_change(links, u1, back1, NO_EDGE, 1.0)
        if d1 == d2:
            d2 = NO_EDGE
        else:
            bound += least_change(links, u2, back2, NO_EDGE, 1.0)
        bound += least_change(links, v, d1, d2, 1.0)
        beta *= rate
        chance, x = uniform(stream), beta * bound
        # This cubic lies below exp(x), and is cheaper.
        if chance * (1 + x * (1 + x * (0.5 + x * (1 / 6)))) > 1:
            continue
        delta = change(graph, links, v, d1, d2, 1.0) + change(graph, links, u1, back1, NO_EDGE, 1.0)
        if d2 >= 0:
            delta += change(graph, links, u2, back2, NO_EDGE, 1.0)
        if chance < math.exp(-beta * delta):
            total += delta
            for d in (d1, d2):
                if d >= 0:
                    flip(graph, links, v, d)
    return total
