"""Lesions in the anatomy: those that a user has drawn, and the signs of those that nobody has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

LESION_LABEL = 99
"""FreeSurfer's id for a lesion, which counts as white matter."""

# Heuristic. A gap narrower than twice the first is closed, and a hole holds a ball of the second.
_CLOSING_MM, _BALL_MM = 20.0, 4.5
_GRID_MM = 2.0
_SHELL_MM, _WHITE_PERCENTILE = 4.0, 75  # heuristic: white matter is the brightest tissue near by
_LEAST_WHITE_WALL = 0.25  # the cisterns between the lobes are walled by grey matter
_LEAST_TWIN_MM3 = 3000  # smaller regions differ widely between a healthy brain's sides


def within(mask: Volume, image: Volume) -> np.ndarray:
    """Flag the voxels of an image whose centres lie in a mask on any grid."""
    to_mask = mask.world_to_voxel @ image.affine
    inside = np.asarray(mask.data != 0, np.uint8)
    found = ndimage.affine_transform(
        inside, to_mask, output_shape=image.shape, order=0, mode="grid-constant"
    )
    return found > 0


def painted(image: Volume, mask: Volume | None, value: int = 0) -> Volume:
    """Copy an image, with this value within a mask. Registration ignores a T1w's zeros."""
    if mask is None:
        return image
    return Volume(np.where(within(mask, image), value, image.data), image.affine)


def filled_in(t1w: Volume, mask: Volume) -> Volume:
    """Fill a lesion in the T1w with the brightness of the white matter around it.

    The network takes a large dark lesion for the brain's edge, and loses the cortex beyond it.
    """
    inside = within(mask, t1w)
    around = ndimage.maximum_filter(inside, 1 + 2 * np.ceil(_SHELL_MM / t1w.voxel_size).astype(int))
    shell = t1w.data[around & ~inside]
    if not (shell > 0).any():
        return t1w
    white = np.percentile(shell[shell > 0], _WHITE_PERCENTILE)
    return Volume(np.where(inside, np.float32(white), t1w.data), t1w.affine)


class Hole(NamedTuple):
    """An unlabelled space within the brain, with ``points`` that fill it in the labels' world."""

    mm3: float
    points: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return self.points.mean(axis=0)


def largest_hole(parcellation: Volume) -> Hole | None:
    """Find the largest unlabelled space that an aparc+aseg's white matter helps to enclose."""
    strides = np.maximum(np.rint(_GRID_MM / parcellation.voxel_size), 1).astype(int)
    affine, size = parcellation.affine * [*strides, 1], parcellation.voxel_size * strides
    rim = int(np.ceil(_CLOSING_MM / size.min())) + 1
    labels = np.pad(parcellation.data[tuple(slice(None, None, step) for step in strides)], rim)

    def depth(mask: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.distance_transform_edt(mask, size))

    gap = depth(labels == 0)
    enclosed = depth(ndimage.binary_fill_holes(gap <= _CLOSING_MM)) > _CLOSING_MM
    if not (cores := enclosed & (gap > _BALL_MM)).any():
        return None
    spaces, _ = ndimage.label((depth(~cores) <= _BALL_MM) & (labels == 0))
    white, holes = tissue_classes(Volume(labels, affine)).data == Tissue.WHITE, []
    for number, box in enumerate(ndimage.find_objects(spaces), 1):
        around = tuple(slice(part.start - 1, part.stop + 1) for part in box)
        space = spaces[around] == number
        wall = ndimage.binary_dilation(space) & (labels[around] != 0)
        if white[around][wall].sum() > _LEAST_WHITE_WALL * wall.sum():
            voxels = np.argwhere(space) + [part.start - rim for part in around]
            holes.append(Hole(float(space.sum() * size.prod()), apply_affine(affine, voxels)))
    return max(holes, key=lambda hole: hole.mm3, default=None)


def shares_of_twins(sizes: Mapping[int, float]) -> dict[int, float]:
    """Divide each aparc+aseg region's volume by its twin's, where that twin is not small."""
    nodes = node_table("aparc")
    left, right = (nodes.ids[np.array(nodes.hemispheres) == side].tolist() for side in "LR")
    return {
        own: sizes.get(own, 0) / sizes[twin]
        for own, twin in zip(left + right, right + left, strict=True)
        if sizes.get(twin, 0) >= _LEAST_TWIN_MM3
    }
