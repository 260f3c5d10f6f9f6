"""Whether each volume is the one that its row of the gradient table describes."""

import itertools

import numpy as np
from scipy import ndimage

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.series import Series
from connectome_wf.diffusion.prediction import covariance, volume_groups

# Tuned. Every aligned volume of the real scans has 0.95 or more, and eddy currents left 0.79.
_LEAST_FIT, _LEAST_FIT_UNALIGNED = 0.8, 0.7
_VOXELS = 30_000
_FEWEST_VOXELS = 500
# Tuned: with fewer than 10 at b=1000, or 17 at b=3000, a sharp signal is predicted badly anyway.
_DIRECTIONS_PER_ROOT_B = 0.3
_LEAST_STRUCTURE = 2.0  # heuristic: the strongest pattern's power, over that of noise

# Free water has 3 µm²/ms in the body, and the real scans reach 3.1. Flow adds a constant.
_FASTEST, _FLOW = 3.6e-3, 0.4
# -log S grows as b in free water, and as about its 0.4th power in tissue that is all axons.
_EXPONENTS = 0.3, 1.2


def core_signal(dwi: Series, mask: np.ndarray) -> np.ndarray:
    """Read the ``(n, K)`` signal of some voxels well inside the brain."""
    core = ndimage.binary_erosion(mask, iterations=3, border_value=1)
    voxels, sample = np.flatnonzero(core), np.zeros(mask.size, bool)
    sample[voxels[fair_sample(len(voxels), _VOXELS)]] = True
    return dwi.signal(sample.reshape(mask.shape))


def order_fit(signal: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Score how each volume of ``(n, K)`` signals suits its direction: 1 fully, 0 by chance.

    Whatever the fibres, what a shell's volumes share is mostly a quadratic function of their
    directions. That holds however the table is flipped or turned, and fails if it is in another
    order. NaN means that nothing can be told.
    """
    fit = np.full(len(gradients), np.nan)
    for shell in shells_with_order(gradients) if len(signal) >= _FEWEST_VOXELS else []:
        fit[shell] = _fit_in_shell(
            _fibre_contrasts(signal[:, shell].astype(float)), gradients[shell]
        )
    return fit


def shells_with_order(gradients: GradientTable) -> list[np.ndarray]:
    """List the shells that have enough directions for their order to show."""
    shells = volume_groups(gradients)[1:] if gradients.is_shelled else []
    fewest = [_DIRECTIONS_PER_ROOT_B * np.sqrt(max(gradients.bvals[s].max(), 1000)) for s in shells]
    return [shell for shell, least in zip(shells, fewest, strict=True) if len(shell) >= least]


def _fit_in_shell(contrasts: np.ndarray, gradients: GradientTable) -> np.ndarray:
    powers, patterns = np.linalg.eigh(contrasts.T @ contrasts)
    # The weaker patterns are noise, which reaches no higher than by Marchenko and Pastur's law.
    noise = np.median(powers[1:-5]) * (1 + np.sqrt(len(powers) / max(len(contrasts), 1))) ** 2
    if len(contrasts) <= len(powers) or powers[-1] <= _LEAST_STRUCTURE * abs(noise):
        return np.full(len(powers), np.nan)
    shared = patterns[:, -5:] * np.sqrt(np.maximum(powers[-5:] - noise, 0))
    precision = np.linalg.inv(covariance(gradients, (1.0,), 0.3))
    errors = np.sum((precision @ shared / np.diag(precision)[:, None]) ** 2, axis=1)
    return 1 - errors / (2 * np.sum(shared**2) / len(powers))


def misplaced_directions(fits: np.ndarray, replaced: np.ndarray, aligned: bool) -> np.ndarray:
    """Find the volumes whose ``order_fit`` is poor, unless they are few and were ``replaced``."""
    poor = fits < (_LEAST_FIT if aligned else _LEAST_FIT_UNALIGNED)
    many = 4 * poor.sum() > np.isfinite(fits).sum()
    return np.flatnonzero(poor & (many or np.sum(poor & (replaced < 1)) > 1))


def _fibre_contrasts(signal: np.ndarray) -> np.ndarray:
    """Compute the most anisotropic voxels' contrasts, clipped to keep artefacts small."""
    means = signal.mean(axis=1)
    signal = (signal / np.maximum(means, 1e-30)[:, None])[means > np.quantile(means, 0.3)]
    if not len(signal):
        return signal
    signal -= signal.mean(axis=1, keepdims=True)
    spread = np.median(np.abs(signal), axis=1)
    chosen = spread > np.quantile(spread, 0.8)
    return np.clip(signal[chosen] / (2.5 * spread[chosen, None]), -1, 1)


def contradicted_b_value(signal: np.ndarray, gradients: GradientTable) -> str | None:
    """Say how the ``(n, K)`` signals rule out the b-values, if they do."""
    baseline = signal[:, gradients.is_baseline].mean(axis=1)
    if (bright := baseline > 0).sum() < _FEWEST_VOXELS:
        return None
    rising = np.argsort(gradients.bvals)[gradients.is_baseline.sum() :]
    bands = np.array_split(rising, len(rising) // 4 or 1)
    decays = {}
    for shell in (s for s in gradients.shells if len(s) > 2) if gradients.is_shelled else bands:
        ratios = signal[np.ix_(bright, shell)].mean(axis=1) / baseline[bright]
        b = float(gradients.bvals[shell].mean())
        fluid, decays[b] = -np.log(np.maximum(np.quantile(ratios, [0.005, 0.5]), 1e-9))
        if fluid > _FASTEST * b + _FLOW:
            return (
                f"at b={b:.0f}, fluid would diffuse at {1000 * fluid / b:.1f} µm²/ms, "
                "and free water has 3"
            )
    for (low, slight), (high, strong) in itertools.combinations(decays.items(), 2):
        least, most = (slight * (high / low) ** power for power in _EXPONENTS)
        if high >= 1.5 * low and low >= 300 and not least <= strong <= most:
            return (
                f"the tissue keeps {np.exp(-slight):.0%} of its signal at b={low:.0f} and "
                f"{np.exp(-strong):.0%} at b={high:.0f}, which no diffusion gives"
            )
    return None
