"""Aligning a shell's mean image to the b=0 image, whose contrast is quite different."""

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize

from connectome_wf.anatomy.information import Samples, mutual_information, sample_image
from connectome_wf.anatomy.registration import register_rigid, rigid_transform
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.cleaning import brain_mask
from connectome_wf.diffusion.motion import resampled

# All of these are heuristic.
_RIM_VOXELS = 4
_FEWEST_VOXELS = 2_000
_SHADING_VOXELS = 1.5
_SAMPLES = 40_000
_BINS = 32
_REACH_MM = 5.0


def align_shell(shell: Volume, b0: Volume, mask: np.ndarray, threads: int = 1) -> np.ndarray:
    """Register a shell rigidly to the b=0 image, on one grid whose origin is in the brain.

    Fluid makes the brain look larger at b=0, and mostly at the top, so its outline is only good
    for a start, to about 2 mm. The structures inside then decide, by mutual information.
    """
    start = register_rigid(Volume(shell.data * mask, shell.affine), b0, threads)
    weighted = resampled(shell, np.linalg.inv(start))
    brain = brain_mask(b0.data, weighted)  # the given mask is smeared by the motion
    inner = ndimage.binary_erosion(brain, iterations=_RIM_VOXELS)
    if inner.sum() < _FEWEST_VOXELS:
        return start

    # Dividing both by the same smooth image takes out the coil's shading.
    core = ndimage.binary_erosion(brain, iterations=_RIM_VOXELS // 2).astype(np.float32)
    shading = ndimage.gaussian_filter(core * weighted / weighted[inner].mean(), _SHADING_VOXELS)
    shading = (shading + 1e-4) / (ndimage.gaussian_filter(core, _SHADING_VOXELS) + 1e-4)
    fixed, moving = (
        np.ascontiguousarray(ndimage.gaussian_filter(image, 0.5) / shading, np.float32)
        for image in (weighted, b0.data)
    )
    moving /= np.quantile(moving[inner], 0.995)
    points = scattered_points(Volume(inner, b0.affine), _SAMPLES)
    values = sample_image(fixed, b0.world_to_voxel, points)[0]
    classes = np.minimum(values * _BINS / np.quantile(values, 0.995), _BINS - 1).astype(np.int64)
    samples = Samples(points, classes, np.ones(len(points)))
    radius = np.linalg.norm(points, axis=1).max()

    def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
        to_voxel = b0.world_to_voxel @ rigid_transform(step[:3] / radius, step[3:])
        value, by_matrix, _ = mutual_information(samples, moving, to_voxel, _BINS)
        local = to_voxel[:3, :3].T @ by_matrix
        torque = (local[:, :3] - local[:, :3].T)[[2, 0, 1], [1, 2, 0]]
        return -100 * value, -100 * np.concatenate([torque / radius, local[:, 3]])

    bounds = [(-_REACH_MM, _REACH_MM)] * 6
    step = minimize(cost, np.zeros(6), jac=True, bounds=bounds, options={"gtol": 1e-2}).x
    return rigid_transform(step[:3] / radius, step[3:]) @ start


def scattered_points(mask: Volume, count: int) -> np.ndarray:
    """Draw world points in a mask. Voxel centres would favour poses that blur the image."""
    random = np.random.default_rng(0)
    voxels = np.argwhere(mask.data)
    voxels = voxels[np.sort(random.integers(len(voxels), size=count))]
    places = voxels + random.uniform(-0.5, 0.5, voxels.shape)
    return places @ mask.affine[:3, :3].T + mask.affine[:3, 3]
