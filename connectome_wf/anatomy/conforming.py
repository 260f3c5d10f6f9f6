"""Conforming a T1w to the networks' input: 1 mm voxels, axes LIA, white matter near 1."""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from scipy import ndimage

from connectome_wf.anatomy.air import air_level, bright_level, without_speckle
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.anatomy.shading import fit_shading, world_points
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

_RAS_TO_LIA = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
# Rough bounds for a human head, not taken from a paper.
_BRAIN_HEIGHT_MM = 130
_LARGEST_HEAD_MM3 = 3.4e6
_SMALLEST_HEAD_MM3 = 2e5
_DEEP_MM = 14


def cleaned(t1w: Volume) -> Volume:
    """Convert to finite float32 with axes nearest to RAS, and set the air to 0."""
    if t1w.data.ndim != 3 or min(t1w.shape) < 8:
        raise BadDataError(f"its shape is {t1w.data.shape}, which is not one 3D image of a head")
    orientation = io_orientation(t1w.affine)
    data = np.array(apply_orientation(t1w.data, orientation), np.float32, order="C")
    finite = np.isfinite(data)
    if not finite.any() or np.ptp(data[finite]) == 0:
        raise BadDataError("it is blank")
    data[~finite] = min(0, data[finite].min())
    data = np.maximum(data - np.float32(np.quantile(data.ravel()[::7], 0.02)), 0)
    return Volume(without_speckle(data), t1w.affine @ inv_ornt_aff(orientation, t1w.shape))


def find_head(t1w: Volume) -> Volume:
    """Mask the head: the largest bright object, with holes filled and the neck cut off."""
    coarse = coarsened(t1w, 2.0)
    air = air_level(coarse.data) if min(coarse.shape) >= 8 else 0
    mask = coarse.data > air + 0.25 * (bright_level(coarse.data) - air)
    mask = closed(Volume(ndimage.binary_opening(mask), coarse.affine), 6.0)
    for axis in range(3):  # slice by slice, as the neck and the ears leave the skull open
        flat = np.zeros((3, 3, 3), bool)
        np.moveaxis(flat, axis, 0)[1] = ndimage.generate_binary_structure(2, 1)
        mask = ndimage.binary_fill_holes(mask, flat)
    mask = largest_part(mask)
    if (size := mask.sum() * coarse.voxel_volume) < _SMALLEST_HEAD_MM3:
        raise BadDataError(
            f"it shows an object of {size / 1000:.0f} mL, too small for a human brain "
            "(or its voxel sizes are not in mm)"
        )
    points = world_points(Volume(mask, coarse.affine))
    upper = points[:, 2] > np.quantile(points[:, 2], 0.999) - _BRAIN_HEIGHT_MM
    centre = points[upper].mean(axis=0)
    distances = np.linalg.norm((points - centre) * (1, 0.85, 1), axis=1)
    mask[mask] = distances <= np.quantile(distances, min(1, _LARGEST_HEAD_MM3 / size))
    return Volume(mask, coarse.affine)


def roughly_evened(t1w: Volume, head: Volume) -> Volume:
    """Correct the bias field roughly, by a first estimate of the white matter's intensity."""
    coarse = coarsened(t1w, 2.0)
    depth = ndimage.distance_transform_edt(np.pad(head.data, 1), coarse.voxel_size)
    depth = depth[1:-1, 1:-1, 1:-1]
    deep = Volume(depth > min(_DEEP_MM, depth.max() / 2), coarse.affine)
    if not coarse.data[deep.data].any():
        raise BadDataError("it is dark where the brain should be")
    shading = fit_shading([coarse.data], deep, degree=2)
    gain = np.ones(coarse.shape, np.float32)
    gain[:] = shading.gain(world_points(Volume(gain, coarse.affine))).reshape(gain.shape)
    # Over a third of a brain's core is white matter, and nothing there is brighter.
    gain *= np.quantile((coarse.data / gain)[depth > 0.45 * depth.max()], 0.8)
    return divided(t1w, Volume(gain, coarse.affine))


def divided(image: Volume, smooth: Volume) -> Volume:
    """Divide an image by a smooth one, whose grid may be coarser but has the same axes."""
    to_smooth = smooth.world_to_voxel @ image.affine
    divisor = smooth.data
    for axis, length in enumerate(image.shape):
        places = np.arange(length) * to_smooth[axis, axis] + to_smooth[axis, 3]
        places = np.clip(places, 0, divisor.shape[axis] - 1.001).astype(np.float32)
        below = places.astype(int)
        share = np.expand_dims(places % 1, [other for other in range(3) if other != axis])
        divisor = divisor.take(below, axis) * (1 - share) + divisor.take(below + 1, axis) * share
    return Volume(image.data / np.maximum(divisor, np.float32(1e-20)), image.affine)


def resampled(t1w: Volume, where: Volume, axes: np.ndarray) -> tuple[Volume, np.ndarray]:
    """Resample the image within a mask onto a grid for the networks; also give that mask.

    ``axes`` has a voxel's edges towards the head's right, front and top as columns. One voxel lies
    on one of the image's, so that a 1 mm image need not be interpolated.
    """
    grid = from_matvec(axes @ _RAS_TO_LIA, apply_affine(t1w.affine, np.array(t1w.shape) // 2))
    reached = apply_affine(np.linalg.inv(grid), world_points(where))
    first = np.floor(reached.min(axis=0))
    shape = tuple((reached.max(axis=0) - first + 2).astype(int))
    grid = grid @ from_matvec(np.eye(3), first)
    region = ndimage.affine_transform(
        where.data, where.world_to_voxel @ grid, output_shape=shape, order=0, mode="grid-constant"
    )
    if t1w.voxel_size.max() < 0.75:  # the networks know the noise and the edges of 1 mm voxels
        t1w = blurred(t1w, 0.3)
    to_image = (t1w.world_to_voxel @ grid).astype(np.float32)
    places = to_image[:3, :3] @ np.array(np.nonzero(region), np.float32) + to_image[:3, 3:]
    order = 0 if np.allclose(to_image, np.rint(to_image), atol=1e-3) else 3
    source = ndimage.spline_filter(t1w.data, output=np.float32) if order else t1w.data
    image = np.zeros(shape, np.float32)
    image[region] = ndimage.map_coordinates(source, places, order=order, prefilter=False)
    return Volume(np.maximum(image, 0, out=image), grid), region


def widened(mask: Volume, mm: float) -> Volume:
    """Dilate a mask by a distance in mm, on a grid that is enlarged to hold it."""
    rim = int(mm / mask.voxel_size.min()) + 2
    mask = Volume(np.pad(mask.data, rim), mask.affine @ from_matvec(np.eye(3), [-rim] * 3))
    return Volume(grown(mask, mm), mask.affine)


def grown(mask: Volume, mm: float) -> np.ndarray:
    """Dilate a mask by a distance in mm."""
    return ndimage.distance_transform_edt(~mask.data, mask.voxel_size) <= mm


def closed(mask: Volume, mm: float) -> np.ndarray:
    """Close a mask morphologically, with a ball of this radius."""
    rim = int(mm / mask.voxel_size.min()) + 2
    return ~grown(Volume(~widened(mask, mm).data, mask.affine), mm)[rim:-rim, rim:-rim, rim:-rim]


def largest_part(mask: np.ndarray) -> np.ndarray:
    """Keep the largest connected piece of a mask."""
    parts, count = ndimage.label(mask)
    return parts == 1 + np.argmax(np.bincount(parts[mask], minlength=2)[1:]) if count else mask
