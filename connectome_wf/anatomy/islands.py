"""Islands of cortex deep in the brain, which is how dark white matter is often labelled."""

import numpy as np
from scipy import ndimage

from connectome_wf.core.volume import Volume

# Heuristic. About half of a true ribbon's surface faces the outside.
_LEAST_OUTER_SHARE = 0.1
_LEAST_RIBBON_MM3 = 1e5  # a phantom's regions are islands by design
_AROUND = np.ones((3, 3, 3), bool)


def facing_shares(pieces: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Measure the share of each numbered piece's surface that borders on a mask; 0 for number 0."""
    faces, facing = np.zeros((2, pieces.max() + 1))
    for axis in range(3):
        own, beyond = np.moveaxis(pieces, axis, 0), np.moveaxis(other, axis, 0)
        for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            border = (own[here] > 0) & (own[there] == 0)
            faces += np.bincount(own[here][border], minlength=len(faces))
            facing += np.bincount(own[here][border], beyond[there][border], len(faces))
    return facing / np.maximum(faces, 1)


def find_islands(cortex: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Find the pieces of cortex that hardly border on the ``empty`` space outside the brain."""
    pieces, _ = ndimage.label(cortex, _AROUND)
    spaces, _ = ndimage.label(np.pad(empty, 1, constant_values=True))
    deep = facing_shares(pieces, spaces[1:-1, 1:-1, 1:-1] == 1) < _LEAST_OUTER_SHARE
    deep &= np.bincount(pieces[cortex], minlength=1) < cortex.sum() / 4
    return deep[pieces] & cortex


def without_islands(parcellation: Volume) -> Volume:
    """Relabel such islands of cortex as white matter, in any FreeSurfer atlas of a human brain."""
    labels = parcellation.data
    left = (labels == 3) | (labels // 1000 == 1) | (labels // 100 == 111)
    cortex = left | (labels == 42) | (labels // 1000 == 2) | (labels // 100 == 121)
    if cortex.sum() * parcellation.voxel_volume < _LEAST_RIBBON_MM3 or not (labels == 4).any():
        return parcellation
    islands, labels = find_islands(cortex, (labels == 0) | (labels == 24)), labels.copy()
    labels[islands] = np.where(left[islands], 2, 41)
    return Volume(labels, parcellation.affine)
