"""A run with its estimated motion and distortion, and aligning it to another run."""

from dataclasses import dataclass, replace

import numpy as np

from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import correlation, in_view, on_grid
from connectome_wf.diffusion.interpolation import align_runs, corrected_volumes
from connectome_wf.diffusion.motion import Motion

_MOST_AVERAGED = 24  # bounds the time that a mean image takes


@dataclass(frozen=True)
class Run:
    """A 4D image, with its ``motion`` and its ``shift`` along the phase-encoding ``axis``."""

    dwi: Volume
    gradients: GradientTable
    motion: Motion
    axis: int
    shift: Volume | None = None

    def mean(self, flags: np.ndarray, threads: int = 1) -> Volume:
        """Average some corrected volumes, or an even sample of them."""
        chosen = np.flatnonzero(flags)
        chosen = chosen[:: (len(chosen) - 1) // _MOST_AVERAGED + 1]
        some = Volume(self.dwi.data[..., chosen], self.dwi.affine)
        motion = Motion(self.motion.rigid[chosen], self.motion.eddy[chosen])
        volumes = corrected_volumes(some, motion, self.shift, self.axis, some, np.eye(4), threads)
        return Volume(sum(volumes, np.zeros(some.shape, np.float32)) / len(chosen), some.affine)

    def resample(
        self, out: Volume, pose: np.ndarray, gain: float = 1.0, threads: int = 1
    ) -> GradientTable:
        """Fill ``out``, whose point x is ``pose @ x`` here; return the gradients in its world."""
        volumes = corrected_volumes(
            self.dwi, self.motion, self.shift, self.axis, out, pose, threads
        )
        for k, volume in enumerate(volumes):
            out.data[..., k] = gain * volume
        turns = (self.motion.rigid @ pose)[:, :3, :3]
        directions = np.einsum("kji,kj->ki", turns, self.gradients.directions)
        return replace(self.gradients, directions=directions)


def no_motion(count: int) -> Motion:
    """Make identity transforms, for a run whose motion is not corrected."""
    still = np.tile(np.eye(4), (count, 1, 1))
    return Motion(still, still)


def match_run(
    first: Volume, mask: np.ndarray, later: Volume, threads: int = 1
) -> tuple[np.ndarray, float, float]:
    """Match a later b=0 image to the first; return the pose, the gain and their correlation."""
    start = register_rigid(Volume(first.data * mask, first.affine), later, threads)
    pose = align_runs(first, mask, later, start)
    placed = on_grid(later, first, pose, order=3) * in_view(later, first, pose)
    both = mask & (placed > 0)
    return (
        pose,
        float(np.median(first.data[both] / placed[both])),
        correlation(first.data, placed, mask),
    )
