"""Finding and repairing a gradient table whose axes were flipped, permuted or turned.

Fibres continue along their own direction, but only if the table is right (Jeurissen et al. 2014;
Schilling et al. 2019). Changing the table's axes changes the principal directions in the same
way, so one tensor fit scores all 24 alternatives.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume, voxel_axes
from connectome_wf.diffusion.table_fit import shells_with_order
from connectome_wf.diffusion.tensor import eigensystem, fit_tensors_in, fractional_anisotropy

MIN_GAIN = 0.03
"""Heuristic: how much more coherent than the given table an alternative must be."""
MIN_Z = 5.0
"""Heuristic: by how many standard errors it must be more coherent."""
MIN_TURN_DEG = 10.0
"""Heuristic: a smaller turn cannot be told from the estimate's own error."""

# Tuned: seven real scans gain up to 0.5% by a turn, and 1.7% or more once their table is 12° off.
_TURN_GAIN, _TURN_Z = 0.012, 4.0
_TURN_STEPS_DEG = (20, 20, 10, 10, 5, 5, 5, 2.5, 2.5, 2.5)
_SAME_TURN_DEG = 8.0  # heuristic: a turn this near to the image's tilt is that tilt
_PROBES = 4000
_PROBED_SHARE = 0.25  # heuristic: the most anisotropic voxels
_STEPS_VOXELS = (-2.5, -1.5, 1.5, 2.5)  # heuristic: where along a fibre its neighbours are read
_FINEST_MM = 1.5  # finer scans are thinned, which bounds the cost
_AXES = "xyz"

# Negating all three axes changes no tensor, so at most one is negated. The identity comes first.
_CHANGES = [
    np.diag(signs) @ np.eye(3)[list(order)]
    for order in itertools.permutations(range(3))
    for signs in [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
]


@dataclass(frozen=True)
class GradientCheck:
    """The verdict on a gradient table.

    ``change`` is the best signed permutation of the table's axes, and ``turn_deg`` the angle of a
    further rotation that fits clearly better still, or 0. ``in_world`` does both to world
    directions. The verdict is ``suspect`` if either is needed, and the repair is ``decided`` if
    no flip of it comes near. ``gain`` is the best other table's relative gain in coherence.
    """

    verdict: Literal["consistent", "inconclusive", "suspect"]
    change: np.ndarray
    in_world: np.ndarray
    gain: float
    turn_deg: float = 0.0
    decided: bool = False

    @property
    def suggestion(self) -> str | None:
        """The repair, such as ``(x, y, z) -> (y, -x, z)``."""
        rows = ["-" * int(row.sum() < 0) + _AXES[np.abs(row).argmax()] for row in self.change]
        parts = [f"(x, y, z) -> ({', '.join(rows)})"] * (rows != list(_AXES))
        parts += [f"a turn of {self.turn_deg:.0f}°"] * bool(self.turn_deg)
        return " and ".join(parts) or None

    def describe(self, fixed: bool = False) -> dict[str, str | float | None]:
        """Make the entry ``GradientCheck`` of a quality file."""
        verdict = "fixed" if fixed else self.verdict
        return {"Verdict": verdict, "Suggestion": self.suggestion, "Gain": round(self.gain, 3)}

    def applied_to(self, gradients: GradientTable) -> GradientTable:
        """Apply the suggested change to a gradient table."""
        return GradientTable(gradients.bvals, gradients.directions @ self.in_world.T)


def check_gradients(
    dwi: Series,
    gradients: GradientTable,
    mask: np.ndarray,
    table_to_world: np.ndarray,
    threads: int = 1,
) -> GradientCheck:
    """Score every flip and permutation of the table's own axes, the columns of a 3×3 matrix."""
    changes = np.array([table_to_world @ change @ table_to_world.T for change in _CHANGES])
    field, fa = _fibre_field(dwi, gradients, mask, threads)
    scores = _coherence(field, fa, changes)
    if scores.shape[1] < 30 or not scores.any():
        return GradientCheck("inconclusive", np.eye(3), np.eye(3), 0.0)
    rival, gain, z = _best_rival(scores)
    best = rival if gain > MIN_GAIN and z > MIN_Z else 0
    repair = _further_turn(field, fa, changes[best])
    if repair is None and not best:
        clear = gain < -MIN_GAIN and z < -MIN_Z
        return GradientCheck("consistent" if clear else "inconclusive", np.eye(3), np.eye(3), gain)
    explained = True
    if repair is None:
        repair, turn = changes[best], 0.0
    else:
        # A table in the scanner's axes is off by just the image's tilt, which the header gives.
        tilts = np.array(_CHANGES) @ voxel_axes(dwi.grid.affine).T
        tilts = np.concatenate([tilts, tilts.transpose(0, 2, 1)])
        if (apart := _degrees_between(tilts, repair)).min() < _SAME_TURN_DEG:
            repair = tilts[apart.argmin()]
        else:  # a table in the wrong order seems turned too, so that must be ruled out later
            explained = bool(shells_with_order(gradients))
        apart = _degrees_between(changes, repair)
        best, turn = int(apart.argmin()), float(apart.min())
    after = _coherence(field, fa, changes @ repair)
    _, behind, z = _best_rival(after)
    gain = _lead(after[0], scores[0])[0]
    decided = explained and bool(behind < -MIN_GAIN and z < -MIN_Z)
    return GradientCheck("suspect", _CHANGES[best], repair, gain, turn, decided)


def _best_rival(scores: np.ndarray) -> tuple[int, float, float]:
    """Find the best row after the first, and its lead over that."""
    rival = 1 + int(np.argmax(scores[1:].sum(axis=1)))
    return rival, *_lead(scores[rival], scores[0])


def _degrees_between(changes: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Measure the angle from each change to another, which negating all axes does not alter."""
    turns = changes @ other.T
    cosines = (np.trace(turns, axis1=1, axis2=2) * np.linalg.det(turns) - 1) / 2
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def _lead(scores: np.ndarray, others: np.ndarray) -> tuple[float, float]:
    """Measure how far some probes' scores exceed others: as a share, and in standard errors."""
    difference = scores - others
    z = difference.mean() * np.sqrt(len(difference)) / (difference.std() + 1e-12)
    return float(difference.mean() / max(others.mean(), 1e-3 * scores.mean(), 1e-30)), float(z)


def _further_turn(field: Volume, fa: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    """Climb to the most coherent rotation of a change, and give that if it is clearly better."""
    turn, axes = Rotation.identity(), np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    for step in _TURN_STEPS_DEG:
        trials = Rotation.from_rotvec(step * axes, degrees=True) * turn
        scores = _coherence(field, fa, trials.as_matrix() @ start)
        turn = trials[int(scores.sum(axis=1).argmax())]
    turned = turn.as_matrix() @ start
    gain, z = _lead(*_coherence(field, fa, np.array([turned, start])))
    far = np.degrees(turn.magnitude()) >= MIN_TURN_DEG
    return turned if far and gain > _TURN_GAIN and z > _TURN_Z else None


def _fibre_field(
    dwi: Series, gradients: GradientTable, mask: np.ndarray, threads: int
) -> tuple[Volume, np.ndarray]:
    """Map principal directions and FA, without the rim, where artefacts look anisotropic."""
    width = np.cbrt(np.count_nonzero(mask) * dwi.grid.voxel_volume)  # 110 mm or more in an adult
    strides = np.ceil(min(_FINEST_MM, width / 70) / dwi.grid.voxel_size - 0.01).astype(int)
    thinned = tuple(slice(None, None, stride) for stride in strides)
    inner = ndimage.binary_erosion(mask[thinned], iterations=3, border_value=1)
    fitted = np.zeros(mask.shape, bool)
    fitted[thinned] = inner
    values, vectors = eigensystem(fit_tensors_in(dwi, gradients, fitted, threads))
    directions, fa = np.zeros((*inner.shape, 3), np.float32), np.zeros(inner.shape, np.float32)
    directions[inner] = vectors[:, 0]
    fa[inner] = fractional_anisotropy(values) * (values[:, 2] > 0)
    return Volume(directions, dwi.grid.affine @ np.diag([*strides, 1])), fa


def _coherence(field: Volume, fa: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Score ``(changes, probes)`` by how well fibres continue along each probe's direction."""
    if not fa.any():
        return np.zeros((len(changes), 0))
    voxels = np.argwhere(fa >= np.quantile(fa[fa > 0], 1 - _PROBED_SHARE))
    voxels = voxels[:: -(-len(voxels) // _PROBES)]
    own = field.data[tuple(voxels.T)]
    step_mm = np.cbrt(field.voxel_volume)
    scores = np.zeros((len(changes), len(voxels)))
    counts = np.zeros_like(scores)
    for score, count, change in zip(scores, counts, changes, strict=True):
        along = step_mm * own @ (field.world_to_voxel[:3, :3] @ change).T
        reached = np.rint(voxels + np.multiply.outer(_STEPS_VOXELS, along)).astype(int)
        # A probe that leaves the image, or stays in its own thick slice, learns nothing.
        useful = ((reached >= 0) & (reached < fa.shape)).all(2) & (reached != voxels).any(2)
        there = tuple(np.moveaxis(reached * useful[..., None], 2, 0))
        cosines = np.sum(own * field.data[there], axis=2, dtype=float)
        score[:], count[:] = np.sum(useful * fa[there] * cosines**8, axis=0), useful.sum(axis=0)
    neutral = scores.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    return np.where(counts > 0, scores / np.maximum(counts, 1), neutral)
