"""Predicting a volume from the others of its shell (Andersson and Sotiropoulos 2015)."""

import numpy as np

from connectome_wf.core.gradients import GradientTable

SMALLEST_GROUP = 6  # heuristic: the fewest volumes that can predict each other


def volume_groups(gradients: GradientTable) -> list[np.ndarray]:
    """Group the baselines, then each shell; one too small to predict itself joins the next."""
    groups: list[np.ndarray] = []
    for shell in gradients.shells:
        if groups and len(groups[-1]) < SMALLEST_GROUP:
            shell = np.union1d(groups.pop(), shell)
        groups.append(shell)
    if len(groups) > 1 and len(groups[-1]) < SMALLEST_GROUP:
        groups[-2:] = [np.union1d(*groups[-2:])]
    return [np.flatnonzero(gradients.is_baseline), *groups]


def covariance(gradients: GradientTable, harmonics: tuple[float, ...], noise: float) -> np.ndarray:
    """Build the ``(K, K)`` prior of a shell's signal, from the variances of orders 2, 4, ..."""
    cosines = gradients.directions @ gradients.directions.T
    orders = [0, *(each for variance in harmonics for each in (0, variance))]
    smooth = np.polynomial.legendre.legval(cosines, orders)
    log_b = np.log(np.maximum(gradients.bvals, 1))
    log_b -= log_b.mean()
    return 1e3 + smooth + 10 * np.outer(log_b, log_b) + noise * np.eye(len(log_b))


def predictors(gradients: GradientTable) -> np.ndarray:
    """Compute a Gaussian process's weights for predicting each volume (row) from the others."""
    precision = np.linalg.inv(covariance(gradients, (1.0, 0.1), 0.3))
    return np.eye(len(gradients)) - precision / np.diag(precision)[:, None]


def predictor(gradients: GradientTable, volume: int, usable: np.ndarray) -> np.ndarray:
    """Compute the ``(K,)`` weights that predict one volume from the usable others."""
    members = np.union1d(np.flatnonzero(usable), [volume])
    weights = np.zeros(len(gradients))
    weights[members] = predictors(gradients[members])[np.searchsorted(members, volume)]
    return weights
