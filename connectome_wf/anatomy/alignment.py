"""Registration, with measures of whether both images show the same head, unmirrored."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from connectome_wf.anatomy.detail import Detail, in_contrast_of, within_brain
from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.registration import (
    refine_rigid,
    refine_stretched,
    register_in_any_turn,
    register_rigid,
    rigid_transform,
)
from connectome_wf.core.volume import Volume, voxel_axes

# Tuned with the limits in quality/alignment.py, on the same phantoms and scans.
_CLEAR_AGREEMENT = 0.35  # from here up, no other turn is worth a search
CLEAR_MATCH = 0.8  # likewise, once the T1w's grey levels are matched to the scan's
_CLEAR_LEAD = 0.1  # by which another pose must correlate better

# A wrong voxel size is looked for along each axis, within each plane, and along all three.
_STRETCHES = [
    np.where(along, 1.045**power, 1.0)
    for along in list(product((False, True), repeat=3))[1:]
    for power in (-5, -4, -3, -2, -1, 1, 2, 3, 4, 5)
]

# Distortion is measured in cubes, each shifted along the scan's axes.
_CUBE = 0.35  # in brain radii, as is the step: 23 and 1.5 mm in an adult
_STEP = 1 / 45
_LEAST_CUBE_VOXELS = 7.5  # fewer match somewhere by chance
_STEPS = np.arange(-6, 7)
_FAR_STEPS = 3
_LEAST_POINTS = 100
_SURE_CORRELATION = 0.4


@dataclass(frozen=True)
class Alignment:
    """The ``transform`` from the T1w's world to the scan's, and how well it fits.

    ``agreement`` is that of ``Detail``, and ``mirrored`` the same for the scan's mirror image.
    ``displaced`` is the share of the brain that fits clearly better ``far_mm`` or more away,
    along the scan's worst ``axis``. ``matched`` is the agreement of a T1w in the scan's contrast.
    ``resized`` is the best agreement with other voxels, which are ``sizes`` times as large.
    That would move the brain's edge by ``edge_voxels``.
    """

    transform: np.ndarray
    agreement: float
    mirrored: float
    displaced: float
    far_mm: float
    axis: np.ndarray
    matched: float
    resized: float = 0.0
    sizes: tuple[float, ...] = (1.0, 1.0, 1.0)
    edge_voxels: float = 0.0

    @property
    def turn_deg(self) -> float:
        """How far the head is turned between the two headers."""
        return float(
            np.degrees(np.arccos(np.clip((self.transform[:3, :3].trace() - 1) / 2, -1, 1)))
        )


def align(t1: Volume, b0: Volume, across: np.ndarray, threads: int = 1) -> Alignment:
    """Register a skull-stripped T1w, whose left-right axis is the unit vector ``across``."""
    detail, mirror = Detail.of(t1, b0), np.eye(4)
    mirror[:3, :3] -= 2 * np.outer(across, across)
    mirror[:3, 3] = 2 * across * (across @ detail.points.mean(axis=0))

    def judged(transform: np.ndarray) -> Alignment:
        mirrored = detail.agreement(refine_rigid(moved(t1, mirror), b0, transform) @ mirror)
        alike = Detail.of(in_contrast_of(b0, t1, transform), within_brain(b0, t1, transform))
        displacement, matched = _displacement(alike, transform, b0), alike.agreement(transform)
        return Alignment(transform, detail.agreement(transform), mirrored, *displacement, matched)

    found = judged(register_rigid(t1, b0, threads))
    if not _is_clear(found):
        turned = register_in_any_turn(t1, b0, threads)
        if detail.agreement(turned) > found.agreement + _CLEAR_LEAD:
            found = judged(turned)
    if not _is_clear(found):
        turned = register_in_any_turn(moved(t1, mirror), b0, threads)
        mirrored = detail.agreement(turned @ mirror)
        found = replace(found, mirrored=max(found.mirrored, mirrored))
    axes = voxel_axes(b0.affine)
    stretches = [axes / sizes @ axes.T for sizes in _STRETCHES]
    fits = list(map(detail.agreement, refine_stretched(t1, b0, found.transform, stretches)))
    sizes = _STRETCHES[np.argmax(fits)]
    edge = float(np.max(np.abs(sizes - 1) * detail.radius / b0.voxel_size.min()))
    return replace(found, resized=max(fits), sizes=tuple(sizes.tolist()), edge_voxels=edge)


def _is_clear(found: Alignment) -> bool:
    return max(found.agreement, found.mirrored) >= _CLEAR_AGREEMENT or found.matched >= CLEAR_MATCH


def _displacement(
    detail: Detail, transform: np.ndarray, b0: Volume
) -> tuple[float, float, np.ndarray]:
    voxel = float(np.cbrt(b0.voxel_volume))
    side = max(_CUBE * detail.radius, _LEAST_CUBE_VOXELS * voxel)
    places = np.floor((detail.points - detail.points.mean(axis=0)) / side)
    _, cubes, counts = np.unique(places @ [1, 1e3, 1e6], return_inverse=True, return_counts=True)
    sign = np.sign(detail.correlations(transform, np.zeros_like(cubes))[0])
    step = max(_STEP * detail.radius, voxel / 2)
    axes, shares = (b0.affine[:3, :3] / b0.voxel_size).T, []
    for axis in axes:
        shifts = (rigid_transform(np.zeros(3), axis * step * count) for count in _STEPS)
        fits = sign * np.array([detail.correlations(shift @ transform, cubes) for shift in shifts])
        here, best = fits[len(_STEPS) // 2], fits.max(axis=0)
        far = np.abs(_STEPS[fits.argmax(axis=0)]) >= _FAR_STEPS
        sure = (best > here + _CLEAR_LEAD) & (best > _SURE_CORRELATION)
        weights = counts * (counts > _LEAST_POINTS) * (here != 0)
        shares.append(weights[far & sure].sum() / max(weights.sum(), 1))
    return float(max(shares)), _FAR_STEPS * step, axes[np.argmax(shares)]
