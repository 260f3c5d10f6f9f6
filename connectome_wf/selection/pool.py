"""The candidates as selection sees them: chunks that are loaded only when needed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from connectome_wf.core.compiled import blocks
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.selection.footprints import VoxelIndex, trace_footprints
from connectome_wf.settings.projectome import ALGORITHMS
from connectome_wf.tracking.candidates import CHUNK_SIZE, Chunk

EXTERNAL = "external"
SOURCES = (*ALGORITHMS, EXTERNAL)


@dataclass(frozen=True)
class ChunkSource:
    """``size`` candidates of one algorithm, which ``load`` reads or makes.

    ``rows`` are their positions in the tractogram that they came from, if there was one.
    ``seeds`` counts the outcomes of their seeds, if those are known.
    """

    algorithm: str
    number: int
    size: int
    load: Callable[[], Streamlines]
    rows: np.ndarray | None = None
    seeds: Mapping[str, int] = field(default_factory=dict)

    def detached(self) -> "ChunkSource":
        """Detach the chunk from any tractogram that it came from, to send to another process."""
        return self if self.rows is None else replace(self, load=partial(replace, self.load()))

    def moved(self, transform: np.ndarray) -> "ChunkSource":
        """Copy the chunk, with this 4×4 transform applied to its points as they are loaded."""
        return replace(self, load=partial(_load_moved, self.load, transform))

    def barred(self, is_barred: Callable[[Streamlines], np.ndarray]) -> "ChunkSource":
        """Give the same chunk, in which the barred candidates have no points, so add nothing."""
        return replace(self, load=partial(_load_barred, self.load, is_barred))


def enters(voxels: VoxelIndex, paths: Streamlines) -> np.ndarray:
    """Tell which paths enter any of these voxels."""
    return np.diff(trace_footprints(paths, voxels).offsets) > 0


def ends_in(mask: Volume, paths: Streamlines) -> np.ndarray:
    """Tell which paths have an end in a boolean mask."""
    found, some = np.zeros(len(paths), bool), paths.point_counts > 0
    found[some] = sample_nearest(mask, paths.take(some).ends()).any(axis=1)
    return found


def _load_barred(
    load: Callable[[], Streamlines], is_barred: Callable[[Streamlines], np.ndarray]
) -> Streamlines:
    paths = load()
    clear = ~is_barred(paths)
    return Streamlines(paths.take(clear).points, offsets_of(paths.point_counts * clear))


def _load_moved(load: Callable[[], Streamlines], transform: np.ndarray) -> Streamlines:
    paths, affine = load(), transform.astype(np.float32)
    return replace(paths, points=paths.points @ affine[:3, :3].T + affine[:3, 3])


Share = dict[int, ChunkSource]
"""One rank's consecutive chunks, by their places in the interleaved pool."""


def share_of(ordered: Sequence[ChunkSource], rank: int = 0, ranks: int = 1) -> Share:
    """Take one rank's consecutive part of the ordered chunks."""
    first, end = (len(ordered) * each // ranks for each in (rank, rank + 1))
    return {place: ordered[place] for place in range(first, end)}


def chunks_of(streamlines: Streamlines, algorithm: str = EXTERNAL) -> list[ChunkSource]:
    """Split streamlines into chunks in turn, so that each is a fair sample of a sorted file."""
    count = len(blocks(len(streamlines), CHUNK_SIZE))
    hands = [np.arange(number, len(streamlines), count) for number in range(count)]
    return [
        ChunkSource(algorithm, number, len(rows), partial(streamlines.take, rows), rows)
        for number, rows in enumerate(hands)
    ]


def held_chunks(chunks: Iterable[Chunk]) -> list[ChunkSource]:
    """Wrap freshly tracked chunks, which stay in memory."""
    return [
        ChunkSource(
            c.algorithm,
            c.number,
            len(c.streamlines),
            partial(replace, c.streamlines),
            seeds=c.seeds,
        )
        for c in chunks
    ]


def seed_outcomes(chunks: Iterable[ChunkSource]) -> dict[str, dict[str, int]]:
    """Count the seeds that met each outcome, for each algorithm."""
    totals: dict[str, dict[str, int]] = {}
    for chunk in chunks:
        for outcome, count in chunk.seeds.items():
            counts = totals.setdefault(chunk.algorithm, {})
            counts[outcome] = counts.get(outcome, 0) + count
    return totals


def interleaved(chunks: Sequence[ChunkSource]) -> list[ChunkSource]:
    """Order the chunks so that the algorithms mix, whatever order they were given in."""
    if not any(chunk.size for chunk in chunks):
        raise BadDataError(
            "There are no candidate fascicles. "
            "Check the registration and the gradient table, or the tractogram that was given."
        )
    last: dict[str, int] = {}
    for chunk in chunks:
        last[chunk.algorithm] = max(last.get(chunk.algorithm, 0), chunk.number)
    return sorted(
        (chunk for chunk in chunks if chunk.size),
        key=lambda chunk: ((chunk.number + 0.5) / (last[chunk.algorithm] + 1), chunk.algorithm),
    )
