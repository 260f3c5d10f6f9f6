"""Judging a shift by the T1w, which is not distorted."""

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.detail import Detail
from connectome_wf.anatomy.information import sample_image
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.registration import register_rigid, rigid_transform
from connectome_wf.core.sampling import sample_linear
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import unshifted
from connectome_wf.errors import BadDataError

# Heuristic. Whatever its units were, a shift is tried at these sizes: its RMS in brain radii,
# which is 0.2 to 8 mm in an adult.
_SIZES = np.geomspace(0.003, 0.12, 22)
_POSE_STEPS = 4


class Judge:
    """Tells how well a b=0 image fits a skull-stripped T1w, once a shift along ``axis`` is undone.

    The fit is the correlation of their folds, as in the check of the registration. ``before`` is
    that of the image as it came.
    """

    def __init__(self, brain: Volume, b0: Volume, axis: int, threads: int = 1) -> None:
        (self._brain,) = crop_to_content([brain])
        self._b0, self._axis, self._threads = b0, axis, threads
        self._pose, self._detail = register_rigid(self._brain, b0, threads), Detail.of(brain, b0)
        self.before = self._detail.agreement(self._pose)

    def fit(self, shift: Volume) -> float:
        """Score a shift by undoing it and registering the T1w anew."""
        image = unshifted(self._b0, shift, self._axis)
        try:
            pose = register_rigid(self._brain, image, self._threads)
        except BadDataError:  # a shift in the wrong units can leave no brain to register
            return 0.0
        return Detail.of(self._brain, image).agreement(pose)

    def best_scale(self, shift: Volume) -> float:
        """Find the multiple of a shift, of either sign, that fits best."""
        start = apply_affine(self._pose, self._detail.points)
        along = self._b0.affine[:3, self._axis] / self._b0.voxel_size[self._axis]
        moves = sample_linear(shift, start)
        middle = np.median(moves)  # a constant shift is only another pose
        if moves.std() <= 1e-4 * abs(middle):
            return 1.0
        scales = _SIZES * self._detail.radius / float(moves.std())
        fits = {}
        for sign in (1, -1):
            points = start
            for scale in sign * scales:  # each from the last one's pose
                bends = np.outer(scale * (sample_linear(shift, points) - middle), along)
                points, fits[float(scale)] = self._settled(points, bends)
        return max(fits, key=fits.__getitem__)

    def _settled(self, points: np.ndarray, bends: np.ndarray) -> tuple[np.ndarray, float]:
        """Move the T1w's points rigidly until they fit best when bent, and tell how well."""
        image, fit = self._detail.image, 0.0
        for _ in range(_POSE_STEPS):
            seen, slopes = sample_image(image.data, image.world_to_voxel, points + bends)
            if (known := np.isfinite(seen)).sum() < len(points) / 10:
                return points, 0.0
            centre, slopes = points.mean(axis=0), slopes[known] @ image.world_to_voxel[:3, :3]
            seen, values = seen[known], self._detail.values[known]
            fit = abs(float(np.corrcoef(seen, values)[0, 1]))
            terms = np.column_stack([np.cross(points[known] - centre, slopes), slopes, values])
            step = np.linalg.lstsq(terms.T @ terms, -terms.T @ seen)[0]
            points = apply_affine(rigid_transform(step[:3], centre + step[3:6]), points - centre)
        return points, fit
