"""Estimating distortion from b=0 images of opposite phase encoding (Andersson et al. 2003)."""

from dataclasses import dataclass, replace

import numpy as np

from connectome_wf.anatomy.resolution import blurred
from connectome_wf.core.progress import report_progress
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion import solver
from connectome_wf.diffusion.distortion.shifts import correlation, in_view, on_grid, unshifted
from connectome_wf.errors import BadDataError


@dataclass(frozen=True)
class _Schedule:
    levels: tuple[tuple[int, float, int], ...]  # a voxel size in mm, a blur as its share, and steps
    tension: float
    stiffness: float = 0.0


# Tuned on a phantom with a known shift and on one real pair of scans; the second also on a real
# pair with two echo times.
_ALIKE = _Schedule(((8, 0.8, 8), (4, 0.7, 6), (2, 0.5, 3), (2, 0, 3)), 0.02)
_UNLIKE = _Schedule(((8, 0.8, 8), (4, 0.7, 8), (4, 0.3, 8), (2, 0.5, 3), (2, 0, 3)), 0.08, 0.25)
_BALANCE_MM = 4.0
_SHADING_MM = 15.0  # heuristic
_LEAST_OVERLAP = 0.5  # heuristic


@dataclass(frozen=True)
class ReverseFit:
    """The ``shift``, and the two images' correlation in the brain ``before`` and ``after``."""

    shift: Volume
    before: float
    after: float


def fit_reverse_pair(
    b0: Volume,
    mask: np.ndarray,
    axis: int,
    reverse: Volume,
    ratio: float = -1.0,
    by_edges: bool = False,
) -> ReverseFit:
    """Estimate the shift of ``b0``, given ``reverse``, which is shifted ``ratio`` times as far.

    It may have another grid and gain, and the head may have moved a little between the two.
    Where one image is brighter, its signal is taken to have piled up. That is wrong if they differ
    in shading or contrast, as with another echo time. ``by_edges`` evens out their brightness
    everywhere, which is safe then, but finds less of a strong distortion.
    """
    schedule = _UNLIKE if by_edges else _ALIKE
    if in_view(reverse, b0)[mask].mean() < _LEAST_OVERLAP:
        raise BadDataError("it covers less than half of the scan's brain")
    level = np.float32(np.median(b0.data[mask]))
    first = solver.working_copy(Volume(b0.data / level, b0.affine), mask, axis)
    shift, pose = None, np.eye(4)
    for done, (size, blur, steps) in enumerate(schedule.levels):
        report_progress("fitting the distortion", done / len(schedule.levels))
        coarse = solver.at_scale(first, size, blur)
        shift = solver.on_faces(shift, coarse)
        for step in range(steps):
            if step == 0 or blur > 0.5:
                second, weights = _partner(first, reverse, pose, size, blur)
            pair = solver.Pair(coarse, second, ratio, weights)
            if by_edges:
                own, other, *_ = pair.images(shift.data)
                gain = _local_gain(
                    replace(coarse, data=own), other, weights > 0, max(_BALANCE_MM, size)
                )
                pair = replace(pair, balance=np.sqrt(gain))
            match = solver.Match([pair], schedule.tension, schedule.stiffness)
            shift = Volume(match.improved(shift.data), shift.affine)
            if blur > 0.5 or (blur and step == steps - 1):
                own, other, *_ = pair.images(shift.data)
                fixed = Volume(own, coarse.affine)
                pose = pose @ solver.pose_step(fixed, other, weights, first.affine[:3, 2])
    assert shift is not None
    shift = Volume(on_grid(shift, b0), b0.affine)
    partner = Volume(on_grid(reverse, b0, pose, order=3), b0.affine)
    both = mask & in_view(reverse, b0, pose)
    own = unshifted(b0, shift, axis).data / level
    other = unshifted(partner, Volume(ratio * shift.data, b0.affine), axis).data
    if by_edges:
        other /= np.median(other[both]) or 1
        other *= _local_gain(Volume(own, b0.affine), other, both, _SHADING_MM)
    return ReverseFit(
        shift, correlation(b0.data, partner.data, both), correlation(own, other, both)
    )


def _local_gain(first: Volume, second: np.ndarray, seen: np.ndarray, width_mm: float) -> np.ndarray:
    """Estimate the smooth gain that makes the second image as bright as the first."""
    images = np.maximum(first.data, 0), np.maximum(second, 0)
    weights = seen / (0.5 + (images[0] + images[1]) / 2)
    own, other = (blurred(replace(first, data=x * weights), width_mm).data + 0.02 for x in images)
    return own / other


def _partner(
    first: Volume, reverse: Volume, pose: np.ndarray, size: float, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bring the reverse image to the first's grid, scale and gain, and weight its voxels."""
    seen = in_view(reverse, first, pose)
    second = np.maximum(on_grid(reverse, first, pose, order=1 if blur > 0.5 else 3), 0)
    if not second[seen].any():
        raise BadDataError("it is blank where the scan's brain is")
    # Distortion keeps the sum along each line, so any smooth difference of those sums is gain.
    sums = [
        blurred(Volume((image * seen).sum(axis=2, keepdims=True), first.affine), _SHADING_MM).data
        for image in (first.data, second)
    ]
    second *= (sums[0] + 0.1 * sums[0].mean()) / (sums[1] + 0.1 * sums[1].mean())
    own, other, share = (
        solver.at_scale(Volume(image, first.affine), size, blur)
        for image in (first.data, second, seen.astype(np.float32))
    )
    # Or fluid, and whatever lies near the coil, would decide alone.
    brightness = blurred(Volume((own.data + other.data) / 2, own.affine), 4.0).data
    return other.data, (share.data > 0.7) / (0.5 + brightness) ** 2
