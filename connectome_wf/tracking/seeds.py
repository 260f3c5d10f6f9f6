"""The white matter as the diffusion image sees it: where tracking starts and runs."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.tissue import is_passable, is_white_or_stem
from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.vectors import dot, moved, row, transformed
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
        """Draw ``(count, 3)`` world positions."""
        chosen = self.voxels[generator.integers(len(self.voxels), size=count)]
        return apply_affine(self.affine, chosen + generator.random((count, 3)) - 0.5)


def white_matter_seeds(tissue: Volume, view: Volume) -> SeedRegion:
    """Find the white matter and brain stem inside the field of view of the image ``view``."""
    white = np.ascontiguousarray(is_white_or_stem(tissue.data))
    voxels = np.empty((np.count_nonzero(white) + 1, 3), np.int16)
    if not (count := _list_in_view(white, view.world_to_voxel @ tissue.affine, view.shape, voxels)):
        raise BadDataError(
            "No white matter lies inside the diffusion image. Check that the parcellation has "
            "FreeSurfer's white matter labels and belongs to this scan."
        )
    return SeedRegion(voxels[:count], tissue.affine)


def white_in_view(tissue: Volume, view: Volume) -> Volume:
    """Mask the white matter that lies more than a voxel within the image ``view``."""
    inner = np.pad(np.ones(np.maximum(np.subtract(view.shape, 2), 0), np.uint8), 1)
    to_view = view.world_to_voxel @ tissue.affine
    seen = ndimage.affine_transform(inner, to_view, output_shape=tissue.shape, order=0)
    return Volume((seen > 0) & (tissue.data == Tissue.WHITE.value), tissue.affine)


def white_fraction(tissue: Volume, grid: Volume) -> np.ndarray:
    """Compute the share of each voxel of ``grid`` that is white matter."""
    return _fraction(Volume(tissue.data == Tissue.WHITE.value, tissue.affine), grid)


def passable_fraction(tissue: Volume, grid: Volume) -> np.ndarray:
    """Compute each voxel's share that fascicles can pass, given ``with_nuclei`` classes."""
    return _fraction(Volume(is_passable(tissue.data), tissue.affine), grid)


def fitted_voxels(tissue: Volume, grid: Volume, least_share: float) -> np.ndarray:
    """Classify the voxels of ``grid`` whose signal fascicles must explain; 0 elsewhere.

    A voxel counts as WHITE unless its centre lies in the brain stem or a nucleus.
    """
    fitted = passable_fraction(tissue, grid) > least_share
    classes, kinds = (
        sample_nearest(tissue, apply_affine(grid.affine, np.argwhere(fitted))),
        np.zeros(grid.shape, np.uint8),
    )
    kinds[fitted] = np.where(is_passable(classes), classes, Tissue.WHITE.value)
    return kinds


def _fraction(mask: Volume, grid: Volume) -> np.ndarray:
    """Compute the share of each voxel of ``grid`` in a mask, by counting sample points."""
    splits = np.ceil(3 * mask.voxel_size / grid.voxel_size.min() - 1e-3).astype(int)
    to_grid = grid.world_to_voxel @ mask.affine
    places = (np.array(list(np.ndindex(*splits))) + 0.5) / splits - 0.5
    shifts = np.array([to_grid[:3, 3] + to_grid[:3, :3] @ place for place in places])
    counts = np.zeros(grid.shape, np.int32)
    # Transposed, a NIfTI image is in the order of its memory.
    inside = np.ascontiguousarray(mask.data.T)
    _count_points(inside, to_grid, shifts, counts)
    return counts * mask.voxel_volume / splits.prod() / grid.voxel_volume


def trackable_voxels(tissue: Volume, grid: Volume) -> np.ndarray:
    """Mask the voxels of ``grid`` where fascicles can go, and those that share a face with them."""
    white = np.pad(passable_fraction(tissue, grid) > 0, 1)
    shifted = [np.roll(white, way, axis) for axis in range(3) for way in (-1, 1)]
    return np.any([white, *shifted], axis=0)[1:-1, 1:-1, 1:-1]


@lean_kernel
def _list_in_view(
    mask: np.ndarray, to_view: np.ndarray, shape: tuple[int, int, int], voxels: np.ndarray
) -> int:
    count = 0
    for i in range(mask.shape[0]):
        for j in range(mask.shape[1]):
            for k in range(mask.shape[2]):
                if mask[i, j, k]:
                    x, y, z = transformed(to_view, (float(i), float(j), float(k)))
                    voxels[count, 0], voxels[count, 1], voxels[count, 2] = i, j, k
                    beyond = max(x - shape[0], y - shape[1], z - shape[2])
                    count += beyond < -0.5 <= min(x, y, z)
    return count


@lean_kernel
def _count_points(
    transposed: np.ndarray, to_grid: np.ndarray, shifts: np.ndarray, counts: np.ndarray
) -> None:
    nx, ny, nz = counts.shape
    to_x, to_y, to_z = row(to_grid, 0), row(to_grid, 1), row(to_grid, 2)
    for c in range(transposed.shape[0]):
        for b in range(transposed.shape[1]):
            for a in range(transposed.shape[2]):
                if not transposed[c, b, a]:
                    continue
                at = float(a), float(b), float(c)
                turned = dot(to_x, at), dot(to_y, at), dot(to_z, at)
                for point in range(len(shifts)):
                    x, y, z = moved(turned, row(shifts, point), 1.0)
                    x, y, z = x + 0.5, y + 0.5, z + 0.5
                    if 0 <= x < nx and 0 <= y < ny and 0 <= z < nz:
                        counts[np.uint64(int(x)), np.uint64(int(y)), np.uint64(int(z))] += 1
