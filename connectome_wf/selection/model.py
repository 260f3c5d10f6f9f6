"""The measured signal and the tissue model, in the small space where fascicle signals live."""

import math
from dataclasses import dataclass

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.fascicle_signal import (
    UM2_PER_MS,
    fascicle_signal,
    hemisphere,
    shell_averager,
)
from connectome_wf.errors import BadDataError
from connectome_wf.selection.footprints import VoxelIndex, bin_directions
from connectome_wf.settings.projectome import SelectionSettings

_TWO_POOL_MAX_B = 1500.0
_DENSEST_FILL = 0.8
_SAMPLE = 4096


@dataclass(frozen=True)
class SignalModel:
    """What E needs for each of the n voxels that count, as signals relative to A0.

    ``target`` (n, R) is the measurement, ``isotropic`` (n, R) the signal of what fascicles leave
    empty and ``atoms`` (bins, R) that of a fascicle, all in the orthonormal ``basis`` (R, K).
    ``weight`` is A0² / (K·σ²), and ``floor`` the part of E1 that lies outside the basis.
    ``averager`` (K, K) picks the part of a signal that is taken as measured, if any.
    """

    index: VoxelIndex
    affine: np.ndarray
    basis: np.ndarray
    atoms: np.ndarray
    target: np.ndarray
    isotropic: np.ndarray
    weight: np.ndarray
    floor: np.ndarray
    baseline: np.ndarray
    averager: np.ndarray
    diffusivities: tuple[float, float]
    voxel_volume: float
    fascicle_area: float
    overfill_weight: float

    @property
    def mask(self) -> np.ndarray:
        return self.index.rows >= 0

    def predicted_signal(
        self, prediction: np.ndarray, dwi: Series, volumes: np.ndarray, shown: np.ndarray
    ) -> np.ndarray:
        """The signal that a prediction stands for, in some of a scan's weighted ``volumes``."""
        taken = self.averager[:, shown].astype(np.float32)
        measured = np.concatenate(dwi.map_blocks(lambda rows: rows @ taken, self.mask, volumes))
        return self.baseline[:, None] * (prediction @ self.basis[:, shown]) + measured

    def as_image(self, values: np.ndarray) -> Volume:
        """Spread ``(n, ...)`` values over the grid."""
        return Volume.from_masked(values, self.mask, self.affine, order="F")


def build_model(
    dwi: Series,
    gradients: GradientTable,
    noise: float,
    mask: np.ndarray,
    settings: SelectionSettings,
    threads: int = 1,
) -> SignalModel:
    """Set up the objective over the voxels of ``mask``; ``noise`` is σ."""
    settings, published = settings.in_effect(), settings.objective == "published"
    mask = mask.copy()
    baseline = dwi.signal(mask, gradients.is_baseline).mean(axis=-1, dtype=float)
    mask[mask] = baseline > 0
    if not mask.any():
        raise BadDataError(
            "The diffusion image has no signal in the white matter. "
            "Check that the anatomy or mask belongs to this scan."
        )
    baseline = baseline[baseline > 0]
    if settings.baseline_smoothing_mm:
        baseline = smooth_level(baseline, mask, dwi.grid.voxel_size, settings.baseline_smoothing_mm)
    index, volumes = VoxelIndex.of(mask, dwi.grid.affine), ~gradients.is_baseline
    weighted, stride = gradients[volumes], index.size // _SAMPLE + 1
    sampled = mask.copy()
    sampled[mask] = np.arange(index.size) % stride == 0
    sample = dwi.signal(sampled, volumes) / baseline[::stride, None]
    diffusivities = settings.axial_diffusivity, settings.radial_diffusivity
    if settings.adapt_fascicle:
        diffusivities = roomy_diffusivities(sample, weighted, *diffusivities)
    atoms = fascicle_signal(bin_directions(), weighted, *diffusivities)
    averager = shell_averager(weighted) * (not published)
    atoms -= atoms @ averager
    if published:
        empty = _isotropic_signal(sample, weighted, diffusivities, settings)
        basis = _basis(np.concatenate([atoms, empty[:: len(empty) // 256 + 1]]), settings)
    else:
        basis = _basis(atoms, settings)

    def project(block: tuple[int, int]) -> None:
        rows = slice(*block)
        measured = dwi.rows(positions[rows], np.flatnonzero(volumes)) / baseline[rows, None]
        target[rows] = inside = measured @ basis.T
        if published:
            isotropic[rows] = (
                _isotropic_signal(measured, weighted, diffusivities, settings) @ basis.T
            )
        for part, sign in ((measured, 1), (measured @ mean_axes, -1), (inside, -1)):
            outside[rows] += sign * np.einsum("ij,ij->i", part, part)

    strengths, axes = np.linalg.eigh(averager)
    mean_axes, positions = axes[:, strengths > 0.5], dwi.grid.data[mask]
    target, isotropic = np.zeros((2, index.size, len(basis)), np.float32)
    outside = np.zeros(index.size)
    thread_map(project, blocks(index.size, _SAMPLE), threads)
    weight = baseline**2 / (len(weighted) * noise**2)
    return SignalModel(
        index=index,
        affine=dwi.grid.affine,
        basis=basis,
        atoms=lanes.aligned_copy(atoms @ basis.T),
        target=target,
        isotropic=isotropic,
        weight=weight,
        floor=weight * np.maximum(outside, 0),
        baseline=baseline,
        averager=averager,
        diffusivities=diffusivities,
        voxel_volume=dwi.grid.voxel_volume,
        fascicle_area=math.pi * (settings.diameter_mm / 2) ** 2,
        overfill_weight=settings.overfill_weight,
    )


def smooth_level(
    values: np.ndarray, mask: np.ndarray, voxel_size: np.ndarray, sigma_mm: float
) -> np.ndarray:
    """The smooth level of the b=0 ``values`` of a mask's voxels, ignoring those that stand out.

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

    logs = np.log(values)
    level = np.full(len(logs), np.median(logs))
    for width in (0.4, 0.15, 0.15):  # a wide start takes in a strong bias field
        trust = 1 / (1 + ((logs - level) / width) ** 2) ** 2
        level = blurred(trust * logs) / blurred(trust)
    return np.exp(level)


def roomy_diffusivities(
    measured: np.ndarray, gradients: GradientTable, axial: float, radial: float
) -> tuple[float, float]:
    """Slow a fascicle's diffusion, if need be, until the most anisotropic voxels have room for it.

    At high b-values real axons keep more signal than the published tensor. Dense voxels would then
    be full before they were explained, and every dense tract would get the same cross-section.
    """
    for _ in range(3):
        densest = float(np.quantile(_rough_fill(measured, gradients, (axial, radial)), 0.99))
        excess = math.log(max(densest / _DENSEST_FILL, 1))
        slowing = min(excess / (float(gradients.bvals.mean()) * UM2_PER_MS), radial)
        if not slowing:
            break
        axial, radial = axial - slowing, radial - slowing
    return axial, radial


def _rough_fill(
    measured: np.ndarray, gradients: GradientTable, diffusivities: tuple[float, float]
) -> np.ndarray:
    """The share of each voxel that the one best-fitting straight fascicle would take."""
    shapes = fascicle_signal(hemisphere(128), gradients, *diffusivities)
    shapes -= shapes @ shell_averager(gradients)
    return np.max(measured @ (shapes.T / np.maximum(np.sum(shapes**2, axis=1), 1e-30)), axis=1)


def _isotropic_signal(
    measured: np.ndarray,
    gradients: GradientTable,
    diffusivities: tuple[float, float],
    settings: SelectionSettings,
) -> np.ndarray:
    """The ``(n, K)`` signal of the space that fascicles leave empty, fixed before the search.

    A voxel's anisotropy says roughly how much of it fascicles will fill; the rest must make up
    its mean signal. Up to b=1500 that sets the ratio of CSF to unoriented tissue. Above, two
    fixed diffusivities cannot match real tissue, so the mean is fitted for each shell.
    """
    fascicle_mean = fascicle_signal(hemisphere(128), gradients, *diffusivities).mean(axis=0)
    filled = np.clip(_rough_fill(measured, gradients, diffusivities), 0, 0.8)[:, None]
    rest = (measured - filled * fascicle_mean) @ shell_averager(gradients)
    wanted = np.clip(rest / (1 - filled), 0, 1)
    if gradients.bvals.max() > _TWO_POOL_MAX_B:
        return wanted
    csf = np.exp(-gradients.bvals * UM2_PER_MS * settings.csf_diffusivity)
    contrast = np.exp(-gradients.bvals * UM2_PER_MS * settings.tissue_diffusivity) - csf
    tissue_share = np.clip((wanted - csf) @ contrast / (contrast @ contrast), 0, 1)
    return csf + tissue_share[:, None] * contrast


def _basis(signals: np.ndarray, settings: SelectionSettings) -> np.ndarray:
    """Orthonormal rows for the signals, padded with zeros to a multiple of sixteen.

    The extended objective has room for 15, which hold all that a fascicle's signal has up to the
    fourth harmonic. The published one takes as many as its tolerance needs.
    """
    energy, vectors = np.linalg.eigh(signals.T @ signals)
    lost = np.cumsum(np.abs(energy)) / energy.sum()
    if settings.objective == "published":
        needed = max(int(np.count_nonzero(lost > settings.rank_tolerance)), 1)
        size = count = math.ceil(needed / lanes.WIDTH) * lanes.WIDTH
    else:
        size, count = lanes.WIDTH, min(lanes.WIDTH - 1, int(np.count_nonzero(lost > 1e-12)))
    basis = np.zeros((size, len(energy)))
    kept = vectors.T[::-1][:count]
    basis[: len(kept)] = kept
    return basis
