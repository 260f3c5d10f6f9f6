"""Undoing known head motion and eddy-current distortion."""

from dataclasses import dataclass

import numpy as np

from connectome_wf.core.compiled import thread_stream
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.progress import report_progress
from connectome_wf.core.volume import Volume


@dataclass(frozen=True)
class Motion:
    """``(K, 4, 4)`` transforms of world points. In volume k, the point x of the head as it lay
    in the first b=0 volume is seen at ``eddy[k] @ rigid[k] @ x``.
    """

    rigid: np.ndarray
    eddy: np.ndarray


def correct_motion(
    dwi: Volume, gradients: GradientTable, motion: Motion, threads: int = 1
) -> tuple[Volume, GradientTable]:
    """Resample each volume once, by cubic splines, and turn its gradient with the head."""
    corrected = np.empty(dwi.data.shape, np.float32, order="F")

    def undo(k: int) -> np.ndarray:
        return resampled(Volume(dwi.data[..., k], dwi.affine), motion.eddy[k] @ motion.rigid[k])

    for k, volume in enumerate(thread_stream(undo, range(len(gradients)), threads)):
        corrected[..., k] = volume
        report_progress("resampling", (k + 1) / len(gradients))
    directions = np.einsum("kji,kj->ki", motion.rigid[:, :3, :3], gradients.directions)
    return Volume(corrected, dwi.affine), GradientTable(gradients.bvals, directions)


def resampled(image: Volume, transform: np.ndarray) -> np.ndarray:
    """At each voxel x, the image's value at ``transform @ x``."""
    from scipy.ndimage import affine_transform

    voxels = image.world_to_voxel @ transform @ image.affine
    if np.allclose(voxels, np.eye(4), atol=1e-6):
        return image.data
    values = affine_transform(image.data, voxels, order=3, mode="nearest")
    # Stretching had spread the same signal over more voxels.
    return np.maximum(values, 0) * float(np.linalg.det(transform))


def mean_distances(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far apart two stacks of transforms put ``(n, 3)`` points, on average, in mm."""
    gaps = (first - second)[:, :3]
    return np.linalg.norm(gaps[..., :3] @ points.T + gaps[..., 3:], axis=1).mean(axis=1)
