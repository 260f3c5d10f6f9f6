"""Splitting the network's classes into left and right, with FreeSurfer's label ids."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from connectome_wf.anatomy.shading import world_points
from connectome_wf.core.volume import Volume

WHITE, CALLOSUM, FIRST_PARCEL = 1, 15, 16
PARCELS = 68

_IDS = np.array(
    [
        *[(0, 0), (2, 41), (4, 43), (7, 46), (8, 47), (10, 49), (11, 50), (12, 51), (13, 52)],
        *[(16, 16), (17, 53), (18, 54), (24, 24), (26, 58), (28, 60), (253, 253)],
        *[(1000 + parcel, 2000 + parcel) for parcel in range(1, 36) if parcel != 4],
    ],
    np.int16,
)
"""Each class's id on the left and on the right."""

_SAMPLES = 20_000
_DOUBTFUL_MM = 8  # one hemisphere may bulge this far across the plane


@dataclass(frozen=True)
class Midplane:
    """A ``point`` on it, its normal towards the ``right``, and the share of classes it mirrors."""

    point: np.ndarray
    right: np.ndarray
    symmetry: float


def fit_midplane(classes: Volume) -> Midplane:
    """Fit the plane that best mirrors the classes. Their first axis runs roughly leftwards."""
    sparse = Volume(classes.data[::2, ::2, ::2], classes.affine @ np.diag([2, 2, 2, 1]))
    points, values = world_points(sparse), sparse.data[sparse.data > 0]
    chosen = np.random.default_rng(0).permutation(len(points))[:_SAMPLES]
    points, values, centre = points[chosen], values[chosen], points.mean(axis=0)
    axes, to_voxel = classes.affine[:3, :3], classes.world_to_voxel

    def plane(pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        right = axes @ [-60, *pose[1:]]  # so that all three numbers are mm at the brain's surface
        right /= np.linalg.norm(right)
        return centre + pose[0] * right, right

    def mismatch(pose: np.ndarray) -> float:
        point, right = plane(pose)
        mirrored = points - 2 * np.outer((points - point) @ right, right)
        places = to_voxel[:3, :3] @ mirrored.T + to_voxel[:3, 3:]
        return float(np.mean(ndimage.map_coordinates(classes.data, places, order=0) != values))

    tilts = range(-42, 43, 7)
    pose = min((np.array([0.0, a, b]) for a in tilts for b in tilts), key=mismatch)
    for reach in (5, 1.5):
        options = {"initial_simplex": pose + reach * np.eye(4, 3), "xatol": 0.1, "fatol": 1e-3}
        pose = minimize(mismatch, pose, method="Nelder-Mead", options=options).x
    return Midplane(*plane(pose), 1 - mismatch(pose))


def with_sides(classes: Volume, midplane: Midplane) -> Volume:
    """Label ids. The fissure is not flat, so cortex takes the side of its nearest white matter,
    and white matter near the plane the side that it is joined to.
    """
    present = classes.data > 0
    offsets = np.zeros(classes.shape, np.float32)
    offsets[present] = (world_points(classes) - midplane.point) @ midplane.right
    on_right = offsets > 0
    for slab in ndimage.find_objects((present & (np.abs(offsets) < 2 * _DOUBTFUL_MM)).view("u1")):
        near = classes.data[slab]
        white = (near == WHITE) | (near == CALLOSUM)
        sure = white & ((np.abs(offsets[slab]) > _DOUBTFUL_MM) | (near == CALLOSUM))
        sides = _spread(np.sign(offsets[slab]).astype(np.int8) * sure, white)
        nearest = ndimage.distance_transform_edt(sides == 0, None, False, True)
        cerebral = (white | (near >= FIRST_PARCEL)) & (np.abs(offsets[slab]) <= _DOUBTFUL_MM)
        on_right[slab][cerebral] = sides[tuple(nearest[:, cerebral])] > 0
    return Volume(_IDS[classes.data, on_right.view(np.uint8)], classes.affine)


def _spread(sides: np.ndarray, through: np.ndarray) -> np.ndarray:
    """Grow the regions marked -1 and 1 into the voxels marked 0, at equal speed."""
    for _ in range(3 * _DOUBTFUL_MM):
        votes = sum(ndimage.correlate1d(sides, [1, 0, 1], axis) for axis in range(3))
        sides = np.where(through & (sides == 0), np.sign(votes), sides)
    return sides
