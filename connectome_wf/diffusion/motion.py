"""Head motion and eddy-current distortion, as transforms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from connectome_wf.core.splines import grid_places, sample_cubic
from connectome_wf.core.volume import Volume


@dataclass(frozen=True)
class Motion:
    """Each volume's rigid motion and eddy distortion, as ``(K, 4, 4)`` world transforms.

    The point x of the first b=0 volume is seen in volume k at ``eddy[k] @ rigid[k] @ x``.
    """

    rigid: np.ndarray
    eddy: np.ndarray


def resampled(image: Volume, transform: np.ndarray) -> np.ndarray:
    """Resample an image, giving each voxel x the value at ``transform @ x``."""
    voxels = image.world_to_voxel @ transform @ image.affine
    if np.allclose(voxels, np.eye(4), atol=1e-6):
        return image.data
    values = sample_cubic(image.data, grid_places(voxels, image.shape))
    # Stretching had spread the same signal over more voxels.
    return np.maximum(values, 0) * float(np.linalg.det(transform))


def describe_motion(motion: Motion, brain: Volume) -> dict[str, Any]:
    """Summarise each volume's mean displacement of the brain (mm) and its rotation (°)."""
    voxels = np.argwhere(brain.data)
    points = voxels[:: len(voxels) // 2000 + 1] @ brain.affine[:3, :3].T + brain.affine[:3, 3]
    cosines = (np.trace(motion.rigid[:, :3, :3], axis1=1, axis2=2) - 1) / 2
    measures = {
        "Displacement": mean_distances(motion.rigid, np.eye(4), points),
        "Rotation": np.degrees(np.arccos(np.clip(cosines, -1, 1))),
        "EddyDisplacement": mean_distances(motion.eddy, np.eye(4), points),
        "MeanFramewiseDisplacement": mean_distances(
            motion.rigid[1:], motion.rigid[:-1], points
        ).mean(),
    }
    return {name: values.round(3).tolist() for name, values in measures.items()}


def mean_distances(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Measure the mean distance in mm at which two stacks of transforms put ``(n, 3)`` points."""
    gaps = (first - second)[:, :3]
    return np.linalg.norm(gaps[..., :3] @ points.T + gaps[..., 3:], axis=1).mean(axis=1)
