"""The measured signal, compressed to the few components that a fascicle's signal can have."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.selection.footprints import VoxelIndex
from connectome_wf.settings.projectome import SelectionSettings

_SAMPLE = 4096


@dataclass(frozen=True)
class SignalModel:
    """What a selection fits in each of n voxels, relative to their b=0 level A0.

    ``target`` (n, R) is the measurement, ``isotropic`` (n, R) the signal of what fascicles leave
    empty and ``atoms`` (bins, R) that of a fascicle, all in the orthonormal ``basis`` (R, K).
    ``weight`` is A0² / (K·σ²), and ``floor`` the squared error that lies outside the basis.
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
    fanning_deg: float = 0.0

    @property
    def mask(self) -> np.ndarray:
        return self.index.rows >= 0

    @property
    def signal_to_noise(self) -> float:
        """The median A0 over σ."""
        return math.sqrt(np.median(self.weight) * self.basis.shape[1])

    def predicted_signal(
        self, prediction: np.ndarray, dwi: Series, volumes: np.ndarray, shown: np.ndarray
    ) -> np.ndarray:
        """Convert a prediction to the signal of some of a scan's weighted ``volumes``."""
        taken = self.averager[:, shown].astype(np.float32)
        measured = np.concatenate(dwi.map_blocks(lambda rows: rows @ taken, self.mask, volumes))
        return self.baseline[:, None] * (prediction @ self.basis[:, shown]) + measured

    def as_image(self, values: np.ndarray) -> Volume:
        """Spread ``(n, ...)`` values over the grid."""
        return Volume.from_masked(values, self.mask, self.affine, order="F")


@dataclass(frozen=True)
class MaskedSignal:
    """A scan in the voxels to be fitted, with their b=0 level ``baseline`` and the noise's σ.

    ``tissue`` has each voxel's class.
    """

    dwi: Series
    gradients: GradientTable
    noise: float
    mask: np.ndarray
    baseline: np.ndarray
    tissue: np.ndarray

    @classmethod
    def of(
        cls, dwi: Series, gradients: GradientTable, noise: float, mask: np.ndarray
    ) -> "MaskedSignal":
        """Take the voxels of ``mask`` that have any signal at b=0. It may hold their classes."""
        classes, mask = mask, mask > 0
        baseline = dwi.signal(mask, gradients.is_baseline).mean(axis=-1, dtype=float)
        mask[mask] = baseline > 0
        if not mask.any():
            raise BadDataError(
                "The diffusion image has no signal in the white matter. "
                "Check that the anatomy or mask belongs to this scan."
            )
        return cls(dwi, gradients, noise, mask, baseline[baseline > 0], classes[mask])

    @property
    def weighted(self) -> GradientTable:
        return self.gradients[~self.gradients.is_baseline]

    def sample(self, most: int = _SAMPLE) -> np.ndarray:
        """Sample the weighted signal, relative to b=0, in at most so many evenly spaced voxels."""
        stride, sampled = len(self.baseline) // most + 1, self.mask.copy()
        sampled[self.mask] = np.arange(len(self.baseline)) % stride == 0
        return self.dwi.signal(sampled, ~self.gradients.is_baseline) / self.baseline[::stride, None]

    def project(
        self,
        basis: np.ndarray,
        atoms: np.ndarray,
        averager: np.ndarray,
        diffusivities: tuple[float, float],
        settings: SelectionSettings,
        threads: int,
        isotropic_of: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> SignalModel:
        """Express the signal in a method's basis. ``SignalModel`` describes the arguments."""
        dwi, baseline, volumes = self.dwi, self.baseline, ~self.gradients.is_baseline
        index = VoxelIndex.of(self.mask, dwi.grid.affine)

        def project_block(block: tuple[int, int]) -> None:
            rows = slice(*block)
            measured = dwi.rows(positions[rows], np.flatnonzero(volumes)) / baseline[rows, None]
            target[rows] = inside = measured @ basis.T
            if isotropic_of:
                isotropic[rows] = isotropic_of(measured) @ basis.T
            for part, sign in ((measured, 1), (measured @ mean_axes, -1), (inside, -1)):
                outside[rows] += sign * np.einsum("ij,ij->i", part, part)

        strengths, axes = np.linalg.eigh(averager)
        mean_axes, positions = axes[:, strengths > 0.5], dwi.grid.data[self.mask]
        target, isotropic = np.zeros((2, index.size, len(basis)), np.float32)
        outside = np.zeros(index.size)
        thread_map(project_block, blocks(index.size, _SAMPLE), threads)
        weight = baseline**2 / (len(self.weighted) * self.noise**2)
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
        )


def principal_axes(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the principal axes of ``(n, K)`` signals as rows, the strongest first.

    The second result is the share of the signals' energy in the weakest 1, 2, ... K of them.
    """
    energy, vectors = np.linalg.eigh(signals.T @ signals)
    return vectors.T[::-1], np.cumsum(np.abs(energy)) / energy.sum()


def padded(axes: np.ndarray, count: int) -> np.ndarray:
    """Pad the axes with rows of zeros, up to ``count``."""
    basis = np.zeros((count, axes.shape[1]))
    basis[: len(axes)] = axes
    return basis
