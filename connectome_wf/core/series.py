"""A diffusion scan that is read a part at a time, since the whole may not fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.volume import Volume

_Result = TypeVar("_Result")
_BLOCK = 8192


@dataclass(frozen=True)
class Series:
    """``count`` volumes on one grid, of which only some voxels may be stored. The rest are zero.

    ``grid`` holds each voxel's position in a stored volume, or -1. ``fetch(volumes, positions)``
    gives those values, one row for each volume.
    """

    grid: Volume
    count: int
    fetch: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @classmethod
    def of(cls, dwi: Volume) -> "Series":
        """View a 4D image in memory as a series."""
        data, size = dwi.data, int(np.prod(dwi.shape))
        by_volume = data.flags.f_contiguous
        positions = np.arange(size).reshape(dwi.shape, order="F" if by_volume else "C")
        values = data.reshape(size, -1, order="F" if by_volume else "C")

        def fetch(volumes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            if by_volume:
                return np.array([values[:, index].take(wanted) for index in volumes])
            return values[wanted][:, volumes].T

        return cls(Volume(positions, dwi.affine), data.shape[3], fetch)

    def __len__(self) -> int:
        return self.count

    def volume(self, index: int) -> np.ndarray:
        """Read one ``(X, Y, Z)`` float32 volume."""
        stored = self.grid.data >= 0
        image = np.zeros(stored.shape, np.float32)
        image[stored] = self.fetch(np.array([index]), self.grid.data[stored])[0]
        return image

    def signal(self, mask: np.ndarray, volumes: np.ndarray | None = None) -> np.ndarray:
        """Read a mask's ``(n, K)`` float32 signal, of all volumes or some (indices or flags)."""
        positions, chosen = self.grid.data[mask], self._indices(volumes)
        signal = np.empty((len(positions), len(chosen)), np.float32)
        for start, stop in blocks(len(positions), _BLOCK):
            signal[start:stop] = self.rows(positions[start:stop], chosen)
        return signal

    def map_blocks(
        self,
        function: Callable[[np.ndarray], _Result],
        mask: np.ndarray,
        volumes: np.ndarray | None = None,
        threads: int = 1,
    ) -> list[_Result]:
        """Apply a function to the signal in a mask, one block of voxels at a time.

        Blocks are ``(n, K)`` arrays in Fortran's order. An empty mask gives one empty block.
        """
        positions, chosen = self.grid.data[mask], self._indices(volumes)

        def apply(block: tuple[int, int]) -> _Result:
            rows = self.rows(positions[slice(*block)], chosen)
            return function(np.asfortranarray(rows, np.float32))

        return thread_map(apply, blocks(len(positions), _BLOCK) or [(0, 0)], threads)

    def _indices(self, volumes: np.ndarray | None) -> np.ndarray:
        return np.arange(self.count)[slice(None) if volumes is None else volumes]

    def rows(self, positions: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        """Read the ``(n, K)`` signal, in its stored type, at n positions taken from ``grid``."""
        stored = positions >= 0
        if not (stored.any() and len(volumes)):
            return np.zeros((len(positions), len(volumes)), np.float32)
        values = self.fetch(volumes, np.where(stored, positions, positions[stored.argmax()]))
        values[:, ~stored] = 0
        return values.T
