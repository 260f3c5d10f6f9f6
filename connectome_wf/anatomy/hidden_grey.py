"""The grey matter that a lesion's mask hides.

Without it, the fibres that end there would run on, and swell the tracts that pass by.
"""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.lesions import LESION_LABEL
from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.resolution import blurred
from connectome_wf.core.sampling import sample_linear
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# Tuned on the Philips brain of benchmarks/lesions.py.
_NEAR_MM, _LEAST_GREY_SHARE = 2.0, 0.3
_MOST_FA = 0.45
_MOST_MD = 1.35  # times the white matter's; oedema has more


def with_hidden_grey(tissue: Volume, parcellation: Volume, fa: Volume, md: Volume) -> Volume:
    """Give a lesion grey matter where the other side has some, and the scan looks like it too.

    The other side stands in for the anatomy (Nachev et al. 2008), and the scan keeps the way open
    for a tract that was pushed aside or lies in oedema. The aparc+aseg has the lesion's label and
    the grid of ``tissue``, and all four images are in one world frame.
    """
    white = tissue.data == Tissue.WHITE.value
    voxels = np.argwhere(white & (parcellation.data == LESION_LABEL))
    if not len(voxels) or not len(twins := _twins(parcellation)):
        return tissue
    across = np.sum(twins[:, 1] - twins[:, 0], axis=0)
    across /= np.linalg.norm(across)
    points = apply_affine(tissue.affine, voxels)
    mirrored = points - 2 * np.outer((points - twins.mean(axis=(0, 1))) @ across, across)
    grey = blurred(Volume(tissue.data == Tissue.GREY.value, tissue.affine), _NEAR_MM)
    usual = np.median(sample_linear(md, apply_affine(tissue.affine, np.argwhere(white)[::10])))
    hidden = sample_linear(grey, mirrored) > _LEAST_GREY_SHARE
    hidden &= sample_linear(fa, points) < _MOST_FA
    hidden &= sample_linear(md, points) < _MOST_MD * usual
    classes = tissue.data.copy()
    classes[tuple(voxels[hidden].T)] = Tissue.GREY
    return Volume(classes, tissue.affine)


def _twins(parcellation: Volume) -> np.ndarray:
    """Find the centres ``(pairs, 2, 3)`` of the left and right regions that the lesion spares."""
    labels, nodes = parcellation.data, node_table("aparc")
    spared = np.setdiff1d(
        labels[::2, ::2, ::2], labels[ndimage.maximum_filter(labels == LESION_LABEL, 3)]
    )
    pairs = np.column_stack([nodes.ids[np.array(nodes.hemispheres) == side] for side in "LR"])
    if not len(pairs := pairs[np.isin(pairs, spared).all(axis=1)]):
        return np.empty((0, 2, 3))
    centres = ndimage.center_of_mass(labels > 0, labels, pairs.ravel())
    return apply_affine(parcellation.affine, np.reshape(centres, (-1, 2, 3)))
