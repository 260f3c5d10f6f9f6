"""The levels of the brain stem, which an aparc+aseg has as one region."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.nodes import STEM
from connectome_wf.core.volume import Volume

PARTS = {"midbrain": 901, "tegmentum": 902, "basis": 903, "medulla": 904}
"""Ids that FreeSurfer does not use. The tegmentum and the basis are the pons's back and front."""

_THALAMI, _CEREBELLUM = (10, 49), (8, 47)
_HALF_PONS = 1.1  # heuristic: the pons's half height, over the radius of the largest ball in it


def with_divided_stem(aseg: Volume) -> Volume:
    """Cut the brain stem's label into ``PARTS`` about its thickest place, the pons.

    Without a thalamus and a cerebellum to say which way is up and back, all of it is midbrain.
    """
    labels, voxels = aseg.data.astype(np.int32), np.argwhere(aseg.data == STEM)
    others = [np.argwhere(np.isin(labels, ids)) for ids in (_THALAMI, _CEREBELLUM)]
    labels[tuple(voxels.T)] = PARTS["midbrain"]
    if len(voxels) and all(map(len, others)):
        boxed = voxels - voxels.min(axis=0) + 1
        inside = np.zeros(boxed.max(axis=0) + 2, bool)
        inside[tuple(boxed.T)] = True
        depth = ndimage.distance_transform_edt(inside, aseg.voxel_size)[tuple(boxed.T)]
        points = apply_affine(aseg.affine, voxels)
        pons = points[depth >= 0.8 * depth.max()].mean(axis=0)
        up, back = (apply_affine(aseg.affine, each.mean(axis=0)) - pons for each in others)
        up /= np.linalg.norm(up) or 1
        height = (points - pons) @ up / (_HALF_PONS * depth.max())
        behind = (points - pons) @ (back - up * (back @ up)) > 0
        parts = np.select([height > 1, height < -1, behind], [0, 3, 1], 2)
        labels[tuple(voxels.T)] = np.array(list(PARTS.values()))[parts]
    return Volume(labels, aseg.affine)
