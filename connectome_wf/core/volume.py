"""An image together with its place in the world."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Volume:
    """Voxel values ``(X, Y, Z, ...)`` and the affine from voxel centres to RAS+ millimetres."""

    data: np.ndarray
    affine: np.ndarray

    @classmethod
    def from_masked(cls, values: np.ndarray, mask: np.ndarray, affine: np.ndarray) -> "Volume":
        """A float32 image with ``(n, ...)`` values in the n voxels of a mask, and 0 elsewhere."""
        data = np.zeros((*mask.shape, *values.shape[1:]), np.float32)
        data[mask] = values
        return cls(data, affine)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The three spatial dimensions."""
        x, y, z = self.data.shape[:3]
        return x, y, z

    @property
    def voxel_size(self) -> np.ndarray:
        """Edge lengths of a voxel, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """Volume of a voxel, in mm³."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def world_to_voxel(self) -> np.ndarray:
        """The inverse affine."""
        return np.linalg.inv(self.affine)
