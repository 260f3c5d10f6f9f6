"""Whether someone else's tractogram lies on the anatomy that it is given with."""

from collections.abc import Callable
from itertools import product

import numpy as np

from connectome_wf.anatomy.registration import rigid_transform
from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import fair_sample, occupied_points, sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MAX_GAIN = 0.12  # by which moving the tractogram may raise its score
MIN_PEAK = (0.025, 0.04)  # by the regions, and by the white matter
MIN_IN_WHITE = 0.3
MIN_JOINED_SHARE = 0.25

_LINES = 1500
_ALONG = np.array([0.25, 0.4, 0.6, 0.75])
_REACH = 0.12  # of the anatomy's length: 20 mm in an adult
_NUDGE = 0.02  # likewise; a well placed tractogram scores MIN_PEAK less when moved this far
_SNUG = 0.85  # a score that needs no such peak
_NEIGHBOURS = np.array(list(product([0, -1, 1], repeat=3)))

_Score = Callable[[np.ndarray], np.ndarray]


def white_matter(tissue: Volume) -> Volume:
    """Mask the white matter and the brain stem, where streamlines run."""
    return Volume(np.isin(tissue.data, (Tissue.WHITE, Tissue.STEM)), tissue.affine)


def check_placement(
    names: tuple[str, str], lines: Streamlines, regions: Volume, white: Volume | None
) -> Check:
    """Check that streamlines lie in ``white`` matter, or without that, join the ``regions``.

    Both are masks. ``names`` are those of the tractogram and of the label image.
    """
    usable = np.flatnonzero(lines.point_counts >= 2)
    rows = usable[fair_sample(len(usable), _LINES)]
    steps = np.outer([0, 1, *_ALONG], lines.point_counts[rows] - 1)
    points = lines.points[lines.offsets[rows] + np.rint(steps).astype(int)].astype(float)
    anatomy = occupied_points(white or regions, 3)
    length = float(np.ptp(anatomy, axis=0).max())

    def score(placed: np.ndarray) -> np.ndarray:
        ends, body = placed[..., :2, :, :], placed[..., 2:, :, :]
        if white:
            return sample_nearest(white, body).mean(axis=(-1, -2))
        # An end may stop just short of its region.
        outward = ends - placed[..., [2, -1], :, :]
        outward *= 0.01 * length / (np.linalg.norm(outward, axis=-1, keepdims=True) + 1e-9)
        arrived = sample_nearest(regions, ends) | sample_nearest(regions, ends + outward)
        return arrived.mean(axis=(-1, -2)) - sample_nearest(regions, body).mean(axis=(-1, -2))

    here = float(score(points))
    shifted, shift = _best_shift(score, points, _REACH * length)
    mirror = points * [-1, 1, 1] + [2 * anatomy[:, 0].mean(), 0, 0]
    rivals = {
        f"moved by {np.linalg.norm(shift):.0f} mm": shifted,
        "turned": _best_turn(score, points + shift),
        "mirrored": _best_shift(score, mirror, _REACH * length / 2)[0],
    }
    # The others are shifted too, so they must beat the best shift.
    rival = max(rivals, key=lambda key: rivals[key] + 0.03 * key.startswith("moved"))
    better = rivals[rival] - here > (MAX_GAIN if white else 2 * MAX_GAIN)
    fit = f"{here:.0%} of its length is in white matter" if white else f"it scores {here:.2f}"
    # In its own place a tractogram fits like a key, and any small shift spoils that.
    nearby = points + (_NUDGE * length * _NEIGHBOURS[1:])[:, None, None]
    loose = here < _SNUG and here - score(nearby).mean() < MIN_PEAK[white is not None]
    if not better and not loose and (not white or here >= MIN_IN_WHITE):
        return Check("Placement", "pass", f"{names[0]} lines up with {names[1]}: {fit}.", here)
    if better:
        fit += f", but {rivals[rival]:{'.0%' if white else '.2f'}} if {rival}"
    elif loose:
        fit += ", which a small shift hardly lowers"
    text = (
        f"{names[0]} and {names[1]} do not line up: {fit}. They must be of one person and in one "
        "space: register the label image to the scan that was tracked."
    )
    sure = better or (white is not None and here < MIN_IN_WHITE)  # a few streamlines fit loosely
    return Check("Placement", "fail" if sure else "warn", text, here)


def _best_shift(score: _Score, points: np.ndarray, reach: float) -> tuple[float, np.ndarray]:
    """Find the best translation: on a coarse grid with a few lines, then finely with all."""
    grid = np.array(list(product(np.linspace(-reach, reach, 9), repeat=3)))
    coarse = grid[score(points[:, :: -(-points.shape[1] // 200)] + grid[:, None, None]).argmax()]
    found = []
    for shift in (np.zeros(3), coarse):
        for step in reach / np.array([8, 8, 16]):
            shifts = shift + step * _NEIGHBOURS
            scores = score(points + shifts[:, None, None])
            shift = shifts[scores.argmax()]
        found.append((float(scores.max()), shift))
    return max(found, key=lambda each: each[0])


def _best_turn(score: _Score, points: np.ndarray) -> float:
    """Find the best rotation about the centre, up to 15°, as a head moves between scans."""
    centre = points.mean(axis=(0, 1))
    for step in np.radians([6, 6, 3]):
        turns = [rigid_transform(step * axis, np.zeros(3))[:3, :3] for axis in _NEIGHBOURS]
        turned = np.array([(points - centre) @ turn + centre for turn in turns])
        scores = score(turned)
        points = turned[scores.argmax()]
    return float(scores.max())


def check_joined(names: tuple[str, str], ends: np.ndarray) -> Check:
    """Check how many streamlines join two nodes, from their ends' node positions ``(n, 2)``."""
    joined = int((ends >= 0).all(axis=1).sum())
    enough = joined >= MIN_JOINED_SHARE * len(ends)
    return Check.of(
        enough,
        "End labels",
        joined / len(ends),
        f"{'' if enough else 'Only '}{joined} of {len(ends)} streamlines join two nodes.",
        f"Check that {names[1]} is registered to the scan.",
    )
