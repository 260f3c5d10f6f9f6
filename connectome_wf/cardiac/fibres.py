"""Reading fibres off the graph."""

import numpy as np

from connectome_wf.cardiac.graph import Graph, Links
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines


def read_fibres(graph: Graph, links: Links, centres: np.ndarray) -> Streamlines:
    """Chain the edges into fibres through the vertices' ``centres``, ending at ends and junctions.

    A closed loop ends on the point it starts from.
    """
    unused, chains = links.present.copy(), []
    # Whatever is left after the chains from ends and junctions is a loop.
    for start in np.argsort(links.degrees == 2, kind="stable"):
        while unused[start].any():
            chain = [start]
            while unused[v := chain[-1]].any() and (len(chain) == 1 or links.degrees[v] == 2):
                way = unused[v].argmax()
                chain.append(graph.neighbours[v, way])
                unused[v, way] = unused[chain[-1], -1 - way] = False
            chains.append(centres[chain])
    return Streamlines.from_arrays(chains)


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
    """Return the fibres' inner points, and the unit chord over the two edges that meet at each."""
    before, after = _reach(fibres, 1)
    inner = after - before == 2
    spans = (fibres.points[after] - fibres.points[before])[inner]
    return fibres.points[inner], spans / np.linalg.norm(spans, axis=1, keepdims=True)


def _reach(fibres: Streamlines, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the points so many edges before and after each point, within its fibre."""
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
