"""Estimating distortion from a measured field map (Jezzard and Balaban 1995)."""

import logging

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from connectome_wf.anatomy.conforming import largest_part
from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.anatomy.resolution import blurred
from connectome_wf.anatomy.shading import world_points
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import in_view, on_grid, unshifted
from connectome_wf.diffusion.motion import mean_distances
from connectome_wf.errors import BadDataError

# All of these are heuristic.
_SMOOTHING_MM = 1.5
_LEAST_OVERLAP = 0.5
_FARTHEST_MOVE_MM = 20.0
_WRAP_SHARE, _FEWEST_WRAPS = 0.8, 10

_log = logging.getLogger(__name__)


def signal_mask(magnitude: np.ndarray) -> np.ndarray:
    """Mask the voxels of a field map whose magnitude is high enough for a reliable phase."""
    bright = np.median(magnitude[magnitude >= magnitude.mean()])
    return largest_part(ndimage.binary_opening(magnitude > 0.3 * bright))


def wrapping_period(field: np.ndarray, mask: np.ndarray) -> float | None:
    """Find the period of a field map that wraps around in a mask, as GE's and Philips's do.

    A true field is smooth. A wrapped one jumps between neighbours by nearly its whole range.
    """
    period, inside = float(np.ptp(field)), np.where(mask, field, np.nan)
    jumps = sum(np.sum(np.abs(np.diff(inside, axis=a)) > _WRAP_SHARE * period) for a in range(3))
    return period if jumps >= _FEWEST_WRAPS else None


def unwrapped(phase: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Unwrap a phase, in radians, in a connected mask, keeping its median within ±π.

    Differences are summed along the spanning tree of the smoothest neighbours, so that noise is
    reached last and spoils nothing behind it.
    """
    values, count = phase[mask].astype(float), int(mask.sum())
    index = np.full(mask.shape, -1)
    index[mask] = np.arange(count)
    roughness = 1.001 - np.abs(ndimage.uniform_filter(np.exp(1j * phase), 3))[mask]
    lines = [np.moveaxis(index, axis, 0) for axis in range(3)]
    pairs = np.hstack([[line[1:].ravel(), line[:-1].ravel()] for line in lines])
    first, second = pairs[:, (pairs >= 0).all(axis=0)]
    costs = roughness[first] + roughness[second] + np.abs(_wrapped(values[first] - values[second]))
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((costs, (first, second)), (count,) * 2))
    parents = csgraph.breadth_first_order(tree, 0, directed=False)[1]
    parents = np.where(parents < 0, np.arange(count), parents)
    rises = _wrapped(values - values[parents])
    for _ in range(count.bit_length()):  # each round doubles how far back the sums reach
        rises, parents = rises + rises[parents], parents[parents]
    whole = np.zeros(mask.shape, np.float32)
    whole[mask] = values[parents] + rises
    return whole - mask * np.float32(2 * np.pi * np.rint(np.median(whole[mask]) / (2 * np.pi)))


def place_field(
    field_mm: Volume,
    measured: np.ndarray,
    magnitude: Volume | None,
    b0: Volume,
    mask: np.ndarray,
    axis: int,
    threads: int = 1,
) -> Volume:
    """Move a shift that was ``measured`` on another grid onto that of ``b0``.

    The ``magnitude`` image tells how the head moved between the two.
    """
    if in_view(field_mm, b0)[mask].mean() < _LEAST_OVERLAP:
        raise BadDataError("it covers less than half of the scan's brain")
    field = _extended(field_mm, measured)
    shift = Volume(on_grid(field, b0), b0.affine)
    if magnitude is None:
        return shift
    points = world_points(Volume(mask, b0.affine))[::50]
    for _ in range(2):
        brain = unshifted(Volume(b0.data * mask, b0.affine), shift, axis)
        brain.data[brain.data < 0.1 * np.median(b0.data[mask])] = 0
        pose = register_rigid(brain, magnitude, threads)
        if mean_distances(pose[None], np.eye(4), points)[0] > _FARTHEST_MOVE_MM:
            _log.warning("The field map could not be registered, and was placed by its header.")
            return Volume(on_grid(field, b0), b0.affine)
        shift = Volume(on_grid(field, b0, pose), b0.affine)
    return shift


def _extended(field: Volume, measured: np.ndarray) -> Volume:
    """Remove a field's spikes, smooth it, and extend it beyond where it was measured."""
    core = ndimage.binary_erosion(measured, border_value=1)
    nearest = ndimage.distance_transform_edt(~core, field.voxel_size, False, True)
    filled = field.data[tuple(nearest)].astype(np.float32)
    cross = ndimage.generate_binary_structure(3, 1)
    return blurred(
        Volume(ndimage.median_filter(filled, footprint=cross), field.affine), _SMOOTHING_MM
    )


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi
