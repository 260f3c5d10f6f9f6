"""The published signal model: fascicles, and isotropic tissue or CSF in the space they leave."""

import math

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.gradients import GradientTable
from connectome_wf.diffusion.fascicle_signal import (
    UM2_PER_MS,
    fascicle_signal,
    hemisphere,
    shell_averager,
)
from connectome_wf.selection.footprints import bin_directions
from connectome_wf.selection.model import (
    MaskedSignal,
    SignalModel,
    padded,
    principal_axes,
)
from connectome_wf.settings.projectome import SelectionSettings

_TWO_POOL_MAX_B = 1500.0  # heuristic: above it, two fixed diffusivities cannot match real tissue


def published_model(signal: MaskedSignal, settings: SelectionSettings, threads: int) -> SignalModel:
    """Keep as many components of the signal as ``rank_tolerance`` needs, in groups of sixteen."""
    weighted = signal.weighted
    diffusivities = settings.axial_diffusivity, settings.radial_diffusivity

    def isotropic_of(measured: np.ndarray) -> np.ndarray:
        return _isotropic_signal(measured, weighted, diffusivities, settings)

    atoms = fascicle_signal(bin_directions(), weighted, *diffusivities)
    empty = isotropic_of(signal.sample())
    axes, lost = principal_axes(np.concatenate([atoms, empty[:: len(empty) // 256 + 1]]))
    needed = max(int(np.count_nonzero(lost > settings.rank_tolerance)), 1)
    count = math.ceil(needed / lanes.WIDTH) * lanes.WIDTH
    basis, no_average = padded(axes[:count], count), np.zeros((len(weighted), len(weighted)))
    return signal.project(basis, atoms, no_average, diffusivities, settings, threads, isotropic_of)


def _isotropic_signal(
    measured: np.ndarray,
    gradients: GradientTable,
    diffusivities: tuple[float, float],
    settings: SelectionSettings,
) -> np.ndarray:
    """Estimate the ``(n, K)`` signal of the space that fascicles leave empty, before the search.

    A voxel's anisotropy says roughly how much of it fascicles will fill; the rest must make up
    its mean signal. Up to b=1500 that sets the ratio of CSF to unoriented tissue. Above, two
    fixed diffusivities cannot match real tissue, so the mean is fitted for each shell.
    """
    fascicles = fascicle_signal(hemisphere(128), gradients, *diffusivities)
    averager = shell_averager(gradients)
    shapes = fascicles - fascicles @ averager
    shares = measured @ (shapes.T / np.maximum(np.sum(shapes**2, axis=1), 1e-30))
    filled = np.clip(shares.max(axis=1), 0, 0.8)[:, None]  # by the one that fits best
    rest = (measured - filled * fascicles.mean(axis=0)) @ averager
    wanted = np.clip(rest / (1 - filled), 0, 1)
    if gradients.bvals.max() > _TWO_POOL_MAX_B:
        return wanted
    csf = np.exp(-gradients.bvals * UM2_PER_MS * settings.csf_diffusivity)
    contrast = np.exp(-gradients.bvals * UM2_PER_MS * settings.tissue_diffusivity) - csf
    tissue_share = np.clip((wanted - csf) @ contrast / (contrast @ contrast), 0, 1)
    return csf + tissue_share[:, None] * contrast
