"""Polylines in one flat buffer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Row boundaries ``(n + 1,)`` of a ragged array whose rows have these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def take_rows(
    values: np.ndarray, offsets: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen rows (indices or a mask) of a ragged array, as new values and offsets."""
    starts = offsets[:-1][rows]
    counts = offsets[1:][rows] - starts
    taken = offsets_of(counts)
    source = np.repeat(starts - taken[:-1], counts) + np.arange(taken[-1])
    return np.take(values, source, axis=0), taken


@dataclass(frozen=True)
class Streamlines:
    """Streamline ``i`` is ``points[offsets[i]:offsets[i + 1]]``: float32, RAS+ millimetres."""

    points: np.ndarray
    offsets: np.ndarray

    @classmethod
    def from_arrays(cls, lines: Iterable[np.ndarray]) -> "Streamlines":
        """Pack separate ``(n, 3)`` arrays."""
        arrays = [np.asarray(line, np.float32).reshape(-1, 3) for line in lines]
        points = np.concatenate([np.empty((0, 3), np.float32), *arrays])
        return cls(points, offsets_of(np.array([len(line) for line in arrays], np.int64)))

    @classmethod
    def concatenate(cls, parts: Sequence["Streamlines"]) -> "Streamlines":
        """Join several sets, in order."""
        points = np.concatenate([np.empty((0, 3), np.float32), *(part.points for part in parts)])
        counts = np.concatenate([np.empty(0, np.int64), *(part.point_counts for part in parts)])
        return cls(points, offsets_of(counts))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[np.ndarray]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield self.points[start:stop]

    @property
    def point_counts(self) -> np.ndarray:
        """Number of points in each streamline."""
        return np.diff(self.offsets)

    def take(self, rows: np.ndarray) -> "Streamlines":
        """The streamlines at these indices, or where this mask is true."""
        return Streamlines(*take_rows(self.points, self.offsets, rows))

    def ends(self) -> np.ndarray:
        """First and last points, ``(n, 2, 3)``. No streamline may be empty."""
        return self.points[np.stack([self.offsets[:-1], self.offsets[1:] - 1], axis=1)]

    def lengths(self) -> np.ndarray:
        """Arc length of each streamline, in mm."""
        steps = np.diff(self.points, axis=0)
        travelled = np.zeros(len(self.points) + 1)
        np.cumsum(np.sqrt(np.einsum("ij,ij->i", steps, steps)), dtype=float, out=travelled[1:-1])
        last = np.maximum(self.offsets[1:] - 1, self.offsets[:-1])
        return travelled[last] - travelled[self.offsets[:-1]]


@dataclass(frozen=True)
class Tractogram:
    """Streamlines with one value each per key of ``data``.

    A key that is also in ``names`` holds integer codes into that list of names.
    """

    streamlines: Streamlines
    data: Mapping[str, np.ndarray] = field(default_factory=dict)
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def concatenate(cls, parts: Sequence["Tractogram"]) -> "Tractogram":
        """Join one or more sets that share their names, keeping the data that all of them have."""
        keys = [key for key in parts[0].data if all(key in part.data for part in parts)]
        data = {key: np.concatenate([part.data[key] for part in parts]) for key in keys}
        streamlines = Streamlines.concatenate([part.streamlines for part in parts])
        return cls(streamlines, data, parts[0].names)

    def __len__(self) -> int:
        return len(self.streamlines)

    def take(self, rows: np.ndarray) -> "Tractogram":
        """The fascicles at these indices, or where this mask is true."""
        data = {key: values[rows] for key, values in self.data.items()}
        return Tractogram(self.streamlines.take(rows), data, self.names)
