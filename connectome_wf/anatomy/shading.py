"""The smooth gain that a coil lays over an image, told from the tissues by a mixture model.

Log intensities are a few Gaussian classes plus one polynomial in space (Van Leemput et al. 1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from connectome_wf.core.volume import Volume

# Empirical values, not taken from a paper.
_SAMPLES = 20_000
_CLASSES = 4
_SWEEPS = 40
_LEAST_SPREAD = 0.02
_OVERSHOOT = 1.3  # the field may go on rising a little beyond the fitted region
_STIFFNESS = 0.003  # ridge on the coefficients, as a share of the data's weight


@dataclass(frozen=True)
class Shading:
    """A polynomial in world coordinates for the log of the gain, held near what was seen."""

    centre: np.ndarray
    radius: float
    degree: int
    coefficients: np.ndarray
    limits: tuple[float, float]

    def gain(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the gain at ``(n, 3)`` world points. Its geometric mean where fitted is 1."""
        x, y, z = ((points - self.centre) / self.radius).T.astype(np.float32)
        logs = np.zeros(len(points), np.float32)
        for (i, j, k), weight in zip(_powers(self.degree), self.coefficients, strict=True):
            logs += float(weight) * x**i * y**j * z**k
        return np.exp(np.clip(logs, *self.limits))


def world_points(mask: Volume) -> np.ndarray:
    """List the ``(n, 3)`` centres of a mask's voxels, in the order of ``data[mask]``."""
    return np.argwhere(mask.data) @ mask.affine[:3, :3].T + mask.affine[:3, 3]


def fit_shading(images: Sequence[np.ndarray], mask: Volume, degree: int) -> Shading:
    """Fit the one gain that images of different contrast, on the mask's grid, have in common."""
    inside = mask.data & np.all([image > 0 for image in images], axis=0)
    chosen = np.random.default_rng(0).permutation(int(inside.sum()))[:_SAMPLES]
    points = world_points(Volume(inside, mask.affine))[chosen]
    logs = np.log(np.column_stack([image[inside][chosen] for image in images]).astype(float))
    centre = points.mean(axis=0)
    radius = float(np.linalg.norm(points - centre, axis=1).max())
    basis = np.prod(((points - centre) / radius)[:, None] ** _powers(degree), axis=2)
    means = basis.mean(axis=0)
    basis -= means

    ranks = np.argsort(np.argsort(logs[:, 0])) * _CLASSES // len(logs)
    belonging = np.eye(_CLASSES)[ranks].T
    coefficients = np.zeros(basis.shape[1])
    for _ in range(_SWEEPS):
        belonging, precisions, pulls = _classified(logs, basis @ coefficients, belonging)
        # The classes' means are free too, or they would trade with the gain for many sweeps.
        weights = belonging * precisions[:, None]
        totals, sums = weights.sum(axis=1) + 1e-9, weights @ basis
        normal = (basis.T * weights.sum(axis=0)) @ basis - (sums.T / totals) @ sums
        normal += _STIFFNESS * np.diag(np.diag(normal) + 1e-9)
        coefficients = np.linalg.solve(
            normal,
            basis.T @ (belonging * pulls).sum(axis=0)
            - (sums.T @ ((belonging * pulls).sum(axis=1) / totals)),
        )
    fitted = _OVERSHOOT * basis @ coefficients
    coefficients[0] = -means @ coefficients
    return Shading(centre, radius, degree, coefficients, (float(fitted.min()), float(fitted.max())))


def _powers(degree: int) -> np.ndarray:
    return np.array([p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree])


def _classified(
    logs: np.ndarray, field: np.ndarray, belonging: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run one sweep of EM; give the classes' shares, precisions and weighted log gains."""
    flat = logs - field[:, None]
    scores, precisions, pulls = [], [], []
    for shares in belonging + 1e-9:
        mean = shares @ flat / shares.sum()
        gaps = flat - mean
        spread = (gaps.T * shares) @ gaps / shares.sum() + _LEAST_SPREAD**2 * np.eye(len(mean))
        inverse = np.linalg.inv(spread)
        distances = np.sum(gaps @ inverse * gaps, axis=1)
        scores.append(np.log(shares.sum()) - (np.linalg.slogdet(spread)[1] + distances) / 2)
        precisions.append(inverse.sum())
        pulls.append((logs - mean) @ inverse.sum(axis=0))
    odds = np.exp(scores - np.max(scores, axis=0))
    return odds / odds.sum(axis=0), np.array(precisions), np.array(pulls)
