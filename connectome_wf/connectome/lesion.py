"""The fascicles that a lesion touches, and the regions that they join (Park et al. 2004)."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from connectome_wf.connectome.labels import NO_NODE
from connectome_wf.connectome.matrices import Connectome, edge_sums
from connectome_wf.core.compiled import blocks, lean_kernel
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume

_SAMPLES_PER_VOXEL = 5
_STREAMLINES_PER_BLOCK = 5000
_NEAREST_VOXELS = 4


def fascicles_near(lines: Streamlines, mask: Volume, margin_mm: float = 0.0) -> np.ndarray:
    """Flag the streamlines that enter a voxel of a mask, or come within a margin of one.

    The path between points counts too: it is followed in fifths of a voxel. The margin is
    measured from the voxels' faces. Streamlines of under two points touch nothing.

    Parameters
    ----------
    lines : Streamlines, N of them
        Points in RAS+ mm.
    mask : Volume, any grid
        Not 0 in the lesion, and in the streamlines' world frame.
    margin_mm
        From 0 up.

    Returns
    -------
    (N,) bool
    """
    touched = np.zeros(len(lines), bool)
    voxels = np.argwhere(mask.data)
    if not len(voxels):
        return touched
    inverse, size = mask.world_to_voxel, mask.voxel_size
    low, high = voxels.min(0) - 0.5 - margin_mm / size, voxels.max(0) + 0.5 + margin_mm / size
    rim = _Rim(mask) if margin_mm else None
    corners = apply_affine(mask.affine, np.array(list(product(*zip(low, high, strict=True)))))
    passing = np.zeros(len(lines), bool)
    _pass_box(lines.points, lines.offsets, corners.min(axis=0), corners.max(axis=0), passing)
    candidates = np.flatnonzero(passing)
    for start, stop in blocks(len(candidates), _STREAMLINES_PER_BLOCK):
        part = lines.take(rows := candidates[start:stop])
        points = part.points @ inverse[:3, :3].T + inverse[:3, 3]
        samples, owners = samples_in_box(Streamlines(points, part.offsets), low, high)
        nearest = np.floor(samples + 0.5).astype(np.intp)
        on_grid = ((nearest >= 0) & (nearest < mask.shape)).all(axis=1)
        touched[rows[owners[on_grid][mask.data[tuple(nearest[on_grid].T)] != 0]]] = True
        if rim:
            undecided = ~touched[rows[owners]]
            touched[rows[owners[undecided][rim.within(samples[undecided], margin_mm)]]] = True
    return touched


@lean_kernel
def _pass_box(
    points: np.ndarray, offsets: np.ndarray, low: np.ndarray, high: np.ndarray, passing: np.ndarray
) -> None:
    """Mark the streamlines of which some step's own box overlaps this one."""
    for line in range(len(passing)):
        for at in range(offsets[line], offsets[line + 1] - 1):
            overlaps = True
            for axis in range(3):
                a, b = points[at, axis], points[at + 1, axis]
                overlaps &= min(a, b) <= high[axis] and max(a, b) >= low[axis]
            passing[line] |= overlaps


def samples_in_box(
    lines: Streamlines, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sample streamlines finely within a box. Returns the points, and each one's streamline."""
    owners = np.repeat(np.arange(len(lines)), lines.point_counts)
    steps = np.flatnonzero(owners[1:] == owners[:-1])
    first, last = lines.points[steps], lines.points[steps + 1]
    # Each step is clipped to the box, so that one stray point cannot ask for endless samples.
    with np.errstate(all="ignore"):
        span = np.where(last == first, 1e-12, last - first)
        crossings = np.stack([(low - first) / span, (high - first) / span])
        enters = crossings.min(axis=0).max(axis=1).clip(min=0)
        leaves = crossings.max(axis=0).min(axis=1).clip(max=1)
    kept = (enters <= leaves) & np.isfinite(span).all(axis=1)
    first = first[kept] + enters[kept, None] * span[kept]
    span = span[kept] * (leaves - enters)[kept, None]
    counts = np.ceil(np.linalg.norm(span, axis=1) * _SAMPLES_PER_VOXEL).astype(int) + 2
    step = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(step)) - offsets_of(counts)[step]) / (counts - 1)[step]
    return first[step] + along[:, None] * span[step], owners[steps[kept]][step]


class _Rim:
    """The outermost voxels of a mask, for measuring distances to it from outside."""

    def __init__(self, mask: Volume) -> None:
        inside = mask.data != 0
        self._size = mask.voxel_size
        self._tree = KDTree(np.argwhere(inside & ~binary_erosion(inside)) * self._size)

    def within(self, voxel_points: np.ndarray, margin_mm: float) -> np.ndarray:
        points, tree = voxel_points * self._size, self._tree
        reach = margin_mm + np.linalg.norm(self._size) / 2
        near = np.isfinite(tree.query(points, distance_upper_bound=reach)[0])
        # The nearest centre may not be that of the voxel with the nearest face.
        centres = tree.data[tree.query(points[near], range(1, min(_NEAREST_VOXELS, tree.n) + 1))[1]]
        gaps = (np.abs(points[near, None] - centres) - self._size / 2).clip(min=0)
        near[near] = (np.linalg.norm(gaps, axis=2) <= margin_mm).any(axis=1)
        return near


def fascicles_per_node(ends: np.ndarray, node_count: int) -> np.ndarray:
    """Count the fascicles with an end in each node. One with both ends there counts once."""
    first, second = ends.T
    nodes = np.append(first, second[first != second])
    return np.bincount(nodes[nodes != NO_NODE], minlength=node_count)


def disconnection(
    whole: Connectome, ends: np.ndarray, touched: np.ndarray, weights: np.ndarray | None = None
) -> Connectome:
    """Build the touched fascicles' connectome, with their ``share`` of each edge's weight."""
    size, measure = len(whole.nodes), whole.weight_measure
    lost = {"count": edge_sums(ends[touched], size)}
    if weights is not None:
        lost[measure] = edge_sums(ends[touched], size, weights[touched])
    total = whole.matrices[measure]
    return replace(whole, matrices={**lost, "share": lost[measure] / np.where(total, total, 1)})


class AffectedRegion(NamedTuple):
    """A node, by its ``position``, and the number of touched ``fascicles`` that end in it.

    That is ``share`` of all the touched fascicles, and ``disconnected`` of the node's own.
    """

    position: int
    fascicles: int
    share: float
    disconnected: float


def affected_regions(
    ends: np.ndarray, touched: np.ndarray, node_count: int
) -> list[AffectedRegion]:
    """List the nodes that the touched fascicles end in, most fascicles first."""
    counts = fascicles_per_node(ends[touched], node_count)
    totals, all_touched = fascicles_per_node(ends, node_count), np.count_nonzero(touched)
    return [
        AffectedRegion(
            node, int(counts[node]), counts[node] / all_touched, counts[node] / totals[node]
        )
        for node in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    ]
