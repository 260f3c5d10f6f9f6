"""How well the folds of a T1w match those of a b=0 image.

Any two heads agree in outline and ventricles, so mutual information is high for them all. Only
one person's own images agree in their sulci, which a band-pass filter leaves.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.information import sample_image
from connectome_wf.anatomy.resolution import blurred, coarsened, positive
from connectome_wf.core.sampling import fair_sample, sample_nearest
from connectome_wf.core.volume import Volume

# Tuned with the limits in quality/alignment.py, on the same phantoms and scans.
_PROBES = 24_000
_LEVELS = 24
_FINEST = 1 / 33  # in brain radii, as is the next: 2 mm in an adult
_COARSEST = 1 / 16


@dataclass(frozen=True)
class Detail:
    """Band-passed images: the T1w's ``values`` (n,) at ``points`` (n, 3), and the b=0 ``image``."""

    points: np.ndarray
    values: np.ndarray
    image: Volume
    radius: float

    @classmethod
    def of(cls, t1: Volume, b0: Volume) -> "Detail":
        """Filter a T1w that is zero outside the brain, and a b=0 image."""
        radius = (np.count_nonzero(t1.data > 0) * t1.voxel_volume * 3 / (4 * np.pi)) ** (1 / 3)
        voxel = float(np.cbrt(b0.voxel_volume))
        fine = max(_FINEST * radius, voxel)
        coarse = max(_COARSEST * radius, 1.5 * voxel)
        t1 = coarsened(positive(t1), min(fine, 2 * _FINEST * radius) / 1.2)
        brain = t1.data > 0
        anatomy, inside = _band(t1, brain, 0.5 * fine, coarse)
        b0 = coarsened(positive(b0), fine)
        logs = Volume(np.log(b0.data + 0.5 * b0.data.mean()), b0.affine)
        image, _ = _band(logs, b0.data > 0, 0.3 * fine, coarse)
        image[b0.data == 0] = np.nan

        # The brain's edge is alike in everyone, and differs between skull strippers.
        voxels = np.argwhere(inside >= min(0.9, np.median(inside[brain])))
        voxels = voxels[fair_sample(len(voxels), _PROBES)]
        points = voxels @ t1.affine[:3, :3].T + t1.affine[:3, 3]
        return cls(points, anatomy[tuple(voxels.T)], Volume(image, b0.affine), radius)

    def agreement(self, transform: np.ndarray) -> float:
        """Correlate, without the sign: an infant's or a fixed brain may reverse the contrast."""
        return abs(float(self.correlations(transform, np.zeros(len(self.points), int))[0]))

    def correlations(self, transform: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Correlate within each group of points, numbered from 0."""
        seen, _ = sample_image(self.image.data, self.image.world_to_voxel @ transform, self.points)
        known = np.isfinite(seen)
        x, y = np.where(known, self.values, 0), np.where(known, seen, 0)
        n, sx, sy, xx, yy, xy = (np.bincount(groups, v) for v in (known, x, y, x * x, y * y, x * y))
        spread = np.maximum((n * xx - sx**2) * (n * yy - sy**2), 1e-30)
        return np.where(n > 30, (n * xy - sx * sy) / np.sqrt(spread), 0)


def in_contrast_of(b0: Volume, t1: Volume, transform: np.ndarray) -> Volume:
    """Replace each grey level of the T1w by the b=0 image's typical value there."""
    t1 = coarsened(positive(t1), float(np.cbrt(b0.voxel_volume)) * 0.8)
    brain = t1.data > 0
    voxels = np.argwhere(brain)
    voxels = voxels[fair_sample(len(voxels), _PROBES)]
    seen = sample_nearest(b0, apply_affine(transform @ t1.affine, voxels))
    levels, seen = t1.data[tuple(voxels.T)][seen > 0], seen[seen > 0]
    if len(seen) < _LEVELS:
        return t1
    groups = np.array_split(np.argsort(levels, kind="stable"), _LEVELS)
    table = np.array([(levels[group].mean(), np.median(seen[group])) for group in groups])
    values = np.zeros_like(t1.data)
    values[brain] = np.interp(t1.data[brain], table[:, 0], np.log1p(2 * table[:, 1] / seen.mean()))
    return Volume(values, t1.affine)


def within_brain(b0: Volume, t1: Volume, transform: np.ndarray) -> Volume:
    """Mask the b=0 image by the T1w's brain, so that both have the same outline."""
    b0 = coarsened(b0, 2 * float(np.cbrt(t1.voxel_volume)))
    voxels = np.argwhere(b0.data > 0.2 * b0.data.mean())
    inside = sample_nearest(t1, apply_affine(np.linalg.inv(transform) @ b0.affine, voxels)) > 0
    kept, data = tuple(voxels[inside].T), np.zeros_like(b0.data)
    data[kept] = b0.data[kept]
    return Volume(data, b0.affine)


def _band(
    volume: Volume, mask: np.ndarray, fine_mm: float, coarse_mm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Filter a band within a mask, by a difference of Gaussians; also blur the mask."""
    means = []
    for sigma in (fine_mm, coarse_mm):
        weight = blurred(Volume(mask.astype(np.float32), volume.affine), sigma).data
        total = blurred(Volume(volume.data * mask, volume.affine), sigma).data
        means.append(total / np.maximum(weight, 1e-3))
    return np.ascontiguousarray(means[0] - means[1], np.float32), weight
