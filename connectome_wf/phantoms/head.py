"""An ellipsoidal brain with two ventricles and the 68 Desikan-Killiany parcels on its surface."""

import numpy as np

from connectome_wf.core.volume import Volume

LEFT_WHITE, RIGHT_WHITE, LEFT_VENTRICLE, RIGHT_VENTRICLE, CSF = 2, 41, 4, 43, 24
UNORIENTED = -1
"""Tissue between the bundles; it has label 0 in the finished parcellation."""

CORTEX = np.array([side + n for side in (1000, 2000) for n in range(1, 36) if n != 4])
CORTEX_MM = 3.0
_CSF_MM = 2.0
_MARGIN_MM = 5.0


def hemisphere_points(count: int) -> np.ndarray:
    """Generate evenly spread unit vectors with x > 0, on a Fibonacci spiral."""
    x = (np.arange(count) + 0.5) / count
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - x**2)
    return np.stack([x, ring * np.cos(angle), ring * np.sin(angle)], axis=1)


def flat_voxels(volume: Volume, points: np.ndarray) -> np.ndarray:
    """Find the flat, C-order index of the voxel nearest to each point ``(..., 3)``."""
    to_voxel = volume.world_to_voxel
    voxels = np.rint(points @ to_voxel[:3, :3].T + to_voxel[:3, 3]).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), volume.shape, "clip"))


def values_at(volume: Volume, points: np.ndarray) -> np.ndarray:
    """Read the value of the voxel nearest to each point ``(..., 3)``."""
    return np.take(volume.data, flat_voxels(volume, points))


class Head:
    """The brain without its bundles, centred on the origin of the T1w's world.

    ``centres`` and ``inward`` give each parcel's middle on the white surface, and its normal.
    ``directions`` point to it on the unit sphere.
    """

    def __init__(self, size_mm: tuple[float, float, float]) -> None:
        self.outer = np.array(size_mm, float) / 2
        self.inner = self.outer - CORTEX_MM
        right = hemisphere_points(len(CORTEX) // 2)
        self.directions = np.concatenate([right * [-1, 1, 1], right])
        self.labels = self._draw()
        self.centres, self.inward = self._parcel_centres()

    def parcel_along(self, start: np.ndarray, direction: np.ndarray) -> int:
        """Find the position in ``CORTEX`` of the parcel that a ray from inside the brain meets."""
        p, d = start / self.inner, direction / self.inner
        distance = (np.sqrt((p @ d) ** 2 + (d @ d) * (1 - p @ p)) - p @ d) / (d @ d)
        return int(np.argmax(self.directions @ (p + distance * d)))

    def neighbours(self, parcel: int) -> np.ndarray:
        """List the other parcels, nearest first."""
        return np.argsort(np.linalg.norm(self.centres - self.centres[parcel], axis=1))[1:]

    def _draw(self) -> Volume:
        half = np.ceil(self.outer + _CSF_MM + _MARGIN_MM).astype(int)
        # FreeSurfer's conformed axes: left, inferior, anterior.
        affine = np.array([[-1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
        shape = 2 * half[[0, 2, 1]]
        affine[:3, 3] = -affine[:3, :3] @ (shape - 1) / 2
        points = np.moveaxis(np.indices(tuple(shape)), 0, -1) @ affine[:3, :3].T + affine[:3, 3]

        def within(semi_axes: np.ndarray, centre: np.ndarray | float = 0.0) -> np.ndarray:
            return (((points - centre) / semi_axes) ** 2).sum(axis=-1) < 1

        labels = np.where(within(self.outer + _CSF_MM), CSF, 0).astype(np.int32)
        cortex = within(self.outer)
        labels[cortex] = CORTEX[np.argmax(points[cortex] / self.inner @ self.directions.T, axis=1)]
        labels[within(self.inner)] = UNORIENTED
        for label, side in ((LEFT_VENTRICLE, -1), (RIGHT_VENTRICLE, 1)):
            centre = self.inner * [0.2 * side, -0.1, 0.1]
            labels[within(self.inner * [0.1, 0.3, 0.14], centre)] = label
        return Volume(labels, affine)

    def _parcel_centres(self) -> tuple[np.ndarray, np.ndarray]:
        half = hemisphere_points(3000)
        sphere = np.concatenate([half, -half])
        owner = np.argmax(sphere @ self.directions.T, axis=1)
        middles = np.array([sphere[owner == parcel].mean(axis=0) for parcel in range(len(CORTEX))])
        middles /= np.linalg.norm(middles, axis=1, keepdims=True)
        normals = middles / self.inner
        return middles * self.inner, -normals / np.linalg.norm(normals, axis=1, keepdims=True)
