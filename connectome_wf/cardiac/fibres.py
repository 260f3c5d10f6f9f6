"""Reading fibres off the graph."""

import numpy as np

from connectome_wf.cardiac.graph import Graph, Links, opposite
from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines


def read_fibres(graph: Graph, links: Links, centres: np.ndarray) -> Streamlines:
    """Every edge, once, in chains of the vertices' ``centres`` that stop at ends and junctions.

    A closed loop ends on the point it starts from.
    """
    edges = int(links.degrees.sum()) // 2
    vertices, counts = np.empty(2 * edges, np.int64), np.zeros(edges, np.int64)
    found = _walk(graph, links.degrees, links.present.copy(), vertices, counts)
    offsets = offsets_of(counts[:found])
    return Streamlines(centres[vertices[: offsets[-1]]].astype(np.float32), offsets)


def cut_at_turns(fibres: Streamlines, max_turn_deg: float) -> Streamlines:
    """Cut where a fibre turns by more than this; both pieces keep the point of the cut.

    A U-turn on the grid may be several mild turns, so the turn is also measured between the
    chords over two edges before and after a point. A run of such points is cut at its sharpest.
    """
    if not len(fibres) or max_turn_deg >= 180:
        return fibres
    cosines = np.minimum(_turn_cosines(fibres, 1), _turn_cosines(fibres, 2))
    # Right angles are common on a grid, and rounding must not decide them.
    cosines = cosines.round(4)
    sharp = cosines < np.cos(np.radians(max_turn_deg)) - 1e-3
    cuts = sharp & (cosines <= np.roll(cosines, 1)) & (cosines < np.roll(cosines, -1))
    starts = offsets_of(1 + cuts)
    offsets = np.sort(np.concatenate([starts[fibres.offsets], starts[:-1][cuts] + 1]))
    return Streamlines(np.repeat(fibres.points, 1 + cuts, axis=0), offsets)


def chords(fibres: Streamlines) -> tuple[np.ndarray, np.ndarray]:
    """Each inner point of the fibres, and the unit chord over the two edges that meet there."""
    before, after = _reach(fibres, 1)
    inner = after - before == 2
    spans = (fibres.points[after] - fibres.points[before])[inner]
    return fibres.points[inner], spans / np.linalg.norm(spans, axis=1, keepdims=True)


def _reach(fibres: Streamlines, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the points so many edges back and on, stopping at its fibre's ends."""
    first, stop = (
        ends.repeat(fibres.point_counts) for ends in (fibres.offsets[:-1], fibres.offsets[1:])
    )
    index = np.arange(len(fibres.points))
    return np.maximum(index - edges, first), np.minimum(index + edges, stop - 1)


def _turn_cosines(fibres: Streamlines, edges: int) -> np.ndarray:
    points = fibres.points.astype(float)
    before, after = _reach(fibres, edges)
    into, onward = points - points[before], points[after] - points
    sizes = np.linalg.norm(into, axis=1) * np.linalg.norm(onward, axis=1)
    return np.divide((into * onward).sum(axis=1), sizes, out=np.ones(len(points)), where=sizes > 0)


@lean_kernel
def _walk(
    graph: Graph, degrees: np.ndarray, unused: np.ndarray, vertices: np.ndarray, counts: np.ndarray
) -> int:
    fibre = written = 0
    for loops in range(2):  # whatever is left after the open chains is a loop
        for start in range(len(degrees)):
            for first in range(unused.shape[1] if loops or degrees[start] != 2 else 0):
                if not unused[start, first]:
                    continue
                v, d, begun = np.int64(start), first, written
                vertices[written] = v
                written += 1
                while unused[v, d]:
                    unused[v, d] = False
                    v = np.int64(graph.neighbours[v, d])
                    unused[v, opposite(graph, d)] = False
                    vertices[written] = v
                    written += 1
                    if degrees[v] != 2:
                        break
                    for way in range(unused.shape[1]):
                        d = way if unused[v, way] else d
                counts[fibre] = written - begun
                fibre += 1
    return fibre
