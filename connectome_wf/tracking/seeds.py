"""The white matter as the diffusion image sees it: where tracking starts and runs."""

import math
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.vectors import row, transformed
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError


@dataclass(frozen=True)
class SeedRegion:
    """Voxels ``(n, 3)`` of an image with this affine, to draw seeds from uniformly."""

    voxels: np.ndarray
    affine: np.ndarray

    @property
    def volume(self) -> float:
        """In mm³."""
        return len(self.voxels) * float(abs(np.linalg.det(self.affine[:3, :3])))

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """``(count, 3)`` world positions."""
        chosen = self.voxels[generator.integers(len(self.voxels), size=count)]
        return apply_affine(self.affine, chosen + generator.random((count, 3)) - 0.5)


def white_matter_seeds(tissue: Volume, view: Volume) -> SeedRegion:
    """The white matter that lies inside the field of view of the image ``view``."""
    voxels = np.argwhere(tissue.data == Tissue.WHITE).astype(np.int16)
    in_view = apply_affine(view.world_to_voxel @ tissue.affine, voxels)
    inside = np.all((in_view >= -0.5) & (in_view < np.array(view.shape) - 0.5), axis=1)
    if not inside.any():
        raise BadDataError(
            "No white matter lies inside the diffusion image. Check that the parcellation has "
            "FreeSurfer's white matter labels and belongs to this scan."
        )
    return SeedRegion(voxels[inside], tissue.affine)


def white_fraction(tissue: Volume, grid: Volume) -> np.ndarray:
    """The share of each voxel of ``grid`` that is white matter, by counting sample points."""
    splits = np.ceil(3 * tissue.voxel_size / grid.voxel_size.min() - 1e-3).astype(int)
    to_grid = grid.world_to_voxel @ tissue.affine
    white = np.ascontiguousarray(np.argwhere(tissue.data == Tissue.WHITE))
    fraction = np.zeros(grid.shape)
    for part in np.ndindex(*splits):
        shifted = np.ascontiguousarray(to_grid[:3].copy())
        shifted[:, 3] += to_grid[:3, :3] @ ((np.array(part) + 0.5) / splits - 0.5)
        _count_points(white, shifted, fraction)
    return fraction * tissue.voxel_volume / splits.prod() / grid.voxel_volume


def trackable_voxels(tissue: Volume, grid: Volume) -> np.ndarray:
    """The voxels of ``grid`` that hold white matter or share a face with one that does."""
    white = np.pad(white_fraction(tissue, grid) > 0, 1)
    shifted = [np.roll(white, way, axis) for axis in range(3) for way in (-1, 1)]
    return np.any([white, *shifted], axis=0)[1:-1, 1:-1, 1:-1]


@lean_kernel
def _count_points(voxels: np.ndarray, to_grid: np.ndarray, counts: np.ndarray) -> None:
    nx, ny, nz = counts.shape
    for voxel in range(len(voxels)):
        x, y, z = transformed(to_grid, row(voxels, voxel))
        i, j, k = math.floor(x + 0.5), math.floor(y + 0.5), math.floor(z + 0.5)
        if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
            counts[i, j, k] += 1
