"""The signal of a straight fascicle, and the measured signal in the same terms."""

import numpy as np

from connectome_wf.core.gradients import GradientTable

UM2_PER_MS = 1e-3
"""One µm²/ms in mm²/s."""


def fascicle_signal(
    directions: np.ndarray,
    gradients: GradientTable,
    axial: float,
    radial: float,
    stick_share: float = 0.0,
) -> np.ndarray:
    """Predict the ``(n, K)`` signals of straight fascicles along ``(n, 3)`` unit directions.

    Each is a cylindrical tensor's exp(−b·q'Dq), with diffusivities in µm²/ms. A ``stick_share``
    of the signal comes from water inside the axons, which does not diffuse across them at all.
    """
    along, b = (directions @ gradients.directions.T) ** 2, gradients.bvals * UM2_PER_MS
    tensor = np.exp(-b * (radial + (axial - radial) * along))
    return (1 - stick_share) * tensor + stick_share * np.exp(-b * axial * along)


def attenuation(signal: np.ndarray, gradients: GradientTable) -> tuple[np.ndarray, np.ndarray]:
    """Split ``(n, K)`` signals into A0 and the diffusion-weighted volumes divided by it."""
    baseline = signal[:, gradients.is_baseline].mean(axis=1, dtype=np.float64)
    weighted = signal[:, ~gradients.is_baseline]
    usable = baseline[:, None] > 0
    ratio = np.divide(weighted, baseline[:, None], out=np.zeros(weighted.shape), where=usable)
    return np.maximum(baseline, 0), ratio


def shell_averager(gradients: GradientTable) -> np.ndarray:
    """Build the ``(K, K)`` matrix that replaces each volume by the mean of its shell.

    Without shells it is the projection on what free diffusion can do, at any rate found in a brain.
    """
    averager = np.zeros((len(gradients),) * 2)
    if not gradients.is_shelled:
        weighted = np.flatnonzero(~gradients.is_baseline)
        decays = np.exp(-np.outer(gradients.bvals[weighted] * UM2_PER_MS, np.linspace(0, 3, 31)))
        left, strengths, _ = np.linalg.svd(decays, full_matrices=False)
        basis = left[:, : np.count_nonzero(strengths > 3e-3 * strengths[0])]
        averager[np.ix_(weighted, weighted)] = basis @ basis.T
        return averager
    for shell in gradients.shells:
        averager[np.ix_(shell, shell)] = 1 / len(shell)
    return averager


def hemisphere(count: int) -> np.ndarray:
    """Generate evenly spread unit axes ``(count, 3)``, on a Fibonacci spiral."""
    z = (np.arange(count) + 0.5) / count
    longitude = np.arange(count) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), z])
