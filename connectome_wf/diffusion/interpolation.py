"""Undoing motion, eddy currents and distortion with one interpolation."""

from collections.abc import Iterator

import numpy as np

from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.core.compiled import thread_stream
from connectome_wf.core.progress import report_progress
from connectome_wf.core.splines import grid_places, sample_cubic
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import in_view, on_grid, stretch_of
from connectome_wf.diffusion.distortion.solver import pose_step
from connectome_wf.diffusion.motion import Motion

_ALIGNING_BLURS_MM = (8.0, 4.0, 2.0)  # heuristic: coarse to fine
_ALIGNING_STEPS = 5


def corrected_volumes(
    dwi: Volume,
    motion: Motion,
    shift: Volume | None,
    axis: int,
    grid: Volume,
    pose: np.ndarray,
    threads: int = 1,
) -> Iterator[np.ndarray]:
    """Resample each volume onto a ``grid`` whose point x is ``pose @ x`` in the first b=0.

    The field moves with the head, but always shifts along the scanner's phase-encoding ``axis``.
    """
    stretch: np.ndarray | float = 1.0
    if shift:
        along = on_grid(shift, grid, pose) / np.float32(dwi.voxel_size[axis])
        stretch = on_grid(Volume(stretch_of(shift, axis), shift.affine), grid, pose)

    def undo(k: int) -> np.ndarray:
        to_voxel = dwi.world_to_voxel @ motion.eddy[k] @ motion.rigid[k] @ pose @ grid.affine
        if not shift and grid.shape == dwi.shape and np.allclose(to_voxel, np.eye(4), atol=1e-6):
            return dwi.data[..., k]
        places = grid_places(to_voxel, grid.shape)
        if shift:
            places[axis] += along
        values = sample_cubic(dwi.data[..., k], places)
        # Stretching had spread the same signal over more voxels.
        return np.maximum(values, 0) * stretch * float(np.linalg.det(motion.eddy[k]))

    count = dwi.data.shape[3]
    for k, volume in enumerate(thread_stream(undo, range(count), threads)):
        report_progress("resampling", (k + 1) / count)
        yield volume


def align_runs(first: Volume, mask: np.ndarray, later: Volume, start: np.ndarray) -> np.ndarray:
    """Refine the rigid transform from the world of one b=0 image to that of another."""
    first, pose = Volume(first.data / first.data[mask].mean(), first.affine), start
    weights = coarsened(Volume(mask, first.affine), 2.0).data
    for blur in _ALIGNING_BLURS_MM:
        fixed, moving = (blurred(coarsened(image, 2.0), blur) for image in (first, later))
        seen = weights * in_view(later, fixed, pose)
        for _ in range(_ALIGNING_STEPS):
            values = on_grid(moving, fixed, pose)
            values *= np.sum(seen * fixed.data) / np.sum(seen * values)
            pose = pose @ pose_step(fixed, values, seen)
    return pose
