"""Desikan labels and a brain image from a T1w alone.

The network is sensitive to contrast and pose, and its own labels are the best measure of both. So
each pass corrects the image for the next.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy import conforming
from connectome_wf.anatomy.meshnet import CLASSES, Layer, classify
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.anatomy.shading import world_points
from connectome_wf.anatomy.sides import FIRST_PARCEL, WHITE, Midplane, fit_midplane, with_sides
from connectome_wf.core.volume import Volume, voxel_axes
from connectome_wf.errors import BadDataError

# Empirical values. benchmarks/parcellation.py measures their result on MNE's sample subject.
_WHITE_LEVEL = 1.03  # the white matter's intensity in the network's input
_CORTEX_TO_WHITE = 0.72  # the ratio of their intensities there
_LEVEL_SCALE_MM = 12.0
_MARGIN_MM = 8.0  # the last pass may have missed some of the brain
_MOST_PASSES = 4
_SETTLED = 0.75  # the share of the brain that keeps its class from one pass to the next
_STRAIGHT_DEGREES = 8.0
_FRONT, _BACK = (26, 28, 33, 41), (19, 25, 27, 35)  # prefrontal and occipital classes
_FRONT_ELEVATION = np.radians(10.0)

_BRAIN_ML = (600, 2200)
_CORTEX_PER_WHITE = (0.65, 2.2)
_LEAST_SYMMETRY = 0.35
_MOST_LOST_PARCELS = 6


@dataclass(frozen=True)
class Parcellation:
    """``labels`` like an aparc+aseg and the ``brain`` on one 1 mm grid in the T1w's world frame,
    and the ``measures`` that they were judged by.
    """

    labels: Volume
    brain: Volume
    measures: dict[str, float]


def parcellate(t1w: Volume, layers: list[Layer], threads: int = 1) -> Parcellation:
    """Label a T1w, with or without its skull. A ``BadDataError`` says why it could not be."""
    t1w = conforming.cleaned(t1w)
    head = conforming.find_head(t1w)
    t1w = conforming.roughly_evened(t1w, head)
    where = Volume(conforming.grown(head.mask, 2.5), head.mask.affine)
    cube = conforming.cube_around(head.centre, voxel_axes(t1w.affine), t1w)
    gamma, earlier = 1.0, None
    for passes in range(1, _MOST_PASSES + 1):
        image, region = conforming.in_cube(t1w, where, cube)
        image[region] = _WHITE_LEVEL * np.minimum(image[region], 2) ** gamma
        classes = Volume(classify(layers, image, region, threads), cube)
        classes.data[~conforming.largest_part(classes.data > 0)] = 0
        classes, shown = crop_to_content([classes, Volume(image * _brain_mask(classes), cube)])
        _refuse_if_empty(classes)
        midplane = fit_midplane(classes)
        if passes == _MOST_PASSES or (earlier and _agreement(classes, earlier) > _SETTLED):
            break
        t1w, gamma = _evened(t1w, classes)
        brain = _regridded(Volume(classes.data > 0, classes.affine), where)
        near = conforming.grown(brain, _MARGIN_MM) & (coarsened(t1w, 2.0).data > 0)
        where = Volume(conforming.grown(Volume(near, where.affine), 2.5), where.affine)
        cube = conforming.cube_around(midplane.point, _head_axes(classes, midplane, t1w), t1w)
        earlier = classes
    labels = with_sides(classes, midplane)
    measures = _measures(classes, labels, midplane) | {"Passes": passes}
    _refuse_if_implausible(measures)
    levels = np.rint(np.minimum(shown.data * (110 / _WHITE_LEVEL), 255)).astype(np.uint8)
    return Parcellation(labels, Volume(levels, shown.affine), measures)


def _brain_mask(classes: Volume) -> np.ndarray:
    """Mask the labelled voxels and the fluid in the sulci, as in FreeSurfer's brain.mgz."""
    mask = np.zeros(classes.shape, bool)
    for box in ndimage.find_objects(ndimage.maximum_filter(classes.data > 0, 9).view("u1")):
        wide = ndimage.binary_dilation(classes.data[box] > 0, iterations=4)
        mask[box] = ndimage.binary_erosion(ndimage.binary_fill_holes(wide), iterations=3)
    return mask


def _regridded(labels: Volume, grid: Volume) -> Volume:
    to_labels = labels.world_to_voxel @ grid.affine
    data = ndimage.affine_transform(labels.data, to_labels, output_shape=grid.shape, order=0)
    return Volume(data, grid.affine)


def _agreement(classes: Volume, earlier: Volume) -> float:
    return float(np.mean((_regridded(earlier, classes).data == classes.data)[classes.data > 0]))


def _evened(t1w: Volume, classes: Volume) -> tuple[Volume, float]:
    """Correct the bias field by the white matter, and find the gamma for a standard contrast."""
    coarse = coarsened(t1w, 2.0)
    white = ndimage.binary_erosion(classes.data == WHITE, iterations=2)
    white = _regridded(Volume(white, classes.affine), coarse).data.astype(np.float32)
    if not white.any():
        raise BadDataError("the network found almost no white matter in it")
    total, weight = (
        blurred(Volume(values, coarse.affine), _LEVEL_SCALE_MM).data
        for values in (white * coarse.data, white)
    )
    typical = np.median(coarse.data[white > 0])
    level = Volume((total + 1e-3 * typical) / (weight + np.float32(1e-3)), coarse.affine)
    cortex = _regridded(classes, coarse).data >= FIRST_PARCEL
    contrast = np.clip(np.median((coarse.data / level.data)[cortex]), 0.3, 0.9)
    return conforming.divided(t1w, level), float(np.log(_CORTEX_TO_WHITE) / np.log(contrast))


def _head_axes(classes: Volume, midplane: Midplane, t1w: Volume) -> np.ndarray:
    """Estimate the head's right, front and top. Image axes near those are kept, to avoid blur."""
    own = voxel_axes(t1w.affine)
    ends = [
        world_points(Volume(np.isin(classes.data, end), classes.affine)) for end in (_FRONT, _BACK)
    ]
    if not all(map(len, ends)):
        return own
    top = np.cross(midplane.right, ends[0].mean(axis=0) - ends[1].mean(axis=0))
    top /= np.linalg.norm(top)
    front = (
        np.cos(_FRONT_ELEVATION) * np.cross(top, midplane.right) - np.sin(_FRONT_ELEVATION) * top
    )
    axes = np.column_stack([midplane.right, front, np.cross(midplane.right, front)])
    degrees = np.degrees(np.arccos(np.clip((np.trace(own.T @ axes) - 1) / 2, -1, 1)))
    return axes if _STRAIGHT_DEGREES < degrees < 70 else own


def _refuse_if_empty(classes: Volume) -> None:
    if min(np.sum(classes.data == WHITE), np.sum(classes.data >= FIRST_PARCEL)) < 10_000:
        raise BadDataError("the network found almost no cortex or no white matter in it")


def _measures(classes: Volume, labels: Volume, midplane: Midplane) -> dict[str, float]:
    counts = np.bincount(classes.data.ravel(), minlength=CLASSES)
    found = np.sum(np.bincount(labels.data.ravel())[1000:] >= 50)
    return {
        "BrainVolume": round(float(counts[1:].sum()) / 1000),
        "CortexPerWhiteMatter": round(float(counts[FIRST_PARCEL:].sum() / counts[WHITE]), 3),
        "Symmetry": round(midplane.symmetry, 3),
        "MissingParcels": int(2 * (CLASSES - FIRST_PARCEL) - found),
    }


def _refuse_if_implausible(measures: dict[str, float]) -> None:
    size, ratio = measures["BrainVolume"], measures["CortexPerWhiteMatter"]
    if not _CORTEX_PER_WHITE[0] <= ratio <= _CORTEX_PER_WHITE[1]:
        raise BadDataError(
            f"the cortex came out at {ratio:.2f} of the white matter's volume, where about 1 is "
            "usual, so the network cannot tell the two apart"
        )
    if not _BRAIN_ML[0] <= size <= _BRAIN_ML[1]:
        raise BadDataError(f"the brain came out at {size} mL, where 900 to 1700 is usual")
    if measures["MissingParcels"] > _MOST_LOST_PARCELS:
        raise BadDataError(f"{measures['MissingParcels']} of the 68 parcels were not found")
    if measures["Symmetry"] < _LEAST_SYMMETRY:
        raise BadDataError(
            f"only {measures['Symmetry']:.0%} of the labels match their mirror image, "
            "where over half is usual"
        )
