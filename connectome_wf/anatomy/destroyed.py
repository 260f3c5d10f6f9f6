"""White matter that has lost its fibres in one of a person's scans, and has them in another."""

from collections.abc import Iterable

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.core.volume import Volume

# Heuristic, and tried on the simulated and real pairs of benchmarks/joint_sessions.py.
_SMOOTHING_MM, _LEAST_SMOOTHING_VOXELS = 1.5, 0.7
_WITHOUT_FIBRES, _WITH_FIBRES = 0.1, 0.25  # FA
_LEAST_DEPTH_MM, _LEAST_DEPTH_VOXELS = 2.5, 1.2
_RIM_MM = 9.0

_TIMES_IN_MATRIX = np.array([1, 2, 2, 1, 2, 1], np.float32)
_DIAGONAL = [0, 3, 5]


def shared_anisotropy(tensors: Volume) -> Volume:
    """Compute the FA that each voxel shares with its neighbours, which noise hardly raises.

    ``tensors`` are in the order 11 12 13 22 23 33. The result is NaN where there is none.
    """

    def size(values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(values) @ _TIMES_IN_MATRIX)

    sizes = size(tensors.data)
    # At equal size, or a neighbour full of fluid would outweigh the rest.
    mean = tensors.data / np.where(sizes > 0, sizes, 1)[..., None]
    widths = np.maximum(_SMOOTHING_MM / tensors.voxel_size, _LEAST_SMOOTHING_VOXELS)
    mean = ndimage.gaussian_filter(mean, [*widths, 0])
    whole = np.where(sizes > 0, size(mean), np.nan)
    mean[..., _DIAGONAL] -= mean[..., _DIAGONAL].mean(axis=-1, keepdims=True)
    return Volume((np.sqrt(1.5) * size(mean) / whole).astype(np.float32), tensors.affine)


def find_destroyed(own: Volume, others: Iterable[Volume], white: np.ndarray) -> np.ndarray:
    """Find where ``own`` has almost none of the anisotropy that one of the ``others`` has.

    All are ``shared_anisotropy`` in one world frame. ``white`` and the result are on own's grid.
    """
    fitted = np.isfinite(own.data)
    points, highest = apply_affine(own.affine, np.argwhere(fitted)), np.zeros(own.shape)
    for other in others:
        places = apply_affine(other.world_to_voxel, points).T
        seen = ndimage.map_coordinates(other.data, places, order=1)
        highest[fitted] = np.fmax(highest[fitted], seen)

    def distance_from(voxels: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.distance_transform_edt(~voxels, own.voxel_size))

    bare = (own.data < _WITHOUT_FIBRES) & (highest > _WITH_FIBRES)
    # A thin sheet may be only a ventricle's wall, which distortion has moved.
    depth = max(_LEAST_DEPTH_MM, _LEAST_DEPTH_VOXELS * own.voxel_size.max())
    cores = white & (distance_from(~bare) >= depth)
    if not cores.any():
        return cores
    # Smoothing blurs the border, which lies where half of the anisotropy is left.
    halved = (own.data < highest / 2) & (highest > (_WITHOUT_FIBRES + _WITH_FIBRES) / 2)
    near = distance_from(cores) <= _RIM_MM
    return np.asarray(ndimage.binary_propagation(cores, mask=halved & near))
