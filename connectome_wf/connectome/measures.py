"""Measures of a connectome as a weighted graph, as Rubinov and Sporns (2010) define them.

A path's length is the sum of one over its weights. The weights are not scaled to their largest,
since that would give each scan a ruler of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from connectome_wf.connectome.modules import find_modules, modularity
from connectome_wf.core.compiled import kernel
from connectome_wf.errors import BadDataError

_TIE = 1e-12  # paths whose lengths differ by a smaller share are equally short


@dataclass(frozen=True)
class GraphMeasures:
    """The measures of one matrix.

    Attributes
    ----------
    nodes : dict of ndarray
        Each node's ``strength``, ``degree``, ``clustering`` (Onnela et al. 2005), ``betweenness``
        and ``local_efficiency`` (Wang et al. 2016).
    graph : dict of float
        The means of those over the nodes, ``global_efficiency`` and ``modularity`` (Newman 2006).
        If the nodes have networks, also ``within_networks`` and ``between_networks``.
    networks : dict of float
        The weight that joins each pair of networks, and each network to itself.
    modules : ndarray of int
        Each node's module, for which ``modularity`` holds. A node without edges has 0.
    """

    nodes: dict[str, np.ndarray]
    graph: dict[str, float]
    networks: dict[tuple[str, str], float]
    modules: np.ndarray


def graph_measures(matrix: np.ndarray, networks: Sequence[str] = ()) -> GraphMeasures:
    """Compute the graph measures of a weighted connectome (Rubinov and Sporns 2010).

    Parameters
    ----------
    matrix : (M, M) array
        Symmetric weights, not negative, in any unit. The diagonal is left out.
    networks : M names, optional
        Each node's network, or "n/a" for a node that is in none.

    Examples
    --------
    >>> chain = graph_measures(np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0]]))
    >>> chain.nodes["strength"].tolist(), chain.nodes["betweenness"].tolist()
    ([2.0, 3.0, 1.0], [0.0, 2.0, 0.0])
    """
    weights = np.array(matrix, float, order="C")
    size = len(weights)
    square = weights.shape == (size, size) and len(networks) in (0, size)
    if not (square and np.all(np.isfinite(weights) & (weights >= 0))) or not np.allclose(
        weights, weights.T
    ):
        raise BadDataError(
            "Graph measures need a symmetric matrix of finite weights that are not negative, and "
            "either no networks or one for each node."
        )
    np.fill_diagonal(weights, 0)
    degree, roots = np.count_nonzero(weights, axis=0), np.cbrt(weights)
    neighbour_pairs = np.maximum(degree * (degree - 1), 1)
    lengths = _inverse(weights)
    distances = _shortest_paths(lengths.copy())
    nodes = {
        "strength": weights.sum(axis=0),
        "degree": degree.astype(float),
        "clustering": (roots @ roots * roots).sum(axis=0) / neighbour_pairs,
        "betweenness": _betweenness(lengths, distances, np.argsort(distances, axis=1)),
        "local_efficiency": _neighbours_closeness(roots) / neighbour_pairs,
    }
    np.fill_diagonal(distances, np.inf)
    graph = {f"mean_{name}": float(values.mean()) for name, values in nodes.items()}
    graph["global_efficiency"] = float((1 / distances).sum() / max(size * (size - 1), 1))
    modules = find_modules(weights)
    graph["modularity"] = modularity(weights, modules)
    if joined := _network_weights(weights, networks):
        graph["within_networks"] = sum(each for (a, b), each in joined.items() if a == b)
        graph["between_networks"] = sum(each for (a, b), each in joined.items() if a != b)
    return GraphMeasures(nodes, graph, joined, modules)


def _network_weights(weights: np.ndarray, networks: Sequence[str]) -> dict[tuple[str, str], float]:
    names = [name for name in dict.fromkeys(networks) if name != "n/a"]
    if not names:
        return {}
    members = np.equal.outer(np.array(names), np.array(networks)).astype(float)
    sums = members @ weights @ members.T
    return {
        (names[a], names[b]): float(sums[a, b] / (1 + (a == b)))  # an edge within is there twice
        for a, b in combinations_with_replacement(range(len(names)), 2)
    }


def _inverse(weights: np.ndarray) -> np.ndarray:
    return np.divide(1, weights, out=np.full(weights.shape, np.inf), where=weights > 0)


@kernel
def _shortest_paths(distances: np.ndarray) -> np.ndarray:
    """Find all shortest paths of a symmetric matrix in place, by Floyd and Warshall."""
    size = len(distances)
    for node in range(size):
        distances[node, node] = 0
    onward = np.empty(size)
    for via in range(size):
        for end in range(size):
            onward[end] = distances[via, end]
        for start in range(size):
            first = onward[start]
            if first < np.inf:
                for end in range(size):
                    distances[start, end] = min(distances[start, end], first + onward[end])
    return distances


@kernel
def _betweenness(lengths: np.ndarray, distances: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Accumulate betweenness over ordered pairs (Brandes 2001). ``nearest`` sorts the distances."""
    size = len(lengths)
    # An edge that is not the shortest way between its own ends lies on no shortest path.
    owners, others = np.nonzero((lengths < np.inf) & (lengths <= distances * (1 + _TIE)))
    starts = np.searchsorted(owners, np.arange(size + 1))
    steps = np.empty((len(owners), 2), np.int64)
    total = np.zeros(size)
    for source in range(size):
        away, paths, carried, count = distances[source], np.zeros(size), np.zeros(size), 0
        paths[source] = 1
        for node in nearest[source, 1 : np.count_nonzero(away < np.inf)]:
            for edge in range(starts[node], starts[node + 1]):
                before = others[edge]
                if away[before] + lengths[node, before] <= away[node] * (1 + _TIE):
                    paths[node] += paths[before]
                    steps[count, 0], steps[count, 1] = before, node
                    count += 1
        for step in range(count - 1, -1, -1):
            before, node = steps[step, 0], steps[step, 1]
            carried[before] += (1 + carried[node]) * paths[before] / paths[node]
        carried[source] = 0
        total += carried
    return total


@kernel
def _neighbours_closeness(roots: np.ndarray) -> np.ndarray:
    """Sum for each node, over pairs of its neighbours, their weights over their distance.

    ``roots`` holds the cube roots of the weights. Paths stay among the neighbours.
    """
    lengths, sums = 1 / np.abs(roots), np.zeros(len(roots))
    for node, own in enumerate(roots):
        around = np.flatnonzero(own)
        distances = np.empty((len(around), len(around)))
        for i, first in enumerate(around):
            for j, second in enumerate(around):
                distances[i, j] = lengths[first, second]
        _shortest_paths(distances)
        for i, first in enumerate(around):
            for j in range(i):
                sums[node] += 2 * own[first] * own[around[j]] / distances[i, j]
    return sums
