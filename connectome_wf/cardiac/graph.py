"""The graph of voxels, the edges chosen in it, and their energy J (eqs. 1 to 7)."""

import math
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem

F0 = 1 - math.sqrt(0.5)
"""The cost of a vertex without edges."""
F1 = 1.0
"""The cost of a fibre's end, and of a vertex whose edges all meet at sharp angles."""
NO_EDGE: Any = np.int64(-1)
"""In place of a direction. A plain -1 would make Numba compile each helper once more."""

_UPPER = np.triu_indices(3)


class Graph(NamedTuple):
    """Vertex v reaches ``neighbours[v, d]`` (or -1) by the voxel step ``steps[d]``.

    Direction ``D − 1 − d`` is the opposite of d. ``squares[v]`` is T²/‖T‖² as six components,
    and ``tangents[d1, d2]`` their coefficients in ‖T·ē‖²/‖ē‖², or NaN for a sharp pair.
    """

    neighbours: np.ndarray
    steps: np.ndarray
    squares: np.ndarray
    tangents: np.ndarray


class Links(NamedTuple):
    """The edges of weight 1: vertex v has the directions ``lists[v, :degrees[v]]``.

    ``present[v, d]`` says the same, and ``costs[v]`` is the data term F_v.
    """

    lists: np.ndarray
    degrees: np.ndarray
    present: np.ndarray
    costs: np.ndarray


def build_graph(tensors: Volume, mask: np.ndarray, neighbours: int = 26) -> Graph:
    """Build the graph on the voxels of ``mask``, in C order, with 26 or 124 neighbours each."""
    reach = {26: 1, 124: 2}[neighbours]
    steps = np.argwhere(np.ones((2 * reach + 1,) * 3)) - reach
    steps = np.ascontiguousarray(steps[steps.any(axis=1)])
    numbers = np.full(np.add(mask.shape, 2 * reach), -1, np.int32)
    places = np.flatnonzero(np.pad(mask, reach))
    numbers.flat[places] = np.arange(len(places))
    jumps = steps @ (np.array(numbers.strides) // numbers.itemsize)
    reached = np.stack([numbers.take(places + jump) for jump in jumps], axis=1)

    vectors = steps @ tensors.affine[:3, :3].T
    # Rounding in an oblique affine must not decide whether a right angle counts as obtuse.
    lengths = np.linalg.norm(vectors, axis=1)
    obtuse = vectors @ vectors.T < -1e-4 * np.outer(lengths, lengths)
    tangents = np.full((neighbours, neighbours, 6), np.nan)
    tangents[obtuse] = quadratic_terms((vectors[:, None] - vectors)[obtuse])
    return Graph(reached, steps, normalised_squares(tensors.data[mask]), tangents)


def normalised_squares(tensors: np.ndarray) -> np.ndarray:
    """Compute T²/‖T‖² of ``(n, 6)`` tensors, with the spectral norm; zero for a zero tensor."""
    values, vectors = eigensystem(tensors)
    values = values**2 / np.maximum((values**2).max(axis=1, keepdims=True), 1e-300)
    squares = np.einsum("nk,nki,nkj->nij", values, vectors, vectors)
    return np.ascontiguousarray(squares[:, *_UPPER])


def quadratic_terms(vectors: np.ndarray) -> np.ndarray:
    """Compute the coefficients of a symmetric S's six components in v'·S·v / v'·v."""
    rows, columns = _UPPER
    products = vectors[:, rows] * vectors[:, columns] * np.where(rows == columns, 1, 2)
    return products / np.sum(vectors**2, axis=1, keepdims=True)


def edge_count(graph: Graph) -> int:
    """Count the graph's edges, |E|."""
    return int(np.count_nonzero(graph.neighbours >= 0)) // 2


def no_links(graph: Graph) -> Links:
    """Make the state in which every edge is off."""
    count, directions = graph.neighbours.shape
    lists, present = np.zeros((count, directions), np.uint8), np.zeros((count, directions), bool)
    return Links(lists, np.zeros(count, np.uint8), present, np.full(count, F0))


def energy(links: Links, alpha: float = 1.0) -> float:
    """Compute the energy J = Σ F_v + α Σ max(d(v) − 2, 0)."""
    return float(links.costs.sum() + alpha * np.maximum(links.degrees.astype(int) - 2, 0).sum())


@inlined
def opposite(graph: Graph, d: int) -> int:
    return len(graph.steps) - 1 - d


@inlined
def _degree(links: Links, v: int) -> Any:
    return np.int64(links.degrees[np.uint64(v)])


@inlined
def misalignment(graph: Graph, v: int, d1: int, d2: int) -> float:
    """Compute the misalignment M of eq. 1, or NaN if the two edges meet at 90° or less."""
    vertex, first, second = np.uint64(v), np.uint64(d1), np.uint64(d2)
    total = 0.0
    for component in range(6):
        total += graph.squares[vertex, component] * graph.tangents[first, second, component]
    return 1.0 - math.sqrt(abs(total))


@inlined
def cost_after(graph: Graph, links: Links, v: int, d1: int, d2: int) -> float:
    """Compute F_v (eq. 3) as if edges d1 and d2 were flipped. Either may be -1 for none."""
    degree, total, pairs = _degree(links, v), 0.0, 0
    add1, add2 = d1 >= 0 and not links.present[v, d1], d2 >= 0 and not links.present[v, d2]
    kept = 0
    # The two slots after the list stand for the edges being added.
    for i in range(degree + 2):
        a = np.int64(links.lists[v, i]) if i < degree else d1 if i == degree else d2
        if not (a != d1 and a != d2 if i < degree else add1 if i == degree else add2):
            continue
        kept += 1
        for j in range(min(i, degree + add1)):
            b = np.int64(links.lists[v, j]) if j < degree else d1
            if j == degree or (b != d1 and b != d2):
                m = misalignment(graph, v, a, b)
                if m == m:
                    total += m
                    pairs += 1
    return total / pairs if pairs else F1 if kept else F0


@inlined
def degree_after(links: Links, v: int, d1: int, d2: int) -> int:
    vertex = np.uint64(v)
    degree = _degree(links, v) + 1 - 2 * links.present[vertex, np.uint64(d1)]
    return degree + 1 - 2 * links.present[vertex, np.uint64(d2)] if d2 >= 0 else degree


@inlined
def least_change(links: Links, v: int, d1: int, d2: int, alpha: float) -> float:
    """Bound ``change`` from below, without reading a tensor."""
    degree = degree_after(links, v, d1, d2)
    excess = max(degree - 2, 0) - max(_degree(links, v) - 2, 0)
    return alpha * excess + F1 * (degree == 1) - links.costs[np.uint64(v)]


@inlined
def change(graph: Graph, links: Links, v: int, d1: int, d2: int, alpha: float) -> float:
    """Compute the change in v's share of J from flipping edge d1, and d2 unless it is -1."""
    bound = least_change(links, v, d1, d2, alpha)
    if degree_after(links, v, d1, d2) == 1:
        return bound
    return bound + cost_after(graph, links, v, d1, d2)


@lean_kernel
def flip(graph: Graph, links: Links, v: int, d: int) -> None:
    """Flip the edge that leaves v in direction d."""
    for end in range(2):
        vertex = np.int64(graph.neighbours[v, d]) if end else v
        way = opposite(graph, d) if end else d
        degree = links.degrees[vertex]
        links.costs[vertex] = cost_after(graph, links, vertex, way, NO_EDGE)
        if links.present[vertex, way]:
            for slot in range(degree):
                if links.lists[vertex, slot] == way:
                    links.lists[vertex, slot] = links.lists[vertex, degree - 1]
            links.degrees[vertex] -= 1
        else:
            links.lists[vertex, degree] = way
            links.degrees[vertex] += 1
        links.present[vertex, way] = not links.present[vertex, way]
