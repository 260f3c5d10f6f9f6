"""Carrying an atlas from fsaverage to a subject who has no surfaces, by way of MNI152.

An affine map leaves fsaverage's vertices a few millimetres from their place in MNI152, and so often
on the wrong bank of a sulcus. But Schaefer's parcels were published in both spaces (Schaefer et al.
2018), and tie them together: a voxel prefers the vertices that lie in its own parcel.
"""

from collections.abc import Callable, Sequence

import numpy as np
from nibabel.affines import apply_affine
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from connectome_wf.anatomy.grey_fill import fill_grey_matter
from connectome_wf.anatomy.ribbon import cortex_of, nearest, subcortical_labels
from connectome_wf.anatomy.surface_atlas import SIDES
from connectome_wf.core.volume import Volume

MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
"""As FreeSurfer publishes it. fsaverage lies in MNI305."""

_NEAREST_VERTICES = 24
_OTHER_PARCEL_MM = 10.0  # heuristic: a vertex in another parcel counts as this much farther


class Projection:
    """Gives each voxel of MNI152's cortex a vertex of fsaverage5.

    ``pials`` are its left and right vertices in MNI305. The ``volume`` in MNI152 and the
    hemispheres' ``vertex_ids`` are one atlas, though they may be numbered differently.
    """

    def __init__(
        self,
        pials: Sequence[np.ndarray],
        volume: Volume,
        vertex_ids: Sequence[np.ndarray],
        threads: int = 1,
    ) -> None:
        self._places = apply_affine(MNI305_TO_MNI152, np.vstack(pials))
        self._per_side, self._grid, self._threads = len(pials[0]), volume, threads
        self._voxels = np.nonzero(volume.data)
        points = apply_affine(volume.affine, np.transpose(self._voxels))
        cost, near = KDTree(self._places).query(points, _NEAREST_VERTICES, workers=threads)
        parcels = np.concatenate([ids[: self._per_side] for ids in vertex_ids]).astype(np.int16)
        own = _renumbered(volume.data[self._voxels], parcels[near[:, 0]])
        cost[parcels[near] != own[:, None]] += _OTHER_PARCEL_MM
        self._vertices = near[np.arange(len(near)), cost.argmin(axis=1)]

    def carry(
        self,
        vertex_ids: Sequence[np.ndarray],
        aseg: Volume,
        to_mni: Callable[[np.ndarray], np.ndarray],
    ) -> Volume:
        """Label an aparc+aseg's cortex with an atlas on any fsaverage, and keep its nuclei."""
        labels = subcortical_labels(aseg)
        for row, side in enumerate(SIDES):
            ids = np.zeros((len(SIDES), self._per_side), np.int32)
            ids[row] = vertex_ids[row][: self._per_side]
            atlas = Volume(np.zeros(self._grid.shape, np.int32), self._grid.affine)
            atlas.data[self._voxels] = ids.ravel()[self._vertices]
            cortex = cortex_of(aseg.data, side)
            filled = fill_grey_matter(
                Volume(aseg.data * cortex, aseg.affine), atlas, to_mni, self._threads
            ).data[cortex]
            # A parcel beyond the edge of Schaefer's, such as Glasser's hippocampus, met no voxel.
            if (lost := np.isin(ids, np.setdiff1d(ids[ids != 0], filled))).any() and cortex.any():
                places = to_mni(apply_affine(aseg.affine, np.argwhere(cortex)))
                filled[nearest(places, self._places[lost.ravel()], self._threads)[1]] = ids[lost]
            labels.data[cortex] = filled
        return labels


def _renumbered(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Renumber ``labels`` as ``others``, paired one to one by overlap; -1 if unpaired."""
    (own, rows), (theirs, columns) = (np.unique(x, return_inverse=True) for x in (labels, others))
    overlap = np.zeros((len(own), len(theirs)))
    np.add.at(overlap, (rows, columns), others != 0)
    paired, partners = linear_sum_assignment(overlap, maximize=True)
    numbers = np.full(len(own), -1)
    numbers[paired] = np.where(overlap[paired, partners] > 0, theirs[partners], -1)
    return numbers[rows]
