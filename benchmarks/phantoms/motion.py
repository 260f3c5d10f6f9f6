"""A phantom whose head moves between volumes, and whose images eddy currents distort."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import affine_transform

from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.motion import Motion
from connectome_wf.phantoms.brain import Phantom
from connectome_wf.phantoms.signal import with_rician_noise


def rescanned(
    phantom: Phantom, *, snr: float, shift_mm: float, turn_degrees: float, shear: float
) -> tuple[Phantom, Motion]:
    """Move a noise-free phantom, add noise, and return it with its true motion.

    Every volume after the first gets a random pose, with these standard deviations per axis.
    ``shear`` is the eddy distortion along the second image axis, in mm per mm at the highest b.
    ``snr`` is that of the fibres in the first volume, a baseline.
    """
    dwi, bvals = phantom.dwi, phantom.gradients.bvals
    random = np.random.default_rng(0)
    turns, shifts = random.normal(size=(2, len(bvals), 3)) * (np.arange(len(bvals)) > 0)[:, None]
    rigid = np.array(
        list(map(rigid_transform, turns * np.radians(turn_degrees), shifts * shift_mm))
    )
    # The scanner's table is the one that the turned head feels as the phantom's own.
    directions = np.einsum("kij,kj->ki", rigid[:, :3, :3], phantom.gradients.directions)
    fields = shear * directions * np.sqrt(bvals / bvals.max())[:, None]
    eddy = np.tile(np.eye(4), (len(bvals), 1, 1))
    eddy[:, :3, :3] += (dwi.affine[:3, 1] / dwi.voxel_size[1])[:, None] * fields[:, None, :]

    seen = [
        affine_transform(volume, dwi.world_to_voxel @ back @ dwi.affine, mode="nearest")
        * np.linalg.det(back)
        for volume, back in zip(
            np.moveaxis(dwi.data.astype(float), 3, 0), np.linalg.inv(eddy @ rigid), strict=True
        )
    ]
    sigma = float(np.median(dwi.data[..., 0][phantom.fill.data > 0.5])) / snr
    data = with_rician_noise(np.stack(seen, axis=3), sigma, random).astype(np.float32)
    table = GradientTable(bvals, directions)
    return replace(phantom, dwi=Volume(data, dwi.affine), gradients=table), Motion(rigid, eddy)
