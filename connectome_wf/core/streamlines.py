"""Streamlines in one flat buffer, and tractograms that add data to them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from connectome_wf.core.ragged import Rows, offsets_of, take_rows
from connectome_wf.core.volume import Volume

if TYPE_CHECKING:
    from dipy.io.stateful_tractogram import StatefulTractogram
    from nibabel.streamlines import ArraySequence


@dataclass(frozen=True)
class Streamlines:
    """A sequence of streamlines. An index gives ``(n, 3)`` points, and a slice a subset.

    Parameters
    ----------
    points : (P, 3) float32
        All the points, in RAS+ mm.
    offsets : (N + 1,) int64
        Streamline ``i`` is ``points[offsets[i]:offsets[i + 1]]``.

    Examples
    --------
    >>> lines = Streamlines.from_arrays([[(0, 0, 0), (3, 4, 0)], [(1, 1, 1), (1, 1, 3)]])
    >>> len(lines), lines[-1].shape, len(lines[1:])
    (2, (2, 3), 1)
    >>> lines[lines.lengths() > 4].lengths().tolist()
    [5.0]
    """

    points: np.ndarray
    offsets: np.ndarray

    @classmethod
    def from_arrays(cls, lines: Iterable[ArrayLike]) -> "Streamlines":
        """Pack separate ``(n, 3)`` arrays."""
        arrays = [np.asarray(line, np.float32).reshape(-1, 3) for line in lines]
        points = np.concatenate([np.empty((0, 3), np.float32), *arrays])
        return cls(points, offsets_of(np.array([len(line) for line in arrays], np.int64)))

    @classmethod
    def from_nibabel(cls, lines: "ArraySequence") -> "Streamlines":
        """Copy nibabel's sequence, whose points are in RAS+ mm."""
        points = np.array(lines.get_data(), np.float32).reshape(-1, 3)
        return cls(points, offsets_of(np.fromiter(map(len, lines), np.int64, len(lines))))

    @classmethod
    def from_dipy(cls, tractogram: "StatefulTractogram") -> "Streamlines":
        """Copy the streamlines of DIPY's tractogram, whatever its space and origin."""
        placed = deepcopy(tractogram)
        placed.to_rasmm()
        placed.to_center()
        return cls.from_nibabel(placed.streamlines)

    def to_nibabel(self) -> "ArraySequence":
        """Copy into nibabel's sequence, which cannot hold a streamline without points."""
        from nibabel.streamlines import ArraySequence

        if not self.point_counts.all():
            raise ValueError(
                "nibabel would drop the streamlines without points, and so renumber the rest. "
                "Convert lines[lines.point_counts > 0]."
            )
        return ArraySequence(self)

    def to_dipy(self, reference: Volume) -> "StatefulTractogram":
        """Copy into DIPY's tractogram, in RAS+ mm, on the grid of ``reference``."""
        from dipy.io.stateful_tractogram import Space, StatefulTractogram
        from nibabel import Nifti1Image

        grid = Nifti1Image(np.broadcast_to(np.uint8(0), reference.shape), reference.affine)
        return StatefulTractogram(self.to_nibabel(), grid, Space.RASMM)

    @classmethod
    def concatenate(cls, parts: Sequence["Streamlines"]) -> "Streamlines":
        """Join several sets, in order."""
        points = np.concatenate([np.empty((0, 3), np.float32), *(part.points for part in parts)])
        counts = np.concatenate([np.empty(0, np.int64), *(part.point_counts for part in parts)])
        return cls(points, offsets_of(counts))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, rows: int | np.integer) -> np.ndarray: ...

    @overload
    def __getitem__(self, rows: Rows) -> "Streamlines": ...

    def __getitem__(self, rows: int | np.integer | Rows) -> "np.ndarray | Streamlines":
        if not isinstance(rows, int | np.integer):
            return self.take(rows)
        return self.points[self.offsets[:-1][rows] : self.offsets[1:][rows]]

    def __iter__(self) -> Iterator[np.ndarray]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield self.points[start:stop]

    @property
    def point_counts(self) -> np.ndarray:
        """Number of points in each streamline."""
        return np.diff(self.offsets)

    def take(self, rows: Rows) -> "Streamlines":
        """Take the streamlines at these indices, or where this mask is true."""
        return Streamlines(*take_rows(self.points, self.offsets, rows))

    def ends(self) -> np.ndarray:
        """Return the first and last points, ``(N, 2, 3)``. No streamline may be empty."""
        return self.points[np.stack([self.offsets[:-1], self.offsets[1:] - 1], axis=1)]

    def lengths(self) -> np.ndarray:
        """Measure the arc length of each streamline, in mm."""
        steps = np.diff(self.points, axis=0)
        travelled = np.zeros(len(self.points) + 1)
        np.cumsum(np.sqrt(np.einsum("ij,ij->i", steps, steps)), dtype=float, out=travelled[1:-1])
        last = np.maximum(self.offsets[1:] - 1, self.offsets[:-1])
        return travelled[last] - travelled[self.offsets[:-1]]


@dataclass(frozen=True)
class Tractogram:
    """Streamlines, with values for each.

    Parameters
    ----------
    streamlines
        N streamlines.
    data : mapping to (N,) arrays
        Such as ``area``, the cross-section in mm².
    names
        For the keys of ``data`` that hold integer codes, such as ``algorithm``: each code's name.
    """

    streamlines: Streamlines
    data: Mapping[str, np.ndarray] = field(default_factory=dict)
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def concatenate(cls, parts: Sequence["Tractogram"]) -> "Tractogram":
        """Join one or more sets that share their names, keeping the data that all of them have."""
        streamlines = Streamlines.concatenate([part.streamlines for part in parts])
        return cls(streamlines, joined_data(parts), parts[0].names)

    def __len__(self) -> int:
        return len(self.streamlines)

    def take(self, rows: Rows) -> "Tractogram":
        """Take the fascicles at these indices, or where this mask is true."""
        data = {key: values[rows] for key, values in self.data.items()}
        return Tractogram(self.streamlines.take(rows), data, self.names)


def joined_data(parts: Sequence[Tractogram]) -> dict[str, np.ndarray]:
    """Concatenate the per-streamline data under the keys that all the parts have."""
    keys = [key for key in parts[0].data if all(key in part.data for part in parts)]
    return {key: np.concatenate([part.data[key] for part in parts]) for key in keys}
