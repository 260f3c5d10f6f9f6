"""How far a scan's fibres fan out about their tract's direction.

Fanning lowers the signal's fourth spherical harmonic more than its second, while a loss of fibres
lowers both alike. The fourth is strong enough to show that from a b-value of about 2000.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import minimize_scalar

from connectome_wf.core.gradients import GradientTable
from connectome_wf.diffusion.fascicle_signal import shell_averager

Fascicle = Callable[[np.ndarray, GradientTable], np.ndarray]
"""Gives the ``(n, K)`` signals of parallel fibres along ``(n, 3)`` axes."""

USUAL_FANNING_DEG = 15.0
"""Where it cannot be measured. With bending it is about the 18° of Ronen et al. (2014)."""

_LEAST_B, _FEWEST_VOLUMES, _FEWEST_VOXELS = 1800, 18, 50
_DARKEST_SHARE, _DENSEST_SHARE, _STRAIGHTEST_SHARE = 0.05, 0.1, 1 / 3  # heuristic
# Tracts also bend and part within a voxel, and the candidates account for that themselves.
_BENDING_DEG = 12.5  # tuned, so that a simulated brain's fanning is found
_MOST_DEG = 35.0
_DEGREES = np.arange(0, 25, 2)  # of the harmonics: enough for parallel fibres at b=10,000
_COSINES, _WEIGHTS = legendre.leggauss(200)


def fanned_signal(
    fascicle: Fascicle, axes: np.ndarray, gradients: GradientTable, fanning_deg: float
) -> np.ndarray:
    """Give the ``(n, K)`` signals of fibres with a Watson distribution about each axis.

    Its concentration is 1 / sin²(``fanning_deg``).
    """
    return _harmonics(fascicle, axes, gradients) @ _damping(fanning_deg)


def fanning_of(fascicle: Fascicle, signal: np.ndarray, gradients: GradientTable) -> float:
    """Fit the fanning, in degrees, of the densest voxels that hold a single tract.

    ``signal`` is the ``(n, K)`` weighted signal of white matter, relative to b=0. A scan with
    too few volumes at a high b-value, or too few voxels, gets ``USUAL_FANNING_DEG``.
    """
    high = gradients.bvals >= _LEAST_B
    if high.sum() < _FEWEST_VOLUMES:
        return USUAL_FANNING_DEG
    gradients = gradients[high]
    averager, signal = shell_averager(gradients), signal[:, high]
    # Relative to its own mean, a voxel counts the same under any coil. The darkest have only fluid.
    means = signal.mean(axis=1, keepdims=True)
    bright = means[:, 0] > max(np.quantile(means, _DARKEST_SHARE), 0)
    anisotropic = np.eye(len(gradients)) - averager
    signal = signal[bright] / means[bright] @ anisotropic
    voxels, axes = _single_tracts(signal, gradients.directions)
    if len(voxels) < _FEWEST_VOXELS:
        return USUAL_FANNING_DEG
    harmonics = _harmonics(fascicle, axes, gradients) * _damping(_BENDING_DEG)

    def unexplained(fanning_deg: float) -> float:
        """Score a fanning by shape alone: each voxel takes the amount of fibre that fits best."""
        shapes = harmonics @ _damping(fanning_deg) @ anisotropic
        return -np.sum(np.sum(shapes * signal[voxels], axis=1) ** 2 / np.sum(shapes**2, axis=1))

    return round(float(minimize_scalar(unexplained, bounds=(0, _MOST_DEG)).x), 1)


def _single_tracts(signal: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the voxels whose second harmonic is strong and has one axis, and those axes."""
    products = (directions[:, :, None] * directions[:, None, :]).reshape(-1, 9)
    values, vectors = np.linalg.eigh((signal @ np.linalg.pinv(products).T).reshape(-1, 3, 3))
    strength = values[:, 1:].mean(axis=1) - values[:, 0]
    dense = np.flatnonzero(strength > np.quantile(strength, 1 - _DENSEST_SHARE))
    flatness = (values[dense, 2] - values[dense, 1]) / strength[dense]
    voxels = dense[np.argsort(flatness, kind="stable")[: int(_STRAIGHTEST_SHARE * len(dense))]]
    return voxels, vectors[voxels, :, 0]


def _harmonics(fascicle: Fascicle, axes: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Split the ``(n, K)`` signals along a last axis, by the degree of the spherical harmonics."""
    along_z = GradientTable(gradients.bvals, np.tile([0.0, 0, 1], (len(gradients), 1)))
    profiles = fascicle(
        np.column_stack([np.sqrt(1 - _COSINES**2), 0 * _COSINES, _COSINES]), along_z
    )
    return _legendre(axes @ gradients.directions.T) * _moments(profiles.T) * (_DEGREES + 0.5)


def _damping(fanning_deg: float) -> np.ndarray:
    """Give the factor by which fanning lowers the harmonics of each degree."""
    if fanning_deg < 1:
        return np.ones(len(_DEGREES))
    moments = _moments(np.exp((_COSINES**2 - 1) / np.sin(np.radians(fanning_deg)) ** 2))
    return moments / moments[0]


def _moments(profiles: np.ndarray) -> np.ndarray:
    return (profiles * _WEIGHTS) @ _legendre(_COSINES)


def _legendre(cosines: np.ndarray) -> np.ndarray:
    return legendre.legvander(cosines, _DEGREES[-1])[..., _DEGREES]
