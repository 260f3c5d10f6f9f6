"""Estimating head motion and eddy currents between the volumes of a scan.

Each volume is aligned to what the other volumes of its shell predict for it, so that like is
compared with like (Andersson and Sotiropoulos 2016). Eddy currents shift, shear and stretch a
volume along the phase-encoding direction, in proportion to its gradient.
"""

from dataclasses import dataclass

import numpy as np

from connectome_wf.anatomy.information import sample_image
from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.core.compiled import thread_map, thread_stream
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.progress import report_progress
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.dropout import Dropout, bridged
from connectome_wf.diffusion.motion import Motion, resampled
from connectome_wf.diffusion.prediction import SMALLEST_GROUP, predictors, volume_groups
from connectome_wf.diffusion.shell_alignment import align_shell, scattered_points

_WORKING_VOXEL_MM = 2.0
_HUBER = 3.0  # heuristic: residuals beyond this many median ones count less


@dataclass(frozen=True)
class _Level:
    blur: float  # in voxels
    samples: int
    sweeps: int
    eddy: bool


# Tuned on the phantom with known motion (benchmarks.phantoms.motion).
_LEVELS = (
    _Level(blur=2.0, samples=4_000, sweeps=3, eddy=False),
    # Many sweeps: with directions on a half sphere, a volume's predictors share its distortion.
    _Level(blur=1.2, samples=4_000, sweeps=12, eddy=True),
    _Level(blur=0.8, samples=12_000, sweeps=5, eddy=True),
    _Level(blur=0.6, samples=20_000, sweeps=4, eddy=False),
)


def estimate_motion(
    dwi: Volume,
    gradients: GradientTable,
    mask: np.ndarray,
    phase_axis: int,
    threads: int = 1,
    dropout: Dropout | None = None,
) -> Motion:
    """Estimate each volume's motion and eddy currents, given the phase-encoding axis.

    The slices that ``dropout`` names have no say in it.
    """
    dropout = dropout or Dropout(2, np.zeros(dwi.data.shape[2:]))
    centre = dwi.affine @ [*np.argwhere(mask).mean(axis=0), 1]
    origin = rigid_transform(np.zeros(3), centre[:3])
    # About the brain's centre, turns and shifts are nearly independent.
    centred = Volume(dwi.data, np.linalg.inv(origin) @ dwi.affine)
    phase = dwi.affine[:3, phase_axis] / dwi.voxel_size[phase_axis]
    rigid, eddy = np.empty((2, len(gradients), 4, 4))
    reference = None
    groups = volume_groups(gradients)
    for done, group in enumerate(groups):
        report_progress("estimating motion", done / len(groups))
        aligner = _Aligner(centred, group, gradients[group], phase, dropout)
        for level in _LEVELS if len(group) > 1 else ():
            aligner.refine(level, mask, threads)
        if reference is None:
            aligner.rigid = aligner.rigid @ np.linalg.inv(aligner.rigid[0])
            reference = aligner.mean_image(threads)
        else:
            to_reference = align_shell(aligner.mean_image(threads), reference, mask, threads)
            aligner.rigid = aligner.rigid @ np.linalg.inv(to_reference)
        rigid[group], eddy[group] = aligner.rigid, [aligner.eddy(k) for k in range(len(group))]
        if done and len(group) >= SMALLEST_GROUP:
            # A shift along the phase axis that follows the gradient is not the head's.
            along = (aligner.rigid[:, :3, 3] @ phase)[:, None]
            shifts = _proportional_part(along, gradients[group]) * phase
            rigid[group, :3, 3] -= shifts
            eddy[group, :3, 3] = np.einsum("kij,kj->ki", eddy[group, :3, :3], shifts)
    return Motion(origin @ rigid @ np.linalg.inv(origin), origin @ eddy @ np.linalg.inv(origin))


class _Aligner:
    """Brings some volumes of a scan, whose world origin is the brain's centre, into one pose."""

    def __init__(
        self,
        dwi: Volume,
        volumes: np.ndarray,
        gradients: GradientTable,
        phase: np.ndarray,
        dropout: Dropout,
    ) -> None:
        self._ignored = dropout.doubtful.T[volumes]
        self._to_slice = dwi.world_to_voxel[dropout.axis]
        self._images = [
            Volume(bridged(dwi.data[..., index], lost, dropout.axis), dwi.affine)
            for index, lost in zip(volumes, dropout.lost.T[volumes], strict=True)
        ]
        self._affine, self._gradients, self._phase = dwi.affine, gradients, phase
        self.rigid = np.tile(np.eye(4), (len(volumes), 1, 1))
        self._field = np.zeros((len(volumes), 3))  # mm along the phase axis, per mm of x, y, z

    def eddy(self, k: int) -> np.ndarray:
        transform = np.eye(4)
        transform[:3, :3] += np.outer(self._phase, self._field[k])
        return transform

    def mean_image(self, threads: int) -> Volume:
        def aligned(k: int) -> np.ndarray:
            return resampled(self._images[k], self.eddy(k) @ self.rigid[k])

        count = len(self._images)
        total = sum(thread_stream(aligned, range(count), threads), np.zeros(self._images[0].shape))
        return Volume((total / count).astype(np.float32), self._affine)

    def refine(self, level: _Level, mask: np.ndarray, threads: int) -> None:
        def smoothed(image: Volume) -> Volume:
            scaled = Volume(image.data / (image.data[mask].mean() or 1), image.affine)
            coarse = coarsened(scaled, _WORKING_VOXEL_MM)
            return blurred(coarse, level.blur * coarse.voxel_size.mean())

        images = thread_map(smoothed, self._images, threads)
        points = scattered_points(Volume(mask, self._affine), level.samples)
        weights = predictors(self._gradients)
        weighted = not self._gradients.is_baseline.any()
        free_eddy = level.eddy and weighted and len(images) >= SMALLEST_GROUP
        for _ in range(level.sweeps):
            seen = np.array([self._sample(k, image, points)[0] for k, image in enumerate(images)])
            known = np.isfinite(seen)
            mean = np.sum(seen, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
            seen = np.where(known, seen, mean)
            # One at a time: volumes that all moved towards each other at once would overshoot.
            for k, image in enumerate(images):
                seen[k] += self._step(k, image, points, weights[k] @ seen, free_eddy)
            if free_eddy:
                self._field = _proportional_part(self._field, self._gradients)

    def _sample(self, k: int, image: Volume, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sample volume k at points of the head, with its gradients in the scanner's frame."""
        to_voxel = image.world_to_voxel @ self.eddy(k)
        values, slopes = sample_image(image.data, to_voxel @ self.rigid[k], points)
        if self._ignored[k].any():
            to_slice = self._to_slice @ self.eddy(k) @ self.rigid[k]
            slices = np.rint(points @ to_slice[:3] + to_slice[3]).astype(int)
            values[self._ignored[k].take(slices, mode="clip")] = np.nan
        return values, slopes @ to_voxel[:3, :3]

    def _step(
        self, k: int, image: Volume, points: np.ndarray, target: np.ndarray, free_eddy: bool
    ) -> np.ndarray:
        """Take a Gauss-Newton step of volume k towards a target; return its values' change."""
        values, slopes = self._sample(k, image, points)
        inside = np.isfinite(values)
        moved = points[inside] @ self.rigid[k, :3, :3].T + self.rigid[k, :3, 3]
        slopes = slopes[inside]
        geometry = [np.cross(moved, slopes), slopes]
        if free_eddy:
            geometry.append(moved * (slopes @ self._phase)[:, None])
        # The last two columns absorb a gain and an offset of the intensity.
        jacobian = np.column_stack([*geometry, target[inside], np.ones(len(moved))])
        residual = (target - values)[inside]
        limit = _HUBER * np.median(np.abs(residual)) + 1e-12
        weighted = jacobian.T * (limit / np.maximum(np.abs(residual), limit))
        normal = weighted @ jacobian
        step = np.linalg.solve(normal + np.diag(1e-4 * np.diag(normal) + 1e-9), weighted @ residual)
        self.rigid[k] = rigid_transform(step[:3], step[3:6]) @ self.rigid[k]
        if free_eddy:
            self._field[k] += step[6:9]
        change = np.zeros(len(points))
        change[inside] = jacobian[:, :-2] @ step[:-2]
        return change


def _proportional_part(field: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Fit the part of the ``(K, n)`` eddy fields that is linear in the gradient.

    What all volumes share cannot be seen by comparing them, and is taken to vanish with the
    gradient. The fit shrinks to zero as it becomes no better than chance (James and Stein 1961).
    """
    q = gradients.directions * np.sqrt(gradients.bvals)[:, None]
    centred, deviations = q - q.mean(axis=0), field - field.mean(axis=0)
    slopes = np.linalg.lstsq(centred, deviations, rcond=1e-3)[0]
    explained = np.sum((centred @ slopes) ** 2) / 3
    unexplained = np.sum((deviations - centred @ slopes) ** 2) / (len(q) - 4)
    return q @ slopes * max(0.0, 1 - unexplained / (explained + 1e-30))
