"""An image together with its place in the world."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Volume:
    """An image and its place in the world.

    Parameters
    ----------
    data : (X, Y, Z, ...) array
        The voxels' values.
    affine : (4, 4) array
        From voxel centres to RAS+ mm, as nibabel's ``image.affine``.

    Examples
    --------
    >>> image = Volume(np.zeros((4, 4, 3, 30)), np.diag([-2.0, 2, 3, 1]))
    >>> image.shape, image.voxel_size.tolist()
    ((4, 4, 3), [2.0, 2.0, 3.0])
    """

    data: np.ndarray
    affine: np.ndarray

    @classmethod
    def from_masked(
        cls,
        values: np.ndarray,
        mask: np.ndarray,
        affine: np.ndarray,
        *,
        order: Literal["C", "F"] = "C",
    ) -> "Volume":
        """Make a float32 image with ``(n, ...)`` values in a mask's n voxels, and 0 elsewhere.

        ``order`` is the memory layout. "F" is that of a NIfTI file, and so is quicker to write.
        """
        data = np.zeros((*mask.shape, *values.shape[1:]), np.float32, order=order)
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


def voxel_axes(affine: np.ndarray) -> np.ndarray:
    """Find the orthogonal matrix whose columns are nearest to an image's axes."""
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    return left @ right
