"""Square views along the world's axes, and slices of images in them.

The subject's left is on the left, however the image was stored.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from connectome_wf.core.volume import Volume

# Name: (direction to the right, direction upwards, letters at the left and right edges).
_AXES = {
    "axial": ((1, 0, 0), (0, 1, 0), "LR"),
    "coronal": ((1, 0, 0), (0, 0, 1), "LR"),
    "sagittal": ((0, -1, 0), (0, 0, 1), "AP"),
}
PLANES = tuple(_AXES)
_MARGIN = 1.12


@dataclass(frozen=True)
class View:
    """A square ``side`` mm wide around ``centre``, seen from above, behind or the left."""

    centre: np.ndarray
    side: float
    plane: str = "axial"

    @classmethod
    def around(cls, points: np.ndarray) -> "View":
        """The view that holds these points ``(n, 3)`` in every plane."""
        low, high = points.min(axis=0), points.max(axis=0)
        return cls((low + high) / 2, max(float((high - low).max()), 10.0) * _MARGIN)

    @property
    def axes(self) -> np.ndarray:
        """Rows: the world directions to the right, upwards and towards the viewer."""
        right, up, _ = _AXES[self.plane]
        return np.array([right, up, np.cross(right, up)], float)

    @property
    def letters(self) -> str:
        """What lies at the left and at the right edge."""
        return _AXES[self.plane][2]

    def turned(self, plane: str, offset: float = 0.0) -> "View":
        """The view in another plane, moved right, forwards or up by a share of its side."""
        normal = np.abs(replace(self, plane=plane).axes[2])
        return View(self.centre + offset * self.side * normal, self.side, plane)

    def grid(self, pixels: int) -> np.ndarray:
        """World positions ``(pixels, pixels, 3)`` of the pixel centres, top row first."""
        steps = ((np.arange(pixels) + 0.5) / pixels - 0.5) * self.side
        right, up, _ = self.axes
        return self.centre + steps[None, :, None] * right - steps[:, None, None] * up


def occupied_points(mask: Volume, stride: int = 2) -> np.ndarray:
    """World positions of the non-zero voxels on a coarser grid; the grid's corners if none."""
    voxels = np.argwhere(mask.data[::stride, ::stride, ::stride]) * stride
    if not len(voxels):
        voxels = np.array(list(product(*[(0, length - 1) for length in mask.shape])))
    return voxels @ mask.affine[:3, :3].T + mask.affine[:3, 3]


def is_on_grid(image: Volume, points: np.ndarray) -> np.ndarray:
    """Which points ``(..., 3)`` lie in a voxel of the image."""
    return _voxel_coordinates(image, points)[1]


def sample_nearest(image: Volume, points: np.ndarray) -> np.ndarray:
    """The value of the voxel at each point ``(..., 3)``; 0 outside the image."""
    voxels, inside = _voxel_coordinates(image, points)
    values = image.data[tuple(np.rint(voxels).astype(np.intp))]
    values[~inside] = 0
    return values


def sample_linear(image: Volume, points: np.ndarray) -> np.ndarray:
    """Trilinear interpolation at each point ``(..., 3)``; 0 outside the image.

    Importing SciPy's would take longer than all of a report's slices.
    """
    voxels, inside = _voxel_coordinates(image, points)
    neighbours = []
    for along, length in zip(voxels, image.shape, strict=True):
        below = along.astype(np.intp)
        share = (along - below).astype(np.float32)
        neighbours.append([(below, 1 - share), (np.minimum(below + 1, length - 1), share)])
    channels = (..., *[None] * (image.data.ndim - 3))
    values = sum(
        (u * v * w)[channels] * image.data[i, j, k]
        for (i, u), (j, v), (k, w) in product(*neighbours)
    )
    return values * inside[channels]


def _voxel_coordinates(image: Volume, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inverse = image.world_to_voxel
    voxels = np.tensordot(inverse[:3, :3], points, (1, -1))
    inside = np.ones(points.shape[:-1], bool)
    for along, shift, length in zip(voxels, inverse[:3, 3], image.shape, strict=True):
        along += shift
        inside &= (along > -0.5) & (along < length - 0.5)
        np.clip(along, 0, length - 1, out=along)
    return voxels, inside
