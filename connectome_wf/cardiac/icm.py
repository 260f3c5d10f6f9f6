"""Iterated conditional modes with t1, t2 and t4 moves, and α-relaxation."""

from collections.abc import Sequence

import numpy as np

from connectome_wf.cardiac.graph import (
    F0,
    NO_EDGE,
    Graph,
    Links,
    change,
    energy,
    flip,
    least_change,
    misalignment,
    no_links,
    opposite,
)
from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.progress import report_progress
from connectome_wf.settings.cardiac import CardiacSettings

_LEAST_GAIN = 1e-10
_EDGES, _CROSSINGS = 1, 2  # the kinds of move that a vertex has yet to be searched for


def best_pairs(graph: Graph) -> Links:
    """Start each vertex with its best pair of edges, if that costs less than having none.

    The empty graph would not do, since it is a local minimum.
    """
    links = no_links(graph)
    _take_best_pairs(graph, links)
    return links


def descend(graph: Graph, links: Links, moves: str, alphas: Sequence[float] = (1.0,)) -> float:
    """Make "t1", "t2" or "t2+t4" moves at each α in turn, until none lowers J.

    Returns the sum of the moves' changes in J.
    """
    count, directions = graph.neighbours.shape
    stale, far, total = np.full(count, _CROSSINGS, np.uint8), np.empty(directions), 0.0
    for alpha in alphas:
        stale |= _EDGES  # t4 keeps every degree, so α does not bear on it
        total += _descend(graph, links, float(alpha), moves != "t1", moves == "t2+t4", stale, far)
    return total


def relax(graph: Graph, links: Links, settings: CardiacSettings) -> Links:
    """Run α-relaxation from each of ``first_alphas``, and return the best state at α = 1."""
    best = links
    for cycle, first in enumerate(settings.first_alphas, 1):
        links = Links(*(array.copy() for array in links))
        descend(graph, links, settings.moves, np.geomspace(first, 1, settings.alpha_steps).tolist())
        best = links if cycle == 1 else min(best, links, key=energy)
        report_progress("Relaxing", cycle / len(settings.first_alphas))
    return best


@lean_kernel
def _take_best_pairs(graph: Graph, links: Links) -> None:
    count, directions = graph.neighbours.shape
    for v in range(count):
        best, first, second = F0, NO_EDGE, NO_EDGE
        for d1 in range(directions):
            for d2 in range(d1 if graph.neighbours[v, d1] >= 0 else 0):
                m = misalignment(graph, v, d1, d2)
                if graph.neighbours[v, d2] >= 0 and m < best:
                    best, first, second = m, d1, d2
        for d in (first, second):
            if d >= 0 and not links.present[v, d]:
                flip(graph, links, v, d)


@lean_kernel
def _flip_and_mark(graph: Graph, links: Links, v: int, d: int, stale: np.ndarray) -> None:
    """Flip an edge, and mark its ends for new t4 moves and their neighbours for t1 and t2."""
    flip(graph, links, v, d)
    for end in (v, np.int64(graph.neighbours[v, d])):
        stale[end] |= _CROSSINGS
        for other in graph.neighbours[end]:
            if other >= 0:
                stale[other] |= _EDGES


@inlined
def _edge_move(
    graph: Graph, links: Links, v: int, alpha: float, pairs: bool, far: np.ndarray
) -> tuple[float, int, int]:
    """Find the best flip of one edge at v (t1), or of up to two (t2), and its change in J."""
    best, first, second = -_LEAST_GAIN, NO_EDGE, NO_EDGE
    # No flip can save more at v than this, nor at an earlier edge's far end than `partner`.
    saving, partner = links.costs[v] + alpha * min(max(links.degrees[v] - 2.0, 0.0), 2.0), 0.0
    for d1 in range(len(far)):
        u = np.int64(graph.neighbours[v, d1])
        far[d1] = change(graph, links, u, opposite(graph, d1), NO_EDGE, alpha) if u >= 0 else np.inf
        hopeless, partner = far[d1] + partner - saving >= best, min(partner, far[d1])
        if hopeless:
            continue
        for d2 in range(-1, d1 if pairs else 0):
            outside = far[d1] + (far[d2] if d2 >= 0 else 0.0)
            if outside + least_change(links, v, d1, d2, alpha) < best:
                total = outside + change(graph, links, v, d1, d2, alpha)
                if total < best:
                    best, first, second = total, d1, d2
    return best, first, second


@inlined
def _third_side(graph: Graph, ab: int, ac: int, cd: int) -> int:
    """Find the direction from b to d, or -1 if they are not neighbours."""
    reach, code = graph.steps[-1, 0], 0
    for axis in range(3):
        step = graph.steps[ac, axis] + graph.steps[cd, axis] - graph.steps[ab, axis]
        if abs(step) > reach:
            return -1
        code = code * (2 * reach + 1) + step + reach
    middle = len(graph.steps) // 2
    return code if code < middle else code - 1 if code > middle else -1


@lean_kernel
def _uncross(graph: Graph, links: Links, a: int, stale: np.ndarray) -> float:
    """Replace edges ab and cd by ac and bd (move t4), for the first such four that lowers J."""
    for slot in range(links.degrees[a]):
        ab = np.int64(links.lists[a, slot])
        b = np.int64(graph.neighbours[a, ab])
        for ac in range(len(graph.steps)):
            c = np.int64(graph.neighbours[a, ac])
            if c < 0 or links.present[a, ac]:
                continue
            at_a = np.nan
            for other in range(links.degrees[c]):
                cd = np.int64(links.lists[c, other])
                bd = _third_side(graph, ab, ac, cd)
                if bd < 0 or links.present[b, bd]:
                    continue
                d = np.int64(graph.neighbours[c, cd])
                if np.isnan(at_a):
                    at_a = change(graph, links, a, ab, ac, 0.0)
                if at_a >= links.costs[b] + links.costs[c] + links.costs[d]:
                    continue
                total = at_a + change(graph, links, b, opposite(graph, ab), bd, 0.0)
                total += change(graph, links, c, opposite(graph, ac), cd, 0.0)
                total += change(graph, links, d, opposite(graph, cd), opposite(graph, bd), 0.0)
                if total < -_LEAST_GAIN:
                    for v, way in ((a, ab), (c, cd), (a, ac), (b, bd)):
                        _flip_and_mark(graph, links, v, way, stale)
                    return total
    return 0.0


@lean_kernel
def _descend(
    graph: Graph,
    links: Links,
    alpha: float,
    pairs: bool,
    crossings: bool,
    stale: np.ndarray,
    far: np.ndarray,
) -> float:
    total, changed = 0.0, True
    while changed:
        changed = False
        for v in range(len(stale)):
            if not stale[v]:
                continue
            gain, first, second = _edge_move(graph, links, v, alpha, pairs, far)
            if first < 0:
                due, stale[v] = crossings and stale[v] & _CROSSINGS > 0, 0
                gain = _uncross(graph, links, v, stale) if due else 0.0
            for d in (first, second):
                if d >= 0:
                    _flip_and_mark(graph, links, v, d, stale)
            total += gain
            changed |= gain < 0
    return total
