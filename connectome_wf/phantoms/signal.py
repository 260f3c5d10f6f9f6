"""The diffusion signal of a head and its bundles."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.phantoms.design import Tissues
from connectome_wf.phantoms.head import CORTEX, UNORIENTED, flat_voxels, values_at

MOST_FILL = 0.9


@dataclass(frozen=True)
class Footprint:
    """The flat ``voxels`` that a bundle crosses, the share of each that it fills per mm² of its
    cross-section, and its main direction in each."""

    voxels: np.ndarray
    fill: np.ndarray
    directions: np.ndarray


def footprint(fibres: np.ndarray, labels: Volume, grid: Volume) -> Footprint:
    """Trace fibres ``(n, m, 3)`` below the cortex of ``labels``, on the voxels of ``grid``."""
    middles, steps = (fibres[:, 1:] + fibres[:, :-1]) / 2, np.diff(fibres, axis=1)
    white = values_at(labels, middles) == UNORIENTED
    middles, steps = middles[white], steps[white]
    voxels, rows = np.unique(flat_voxels(grid, middles), return_inverse=True)
    # A bundle never doubles back within a voxel, so its steps can be added as vectors.
    directions = np.stack([np.bincount(rows, along) for along in steps.T], axis=1)
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    lengths = np.bincount(rows, np.linalg.norm(steps, axis=1))
    return Footprint(voxels, lengths / (len(fibres) * grid.voxel_volume), directions)


def total_fill(footprints: list[Footprint], areas: np.ndarray, size: int) -> np.ndarray:
    """Compute the share of each of ``size`` voxels that the bundles fill."""
    fill = np.zeros(size)
    for part, area in zip(footprints, areas, strict=True):
        fill[part.voxels] += area * part.fill
    return fill


def fitting_areas(footprints: list[Footprint], wanted: np.ndarray, size: int) -> np.ndarray:
    """Find cross-sections, up to those wanted, that fill no voxel beyond ``MOST_FILL``."""

    def room(areas: np.ndarray) -> np.ndarray:
        fill = total_fill(footprints, areas, size)
        return MOST_FILL / np.array([fill[part.voxels].max() for part in footprints])

    areas = wanted
    for _ in range(5):  # a bundle regains the room that its neighbours gave up elsewhere
        areas = np.minimum(areas * room(areas), wanted)
    return areas


def simulate_signal(
    footprints: list[Footprint],
    areas: np.ndarray,
    labels: Volume,
    grid: Volume,
    gradients: GradientTable,
    tissues: Tissues,
    generator: Generator,
) -> np.ndarray:
    """Simulate the noise-free signal ``(X, Y, Z, K)``, which is 1 in pure fibres at b=0."""
    b = gradients.bvals / 1000
    shares = _tissue_shares(labels, grid)
    fill = total_fill(footprints, areas, len(shares))
    shares[:, 0] = np.maximum(shares[:, 0] - fill, 0)
    shares *= ((1 - fill) / shares.sum(axis=1))[:, None]
    diffusivities = np.array([tissues.unoriented, tissues.grey, tissues.csf])
    brightness = np.array([tissues.unoriented_b0, tissues.grey_b0, tissues.csf_b0])
    signal = (shares[:, :3] * brightness) @ np.exp(-np.outer(diffusivities, b))
    for part, area in zip(footprints, areas, strict=True):
        factors = 1 + tissues.variation * generator.uniform(-1, 1, 2)
        axial, radial = factors * [tissues.axial, tissues.radial]
        cos2 = (part.directions @ gradients.directions.T) ** 2
        hindered = np.exp(-b * radial * (1 - cos2))
        across = tissues.stick_share + (1 - tissues.stick_share) * hindered
        signal[part.voxels] += area * part.fill[:, None] * np.exp(-b * axial * cos2) * across
    return signal.reshape(*grid.shape, -1)


def with_rician_noise(signal: np.ndarray, sigma: float, generator: Generator) -> np.ndarray:
    """Add Gaussian noise to the real and imaginary parts, and take the magnitude."""
    real, imaginary = sigma * generator.standard_normal((2, *signal.shape), np.float32)
    return np.hypot(signal + real, imaginary)


def _tissue_shares(labels: Volume, grid: Volume) -> np.ndarray:
    """Estimate each voxel's shares of inner tissue, cortex, CSF and air, from 27 points in it."""
    kinds = np.select(
        [labels.data == UNORIENTED, labels.data >= CORTEX[0], labels.data > 0], [0, 1, 2], 3
    )
    voxels = np.indices(grid.shape).reshape(3, -1).T
    shares = np.zeros((len(voxels), 4))
    for offset in itertools.product((-1 / 3, 0, 1 / 3), repeat=3):
        points = (voxels + offset) @ grid.affine[:3, :3].T + grid.affine[:3, 3]
        shares[np.arange(len(voxels)), values_at(Volume(kinds, labels.affine), points)] += 1 / 27
    return shares
