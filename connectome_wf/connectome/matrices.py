"""Connectivity matrices from labelled fascicles."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.labels import NO_NODE, EndLabeller
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume


@dataclass(frozen=True)
class Connectome:
    """The matrices of one scan and atlas.

    Parameters
    ----------
    nodes : NodeTable, M of them
    volumes, centroids : (M,) and (M, 3) arrays
        In mm³ and RAS+ mm. A node that the subject lacks has 0 and NaN.
    matrices : mapping to symmetric (M, M) arrays
        By measure, such as ``count``, ``area`` in mm² or ``length`` in mm.
    uncertainty : mapping to (M, M) arrays
        After resampling, the ``sd`` and ``presence`` of the ``weight_measure``.
    """

    nodes: NodeTable
    volumes: np.ndarray
    centroids: np.ndarray
    matrices: Mapping[str, np.ndarray]
    uncertainty: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def weight_measure(self) -> str:
        """The measure that best says how strong an edge is."""
        return next(name for name in ("area", "weight", "count") if name in self.matrices)

    def matrices_with_uncertainty(self) -> dict[str, np.ndarray]:
        """Return the ``matrices``, and the ``uncertainty`` under names such as ``area_sd``."""
        named = {f"{self.weight_measure}_{key}": each for key, each in self.uncertainty.items()}
        return {**self.matrices, **named}


def edge_sums(ends: np.ndarray, node_count: int, values: np.ndarray | None = None) -> np.ndarray:
    """Sum a value (by default 1) over the fascicles of each edge, as a symmetric matrix.

    ``ends`` (n, 2) holds node positions; a fascicle with a -1 is left out. The diagonal counts
    each self-connection once.
    """
    first, second = np.minimum(*ends.T).astype(np.int64), np.maximum(*ends.T)
    joined = first != NO_NODE
    upper = np.bincount(
        (first * node_count + second)[joined],
        None if values is None else values[joined],
        minlength=node_count**2,
    ).reshape(node_count, node_count)
    return upper + np.triu(upper, 1).T


def edge_means(
    ends: np.ndarray, node_count: int, values: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Average a value over the fascicles of each edge, by weight; 0 where there are none.

    Values of NaN are left out, and an edge that has no others gets NaN.
    """
    if (unknown := np.isnan(values)).any():
        known = ends[~unknown], None if weights is None else weights[~unknown]
        means = edge_means(known[0], node_count, values[~unknown], known[1])
        measured = edge_sums(known[0], node_count, known[1]) > 0
        return np.where(measured | (edge_sums(ends, node_count, weights) == 0), means, np.nan)
    total = edge_sums(ends, node_count, weights)
    weighted = edge_sums(ends, node_count, values if weights is None else values * weights)
    return weighted / np.where(total > 0, total, 1)


def node_geometry(positions: Volume, node_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Measure the nodes' volumes ``(N,)`` and centroids ``(N, 3)`` in an image of their rows."""
    voxels = np.nonzero(positions.data != NO_NODE)
    nodes = positions.data[voxels]
    counts = np.bincount(nodes, minlength=node_count)
    sums = np.stack([np.bincount(nodes, axis, minlength=node_count) for axis in voxels], axis=1)
    centres = sums / np.where(counts > 0, counts, np.nan)[:, None]
    affine = positions.affine
    return counts * positions.voxel_volume, centres @ affine[:3, :3].T + affine[:3, 3]


def build_connectome(
    lines: Streamlines,
    parcellation: Volume,
    nodes: NodeTable,
    radius_mm: float,
    *,
    means: Mapping[str, np.ndarray] | None = None,
    weights: np.ndarray | None = None,
    weight_measure: str = "area",
    threads: int = 1,
) -> tuple[Connectome, np.ndarray]:
    """Label the streamlines' ends, and sum or average over each pair of nodes.

    There is a ``count`` matrix, one that sums the ``weights``, and one with the weighted mean of
    each per-streamline value in ``means``. Streamlines of under two points join nothing, and
    those of weight 0, which a selection rejected, are not counted.

    Parameters
    ----------
    lines : Streamlines, N of them
        Points in RAS+ mm.
    parcellation : Volume of integers, any grid
        Labels, in the streamlines' world frame.
    nodes : NodeTable, M of them
        The matrices' rows and columns.
    radius_mm
        How far an end may lie from its node. The command uses 4.
    means : mapping to (N,) arrays
        Values to average, by the name of their matrix, which has their unit.
    weights : (N,) array
        Such as cross-sections in mm².
    weight_measure
        The name of the matrix that sums the weights.
    threads
        The result is the same on any number.

    Returns
    -------
    connectome : Connectome
        With symmetric (M, M) matrices.
    ends : (N, 2) int32
        The row of each end's node, or -1 for none.

    Examples
    --------
    >>> labels = Volume(np.array([1, 0, 0, 0, 2]).reshape(5, 1, 1), np.diag([10.0, 1, 1, 1]))
    >>> nodes = NodeTable(np.array([1, 2]), ("west", "east"), ("L", "R"))
    >>> lines = Streamlines.from_arrays([[(0, 0, 0), (40, 0, 0)], [(0, 0, 0), (20, 0, 0)]])
    >>> connectome, ends = build_connectome(lines, labels, nodes, 4, weights=np.array([0.5, 2]))
    >>> connectome.matrices["area"].tolist(), ends.tolist()
    ([[0.0, 0.5], [0.5, 0.0]], [[0, 1], [0, -1]])
    """
    labeller = EndLabeller(parcellation, nodes.ids, radius_mm)
    usable = lines.point_counts >= 2
    tips = np.stack([lines.offsets[:-1], lines.offsets[1:] - 1], axis=1)[usable]
    ends = np.full((len(lines), 2), NO_NODE, np.int32)
    ends[usable] = labeller(lines.points[tips], threads)

    matrices = {"count": edge_sums(ends if weights is None else ends[weights > 0], len(nodes))}
    if weights is not None:
        matrices[weight_measure] = edge_sums(ends, len(nodes), weights)
    for measure, values in (means or {}).items():
        matrices[measure] = edge_means(ends, len(nodes), values, weights)
    return Connectome(nodes, *node_geometry(labeller.nodes, len(nodes)), matrices), ends


def end_label_ids(ends: np.ndarray, nodes: NodeTable) -> np.ndarray:
    """Convert node positions to int32 label ids, with 0 for an end that has no node."""
    return np.append(nodes.ids, 0).astype(np.int32)[ends]
