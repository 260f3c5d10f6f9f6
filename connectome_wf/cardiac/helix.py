"""The ventricle's long axis, and the helix angle about it."""

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.cardiac.fibres import chords
from connectome_wf.cardiac.measures import voxels_of
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem

_MOST_VOXELS = 3000
_TRIALS = 300


def muscle_centre(mask: Volume) -> np.ndarray:
    """Find the centroid of a mask, in world coordinates."""
    return apply_affine(mask.affine, np.argwhere(mask.data).mean(axis=0))


def find_long_axis(tensors: Volume, mask: np.ndarray) -> np.ndarray:
    """Find the ventricle's long axis: the one that its fibres least point towards or from."""
    voxels = np.argwhere(mask)
    generator = np.random.default_rng(0)
    voxels = generator.permutation(voxels)[:_MOST_VOXELS]
    offsets = apply_affine(tensors.affine, voxels) - muscle_centre(Volume(mask, tensors.affine))
    fibres = eigensystem(tensors.data[tuple(voxels.T)])[1][:, 0]
    outward, squared = (fibres * offsets).sum(axis=1)[:, None], (offsets**2).sum(axis=1)[:, None]
    axis = np.zeros(3)
    for spread in (1.0, 0.2, 0.04):
        trials = axis + spread * generator.normal(size=(_TRIALS, 3))
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        heights = offsets @ trials.T
        radial = (outward - heights * (fibres @ trials.T)) ** 2 / (squared - heights**2 + 1e-6)
        axis = trials[radial.mean(axis=0).argmin()]
    return axis * np.sign(axis[np.abs(axis).argmax()])


def helix_of(offsets: np.ndarray, directions: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Compute the helix angles, in degrees, of directions at ``offsets`` from the centre.

    A right-handed helix is positive, whichever way the unit axis or the directions point.
    """
    around = np.cross(axis, offsets)
    rise, run = (directions @ axis) * np.linalg.norm(around, axis=1), (directions * around).sum(1)
    return np.degrees(np.arctan2(np.where(run < 0, -rise, rise), np.abs(run)))


def helix_angles(fibres: Streamlines, mask: Volume, axis: np.ndarray) -> Volume:
    """Map the fibres' helix angle in each voxel that one runs through, with NaN elsewhere.

    Parameters
    ----------
    fibres : Streamlines
        Points in RAS+ mm.
    mask : Volume, (X, Y, Z) bool
        The left ventricle's muscle.
    axis : (3,) array
        The direction of its long axis, in RAS+.

    Returns
    -------
    Volume, (X, Y, Z)
        In degrees above the circumference; right-handed is positive.
    """
    points, directions = chords(fibres)
    angles = np.full(mask.shape, np.nan, np.float32)
    unit = axis / np.linalg.norm(axis)
    angles[voxels_of(points, mask)] = helix_of(points - muscle_centre(mask), directions, unit)
    return Volume(angles, mask.affine)
