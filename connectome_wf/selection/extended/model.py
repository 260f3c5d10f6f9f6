"""The extended objective's signal model, which fits only the anisotropic part of each shell."""

import math
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.tissue import Tissue
from connectome_wf.diffusion.fanning import fanned_signal, fanning_of
from connectome_wf.diffusion.fascicle_signal import fascicle_signal, shell_averager
from connectome_wf.selection.footprints import bin_directions
from connectome_wf.selection.model import MaskedSignal, SignalModel, padded, principal_axes
from connectome_wf.settings.projectome import SelectionSettings

_FANNING_SAMPLE = 60_000  # voxels, with which two samples agree to about 0.1°
_OWN_LEVELS = (0.7, 1.5)  # heuristic: further off, iron has left mostly noise, or it is a lesion


def extended_model(signal: MaskedSignal, settings: SelectionSettings, threads: int) -> SignalModel:
    """Keep 15 components, which hold a fascicle's signal up to the fourth spherical harmonic."""
    if width := settings.baseline_smoothing_mm:
        level = smooth_level(signal.baseline, signal.mask, signal.dwi.grid.voxel_size, width)
        signal = replace(signal, baseline=in_own_tissue(level, signal.baseline, signal.tissue))
    axial, radial = settings.axial_diffusivity, settings.radial_diffusivity
    fascicle = partial(
        fascicle_signal, axial=axial, radial=radial, stick_share=settings.stick_share
    )
    if (fanning := settings.fanning_deg) is None:
        fanning = fanning_of(fascicle, signal.sample(_FANNING_SAMPLE), signal.weighted)
    atoms = fanned_signal(fascicle, bin_directions(), signal.weighted, fanning)
    averager = shell_averager(signal.weighted)
    atoms -= atoms @ averager
    axes, lost = principal_axes(atoms)
    basis = padded(axes[: min(lanes.WIDTH - 1, np.count_nonzero(lost > 1e-12))], lanes.WIDTH)
    model = signal.project(basis, atoms, averager, (axial, radial), settings, threads)
    return replace(model, fanning_deg=fanning)


def smooth_level(
    values: np.ndarray, mask: np.ndarray, voxel_size: np.ndarray, sigma_mm: float
) -> np.ndarray:
    """Fit a smooth level to the b=0 ``values`` of a mask's voxels, ignoring outliers.

    A voxel's own b=0 is noisy, and CSF in it would dilute the signal of its fibres.
    """
    side = np.maximum(np.rint(sigma_mm / 2 / voxel_size), 1).astype(int)
    shape = tuple(mask.shape // side + 1)
    cells = np.ravel_multi_index(
        tuple(a // n for a, n in zip(mask.nonzero(), side, strict=True)), shape
    )
    spreads = []
    for size, count, each, mm in zip(mask.shape, shape, side, voxel_size, strict=True):
        apart = np.subtract.outer(np.arange(size), (np.arange(count) + 0.5) * each - 0.5)
        spreads.append(np.exp(-0.5 * (apart * mm / sigma_mm) ** 2))

    def blurred(weights: np.ndarray) -> np.ndarray:
        image = np.bincount(cells, weights, math.prod(shape)).reshape(shape)
        for spread in spreads:
            image = np.tensordot(image, spread, (0, 1))
        return image[mask]

    # A blur would flatten a coil's bowl, so it only adds to a quadratic that is fitted first.
    places = np.column_stack([np.ones(len(values)), np.argwhere(mask) / mask.shape - 0.5])
    terms = np.column_stack([a * b for a, b in combinations_with_replacement(places.T, 2)])
    logs = np.log(values)
    level = np.full(len(logs), np.median(logs))
    for width in (0.4, 0.15, 0.15):  # a wide start takes in a strong bias field
        trust = 1 / (1 + ((logs - level) / width) ** 2) ** 2
        trend = terms @ np.linalg.lstsq(terms.T * trust @ terms, terms.T @ (trust * logs))[0]
        level = trend + blurred(trust * (logs - trend)) / blurred(trust)
    return np.exp(level)


def in_own_tissue(level: np.ndarray, values: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Scale the smooth b=0 ``level`` to the median of the brain stem and of each nucleus.

    Their T2 differs from the white matter's, and their fibres' signal with it.
    """
    level = level.copy()
    for kind in np.unique(tissue[tissue > Tissue.WHITE.value]):
        own = tissue == kind
        level[own] *= np.clip(np.median(values[own] / level[own]), *_OWN_LEVELS)
    return level
