"""Rigid registration of a skull-stripped T1w to a b=0 image, by mutual information.

A coarse search from many poses finds the head; the best few are refined on sharper images. Only
points in and just around the brain count, so the b=0 image may keep its scalp.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from nibabel.affines import from_matvec

from connectome_wf.anatomy.climbing import climb_information
from connectome_wf.anatomy.information import (
    Samples,
    mutual_information,
    sample_image,
)
from connectome_wf.anatomy.resolution import blurred, coarsened, positive
from connectome_wf.core.compiled import thread_map
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError


@dataclass(frozen=True)
class _Level:
    blur: float  # in brain radii, as is the margin
    margin: float
    samples: int
    bins: int
    starts: int
    tolerance_mm: float


# Empirical values, not taken from a paper.
_LEVELS = (
    _Level(blur=0.035, margin=0.04, samples=4_000, bins=12, starts=64, tolerance_mm=0.5),
    _Level(blur=0.02, margin=0.04, samples=12_000, bins=20, starts=8, tolerance_mm=0.1),
    _Level(blur=0.0, margin=0.0, samples=60_000, bins=32, starts=1, tolerance_mm=0.005),
)
_TEMPLATE_LEVELS = (
    _Level(blur=0.06, margin=0.08, samples=6_000, bins=12, starts=8, tolerance_mm=0.2),
    _Level(blur=0.04, margin=0.06, samples=40_000, bins=24, starts=2, tolerance_mm=0.02),
)
_SHADING_SCALE = 0.16  # in brain radii
_TURNS = np.radians(list(itertools.product((0, -30, 30), repeat=3)))
_LEAST_IN_VIEW = 0.01
_MM_PER_VOXEL_BLUR = 0.4  # the Gaussian that is most like a voxel and its interpolation


@dataclass(frozen=True)
class _Problem:
    """One registration's data. A pose maps points about the brain's centre to the DWI's world."""

    samples: Samples
    image: np.ndarray
    to_voxel: np.ndarray
    radius: float
    level: _Level
    rigid: bool = True

    def merit(self, pose: np.ndarray) -> float:
        """Score a pose for comparison with distant ones, discounting few points in view."""
        bins = self.level.bins
        value, _, seen = mutual_information(self.samples, self.image, self.to_voxel @ pose, bins)
        return (value - bins**2 / (4 * max(seen, 1))) * seen**0.25


def register_rigid(t1: Volume, b0: Volume, threads: int = 1) -> np.ndarray:
    """Register a T1w rigidly to a b=0 image, by mutual information (Mattes et al. 2003).

    The T1w is zero outside the brain. The head may have moved any distance, and turned by up to
    about 50°. The b=0 image may be a slab.

    Parameters
    ----------
    t1 : Volume, (X, Y, Z)
        In any units.
    b0 : Volume, (X, Y, Z) on any grid
        In any units. It may keep its scalp.
    threads
        The result is the same on any number.

    Returns
    -------
    (4, 4) array
        From the T1w's world to the b=0 image's, in mm. Put it before an affine to move an image:
        ``Volume(labels.data, transform @ labels.affine)``.
    """
    return _search(t1, b0, [np.eye(4)], threads)


def register_in_any_turn(t1: Volume, b0: Volume, threads: int = 1) -> np.ndarray:
    """Register as ``register_rigid`` does, also trying right-angle turns for a wrong header."""
    swaps = (
        np.diag(signs)[list(order)]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    )
    return _search(t1, b0, [from_matvec(m) for m in swaps if np.linalg.det(m) > 0], threads)


def refine_rigid(t1: Volume, b0: Volume, start: np.ndarray) -> np.ndarray:
    """Refine roughly a rigid transform that is within about 20° and 10 mm."""
    t1, b0, centre, radius = _prepared(t1, b0)
    flat, pose = (
        _flattened(b0, _SHADING_SCALE * radius),
        start @ rigid_transform(np.zeros(3), centre),
    )
    poses = [pose @ rigid_transform(0.4 * turn, np.zeros(3)) for turn in _TURNS]
    for level, starts in zip(_LEVELS, (6, 2), strict=False):
        problem = _problem(t1, flat, centre, radius, replace(level, starts=starts))
        poses = [_climb(problem, pose) for pose in _best_distinct(problem, poses)]
    pose = max(poses, key=problem.merit)
    return pose @ rigid_transform(np.zeros(3), -centre)


def refine_stretched(
    t1: Volume, b0: Volume, start: np.ndarray, stretches: list[np.ndarray]
) -> list[np.ndarray]:
    """Refine a rigid transform, once for each 3×3 stretch of the brain in the scan's world."""
    t1, b0, centre, radius = _prepared(t1, b0)
    flat = _flattened(b0, _SHADING_SCALE * radius)
    middle = (start @ [*centre, 1])[:3]
    poses = [from_matvec(stretch @ start[:3, :3], middle) for stretch in stretches]
    for level in _LEVELS[:2]:
        problem = _problem(t1, flat, centre, radius, level)
        poses = [_climb(problem, pose) for pose in poses]
    return [pose @ rigid_transform(np.zeros(3), -centre) for pose in poses]


def _prepared(t1: Volume, b0: Volume) -> tuple[Volume, Volume, np.ndarray, float]:
    t1, b0 = _cleaned(t1, "T1w"), _cleaned(b0, "b=0")
    centre, radius = _centre_and_radius(t1, t1.data > 0)
    size = min(2.0, radius / 30)
    return coarsened(t1, size), coarsened(b0, size), centre, radius


def _search(t1: Volume, b0: Volume, swaps: list[np.ndarray], threads: int) -> np.ndarray:
    t1, b0, centre, radius = _prepared(t1, b0)
    starts = _starting_poses(centre, radius, b0)
    poses = [pose @ swap for swap in swaps for pose in starts]
    flat = _flattened(b0, _SHADING_SCALE * radius)
    *coarse, fine = thread_map(
        lambda level: _problem(t1, b0 if level is _LEVELS[-1] else flat, centre, radius, level),
        _LEVELS,
        threads,
    )
    for problem in coarse:
        best = _best_distinct(problem, poses, threads)
        poses = thread_map(partial(_climb, problem), best, threads)
    pose = max(poses, key=problem.merit)
    return _climb(_in_view_without_bias(fine, pose), pose) @ rigid_transform(np.zeros(3), -centre)


def register_affine(t1: Volume, template: Volume, threads: int = 1) -> np.ndarray:
    """Find the 4×4 affine transform from a skull-stripped T1w's world to a T1w template's."""
    t1, template = _cleaned(t1, "T1w"), _cleaned(template, "template")
    centre, radius = _centre_and_radius(t1, t1.data > 0)
    t1 = coarsened(t1, 2.0)
    # The brighter half of a T1w head is mostly brain.
    bright = template.data > np.median(template.data[template.data > template.data.mean()])
    target, _ = _centre_and_radius(template, bright)
    poses = [
        rigid_transform(turn, target) @ np.diag([scale, scale, scale, 1])
        for turn in _TURNS
        for scale in (1.0, 1.15, 1.3)
    ]
    for level in _TEMPLATE_LEVELS:
        problem = replace(_problem(t1, template, centre, radius, level), rigid=False)
        poses = thread_map(partial(_climb, problem), _best_distinct(problem, poses), threads)
    return max(poses, key=problem.merit) @ rigid_transform(np.zeros(3), -centre)


def rigid_transform(rotation: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Build the 4×4 matrix of a rotation vector (radians, about the origin), then a translation."""
    angle = math.hypot(*rotation)
    x, y, z = rotation / (angle or 1.0)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    transform = np.eye(4)
    transform[:3, :3] += math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    transform[:3, 3] = shift
    return transform


def _cleaned(volume: Volume, name: str) -> Volume:
    volume = positive(volume)
    if min(volume.shape) < 2 or volume.data.min() == volume.data.max():
        raise BadDataError(
            f"The {name} image is blank or a single slice, so the anatomy cannot be registered. "
            "Check it in a viewer."
        )
    return volume


def _centre_and_radius(volume: Volume, mask: np.ndarray) -> tuple[np.ndarray, float]:
    """Find a region's centroid, and the radius of a ball of its volume."""
    profiles = [mask.sum(axis=others) for others in [(1, 2), (0, 2), (0, 1)]]
    voxel = [np.average(np.arange(len(profile)), weights=profile) for profile in profiles]
    radius = (profiles[0].sum() * volume.voxel_volume * 3 / (4 * np.pi)) ** (1 / 3)
    return (volume.affine @ [*voxel, 1])[:3], float(radius)


def _starting_poses(centre: np.ndarray, radius: float, b0: Volume) -> list[np.ndarray]:
    """List the headers' pose, and a grid of rotations and translations about the head's centre."""
    head, _ = _centre_and_radius(b0, b0.data > b0.data.mean())
    thinnest = np.argmin(b0.shape * b0.voxel_size)
    normal = b0.affine[:3, thinnest] / b0.voxel_size[thinnest]
    return [rigid_transform(np.zeros(3), centre)] + [
        rigid_transform(turn, head + shift * radius * normal)
        for turn in _TURNS
        for shift in (0, -0.2, 0.2, -0.4, 0.4, -0.6, 0.6)
    ]


def _flattened(b0: Volume, scale_mm: float) -> Volume:
    """Divide by the head's local mean, since a coil's shading can outweigh the tissue contrast."""
    head = b0.data > 0.5 * b0.data.mean()
    total = blurred(Volume(b0.data * head, b0.affine), scale_mm).data
    weight = blurred(Volume(head.astype(np.float32), b0.affine), scale_mm).data
    return Volume(b0.data * (weight + 0.02) / (total + 0.02 * b0.data[head].mean()), b0.affine)


def _problem(t1: Volume, b0: Volume, centre: np.ndarray, radius: float, level: _Level) -> _Problem:
    blur = level.blur * radius
    image = coarsened(b0, blur)
    image = blurred(image, blur)
    bright = np.quantile(image.data[image.data > image.data.mean()], 0.995)
    anatomy = blurred(t1, math.hypot(blur, _MM_PER_VOXEL_BLUR * b0.voxel_size.mean()))
    region = Volume((t1.data > 0).astype(np.float32), t1.affine)
    # Blurred by half the margin, a flat edge has fallen to 2.3% at the margin.
    voxels = np.flatnonzero(blurred(region, level.margin * radius / 2).data > 0.023)
    generator = np.random.default_rng(0)
    chosen = np.sort(generator.choice(voxels, level.samples, replace=len(voxels) < level.samples))
    # Points off the grid keep interpolation from favouring poses that align the two grids.
    centres = np.stack(np.unravel_index(chosen, t1.shape), 1)
    places = centres + generator.uniform(-0.5, 0.5, centres.shape)
    values = np.nan_to_num(sample_image(anatomy.data, np.eye(4), places)[0])
    classes = np.minimum(values * (level.bins / np.quantile(values, 0.995)), level.bins - 1)
    points = places @ t1.affine[:3, :3].T + (t1.affine[:3, 3] - centre)
    samples = Samples(points, classes.astype(np.int64), np.ones(len(points)))
    return _Problem(samples, image.data / bright, image.world_to_voxel, radius, level)


def _best_distinct(
    problem: _Problem, poses: list[np.ndarray], threads: int = 1
) -> list[np.ndarray]:
    reach = np.array([problem.radius] * 3 + [1.0])
    kept: list[np.ndarray] = []
    merits = np.array(thread_map(problem.merit, poses, threads))
    for pose in np.array(poses)[np.argsort(-merits, kind="stable")]:
        apart = np.abs((pose - np.reshape(kept, (-1, 4, 4))) * reach).max(axis=(1, 2))
        if (apart > 0.04 * problem.radius).all():
            kept.append(pose)
        if len(kept) == problem.level.starts:
            break
    return kept


def _in_view_without_bias(problem: _Problem, pose: np.ndarray) -> _Problem:
    """Keep the points in view, and divide out the coil's shading: a quadratic in log intensity."""
    values, _ = sample_image(problem.image, problem.to_voxel @ pose, problem.samples.points)
    samples, logs = problem.samples.take(values > 0), np.log(values[values > 0] + 0.02)
    if len(logs) < _LEAST_IN_VIEW * len(values):
        raise BadDataError(
            "The b=0 image and the T1w could not be made to overlap. "
            "Check that both show the same head, and that their voxel sizes are in mm."
        )
    x = samples.points.T / problem.radius
    terms = np.array([*x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))])
    counts = np.maximum(np.bincount(samples.classes), 1)
    *basis, residual = (
        values - (np.bincount(samples.classes, values) / counts)[samples.classes]
        for values in (*terms, logs)
    )
    # Classes that predict the b=0 intensity well, such as white matter, show the shading best.
    spread = np.bincount(samples.classes, residual**2) / counts
    weighted = basis / (spread[samples.classes] + 1e-3)
    normal = np.einsum("in,jn->ij", weighted, basis) + np.eye(len(terms))
    shading = np.linalg.solve(normal, np.einsum("in,n->i", weighted, residual)) @ terms
    return replace(problem, samples=samples._replace(gains=np.exp(shading.mean() - shading)))


def _climb(problem: _Problem, pose: np.ndarray) -> np.ndarray:
    level, radius = problem.level, problem.radius
    images = problem.samples, problem.image, problem.to_voxel, level.bins
    longest = radius * max(2 * level.blur, 0.02)
    return climb_information(images, pose, problem.rigid, radius, longest, level.tolerance_mm)
