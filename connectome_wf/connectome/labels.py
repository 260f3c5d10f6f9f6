"""Which region each end of a fascicle belongs to."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree

from connectome_wf.core.lookup import positions_among
from connectome_wf.core.volume import Volume

NO_NODE = -1


class EndLabeller:
    """A parcellation prepared for many calls of :func:`label_ends`. Threads may share it."""

    def __init__(self, parcellation: Volume, node_ids: np.ndarray, radius_mm: float) -> None:
        self.nodes = Volume(
            positions_among(parcellation.data, np.asarray(node_ids)), parcellation.affine
        )
        voxels = np.argwhere(self.nodes.data != NO_NODE)
        self._node_of = np.append(self.nodes.data[tuple(voxels.T)], np.int32(NO_NODE))
        self._centres = KDTree(apply_affine(parcellation.affine, voxels), balanced_tree=False)
        self._radius = radius_mm

    def __call__(self, ends: np.ndarray, threads: int = 1) -> np.ndarray:
        """Find the node's row ``(...)`` for each of the points ``(..., 3)``."""
        points = np.reshape(ends, (-1, 3)).astype(np.float32)
        finite, found = np.isfinite(points).all(axis=1), np.full(len(points), NO_NODE, np.int32)
        voxels = np.floor(apply_affine(self.nodes.world_to_voxel, np.nan_to_num(points)) + 0.5)
        inside = finite & ((voxels >= 0) & (voxels < self.nodes.shape)).all(axis=1)
        found[inside] = self.nodes.data[tuple(voxels[inside].astype(int).T)]
        rest = finite & (found == NO_NODE)
        near = self._centres.query(points[rest], distance_upper_bound=self._radius, workers=threads)
        found[rest] = self._node_of[near[1]]
        return found.reshape(np.shape(ends)[:-1])


def label_ends(
    ends: np.ndarray, parcellation: Volume, node_ids: np.ndarray, radius_mm: float, threads: int = 1
) -> np.ndarray:
    """Find the node at each end of each streamline.

    An end takes the node of the voxel it lies in, or else of the nearest voxel centre that belongs
    to a node and is closer than ``radius_mm``. Labels outside ``node_ids`` are looked through.

    Parameters
    ----------
    ends : (N, 2, 3) array
        In RAS+ mm, as from ``Streamlines.ends``.
    parcellation : Volume of integers, any grid
        Labels, in the streamlines' world frame.
    node_ids : (M,) integers
        The labels that are nodes.
    radius_mm
        The command uses 4.
    threads
        The result is the same on any number.

    Returns
    -------
    (N, 2) integers
        Positions in ``node_ids``, or -1 for none.
    """
    return EndLabeller(parcellation, node_ids, radius_mm)(ends, threads)
