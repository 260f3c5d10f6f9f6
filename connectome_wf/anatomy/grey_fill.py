"""Filling a subject's grey matter with the regions of an atlas on a template."""

from collections.abc import Callable, Iterator

import numpy as np
from nibabel.affines import apply_affine
from scipy.sparse import csr_array

from connectome_wf.anatomy.lesions import LESION_LABEL
from connectome_wf.anatomy.nodes import SUBCORTICAL_NODES
from connectome_wf.anatomy.ribbon import cortex_of, nearest
from connectome_wf.anatomy.surface_atlas import SIDES
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# Tuned on MNE's sample subject, with benchmarks/atlases.py.
_REACH_MM = 6.0
_LEAST_SHARE = 0.25  # of a region's voxels in a structure, for the region to belong there
_LEAST_COVER = 0.5  # of a structure, for the atlas to be meant to fill it
_SMOOTHING_MM = 3.2
_FAINTEST_VOTE = 1e-3
_BALANCING_ROUNDS = 6


def fill_grey_matter(
    parcellation: Volume,
    atlas: Volume,
    to_template: Callable[[np.ndarray], np.ndarray],
    threads: int = 1,
) -> Volume:
    """Label the grey matter of an aparc+aseg with a template atlas's regions; 0 for none.

    A warp is a few millimetres out. So each structure (a hemisphere's cortex, or a nucleus) takes
    only regions that are at home in it: no parcel crosses the midline or strays into the putamen.
    Where those cover most of it, the rest goes to the nearest of them, and borders in the cortex
    are smoothed. A region that is left without a voxel, such as the subthalamic nucleus, takes
    the tissue that the warp gives it.
    """
    structures = list(_structures(parcellation.data))
    places = [to_template(apply_affine(parcellation.affine, voxels)) for voxels in structures]
    labelled = np.argwhere(atlas.data)
    ids, regions = np.unique(atlas.data[tuple(labelled.T)], return_inverse=True)
    hits = [sample_nearest(atlas, points) for points in places]
    counts = np.array(
        [np.bincount(np.searchsorted(ids, hit[hit != 0]), minlength=len(ids)) for hit in hits]
    )
    at_home = (counts >= _LEAST_SHARE * counts.sum(axis=0)) | (counts == counts.max(axis=0))
    at_home &= counts > 0

    filled = np.zeros(parcellation.shape, np.int32)
    for row, (voxels, points, hit) in enumerate(zip(structures, places, hits, strict=True)):
        welcome = at_home[row]
        labels = np.where(np.isin(hit, ids[welcome]), hit, 0)
        if np.count_nonzero(labels) > _LEAST_COVER * len(labels):
            rows, gaps = np.flatnonzero(welcome[regions]), labels == 0
            centres = apply_affine(atlas.affine, labelled[rows])
            found = nearest(centres, points[gaps], threads, _REACH_MM)[1]
            labels[gaps] = np.append(ids[regions[rows]], 0)[found]
            if row < len(SIDES):
                labels = _smoothed(labels, voxels, parcellation.voxel_size)
        filled[tuple(voxels.T)] = labels
    if len(lost := np.setdiff1d(ids, filled[filled != 0])):
        fluid = np.isin(tissue_classes(parcellation).data, [Tissue.UNLABELLED, Tissue.CSF])
        voxels = np.argwhere(~fluid & (parcellation.data != LESION_LABEL))
        hit = sample_nearest(atlas, to_template(apply_affine(parcellation.affine, voxels)))
        filled[tuple(voxels[np.isin(hit, lost)].T)] = hit[np.isin(hit, lost)]
    return Volume(filled, parcellation.affine)


def _structures(labels: np.ndarray) -> Iterator[np.ndarray]:
    yield from (np.argwhere(cortex_of(labels, side)) for side in SIDES)
    yield from (np.argwhere(labels == label) for label, _, _ in SUBCORTICAL_NODES)


def _smoothed(labels: np.ndarray, voxels: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """Let each voxel take the label that is commonest near it, by paths within the cortex.

    A template's borders cut through a subject's folds, and leave scraps on the wrong bank. Votes
    are weighted so that each label keeps about its size, or the small ones would melt away.
    """
    ids, own = np.unique(labels, return_inverse=True)
    rows = np.arange(len(voxels))
    voxels = voxels - voxels.min(axis=0) + 1
    numbers = np.full(voxels.max(axis=0) + 2, -1, np.int32)
    numbers[tuple(voxels.T)] = rows
    moves = [np.zeros(3, int), *np.eye(3, dtype=int), *-np.eye(3, dtype=int)]
    near = np.concatenate([numbers[tuple((voxels + move).T)] for move in moves])
    sources = np.tile(rows, len(moves))
    near = np.where(near < 0, sources, near)
    step = csr_array((np.full(len(near), 1 / len(moves), np.float32), (sources, near)))
    votes = csr_array((np.ones(len(own), np.float32), (rows, own)))
    for _ in range(round(len(moves) / 2 * (_SMOOTHING_MM / voxel_size.mean()) ** 2)):
        votes = step @ votes
        votes.data[votes.data < _FAINTEST_VOTE] = 0
        votes.eliminate_zeros()

    voters, gains = np.repeat(rows, np.diff(votes.indptr)), np.ones(len(ids))
    chosen = own.copy()
    for _ in range(_BALANCING_ROUNDS):
        weighted = votes.data * gains[votes.indices]
        won = weighted == np.maximum.reduceat(weighted, votes.indptr[:-1])[voters]
        chosen[voters[won]] = votes.indices[won]
        gains *= (np.bincount(own) + 1) / (np.bincount(chosen, minlength=len(ids)) + 1)
    return ids[chosen]
