"""Threshold-free network-based statistics (Baggio et al. 2018).

At each height h of the z-score, the edges that reach it form connected components. An edge's score
is the sum of extent^E × h^H over the heights that it reaches, where the extent is the number of
edges in its component. Increases and decreases form separate components.
"""

import numpy as np
from scipy import special

from connectome_wf.core.compiled import inlined, kernel
from connectome_wf.inference.distributions import critical_f

# The defaults of MRtrix3's connectomestats (Vinokur et al. 2015).
EXTENT_EXPONENT = 0.4
HEIGHT_EXPONENT = 3.0
STEP = 0.1

_HEIGHTS = STEP * np.arange(1, 201)  # no permutation comes near a z-score of 20
_GRID = np.arange(512) / 128  # statistics whose levels are tabled, as a start for the search


class Enhancer:
    """Scores the statistics of the edges ``ends`` (k, 2), which have ``df`` degrees of freedom."""

    def __init__(self, ends: np.ndarray, tested: int, df: np.ndarray) -> None:
        # The heights are turned into statistics once, rather than each statistic into a z-score.
        distinct, self._kinds = np.unique(df, return_inverse=True)
        tails = special.ndtr(-_HEIGHTS)
        if tested == 1:
            self._cuts = np.sqrt(critical_f(2 * tails, 1, distinct[:, None]))
        else:
            self._cuts = critical_f(tails, tested, distinct[:, None])
        self._starts = np.array([cuts.searchsorted(_GRID, "right") for cuts in self._cuts])
        self._ends = np.ascontiguousarray(ends, np.int64)
        self._extents = np.arange(len(ends) + 1.0) ** EXTENT_EXPONENT

    def __call__(self, statistics: np.ndarray) -> np.ndarray:
        """Score ``(permutations, k)`` statistics."""
        weights = _HEIGHTS**HEIGHT_EXPONENT
        levels = _levels(statistics, self._cuts, self._starts, self._kinds)
        return _scores(levels, self._ends, self._extents, weights)


@kernel
def _levels(
    statistics: np.ndarray, cuts: np.ndarray, starts: np.ndarray, kinds: np.ndarray
) -> np.ndarray:
    """Count the heights that each statistic reaches, and give the count its sign."""
    levels = np.empty(statistics.shape, np.int32)
    for number in range(len(statistics)):
        for edge in range(len(kinds)):
            size, kind = abs(statistics[number, edge]), kinds[edge]
            level = starts[kind, int(min(size, _GRID[-1]) / _GRID[1])]
            while level < cuts.shape[1] and size >= cuts[kind, level]:
                level += 1
            levels[number, edge] = level * (1 - 2 * (statistics[number, edge] < 0))
    return levels


@kernel
def _scores(
    signed: np.ndarray, ends: np.ndarray, extents: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Score edges as they join a union-find forest from the highest down, each visited once."""
    scores, nodes, steps = np.empty(signed.shape), ends.max() + 1, len(weights)
    # Decreases get a copy of the nodes to themselves.
    parents, sizes = np.empty(2 * nodes, np.int64), np.empty(2 * nodes, np.int64)
    gains = np.zeros((steps + 1, 2 * nodes))
    # The edges of each level, as linked lists.
    firsts, following = np.empty(steps + 1, np.int64), np.empty(len(ends), np.int64)
    counts, joined = np.empty((steps + 1, 2), np.int64), np.zeros(nodes, np.int64)
    for edge in range(len(ends)):
        joined[ends[edge, 0]] = joined[ends[edge, 1]] = 1
    for number, found in enumerate(signed):
        firsts[:], counts[:], top, merges_left = -1, 0, 0, 2 * (joined.sum() - 1)
        for edge in range(len(ends)):
            level = abs(found[edge])
            following[edge], top = firsts[level], max(top, level)
            firsts[level] = edge
            counts[level, int(found[edge] < 0)] += 1

        for node in range(2 * nodes):
            parents[node], sizes[node] = node, 0
        for level in range(top, 0, -1):
            edge = firsts[level]
            if merges_left == 0:  # each sign has one component, so its edges need only be counted
                edge = -1
                for sign in range(2):
                    sizes[_root(parents, ends[0, 0] + nodes * sign)] += counts[level, sign]
            while edge >= 0:
                offset = nodes * (found[edge] < 0)
                a, b = (
                    _root(parents, ends[edge, 0] + offset),
                    _root(parents, ends[edge, 1] + offset),
                )
                if a != b:
                    if sizes[a] < sizes[b]:
                        a, b = b, a
                    parents[b] = a
                    sizes[a] += sizes[b]
                    merges_left -= 1
                sizes[a] += 1
                edge = following[edge]
            for node in range(2 * nodes):
                gains[level, node] = extents[sizes[_root(parents, node)]] * weights[level - 1]

        for level in range(1, top + 1):
            for node in range(2 * nodes):
                gains[level, node] += gains[level - 1, node]
        for edge in range(len(ends)):
            scores[number, edge] = gains[
                abs(found[edge]), ends[edge, 0] + nodes * (found[edge] < 0)
            ]
    return scores


@inlined
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
