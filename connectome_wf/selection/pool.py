"""The candidates as selection sees them: chunks that are loaded only when needed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from connectome_wf.core.compiled import blocks
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.errors import BadDataError
from connectome_wf.tracking.candidates import CHUNK_SIZE

EXTERNAL = "external"
_CHUNKS_PER_BATCH = 4


@dataclass(frozen=True)
class ChunkSource:
    """``size`` candidates of one algorithm, which ``load`` reads or makes.

    ``rows`` are their positions in the tractogram that they came from, if there was one.
    """

    algorithm: str
    number: int
    size: int
    load: Callable[[], Streamlines]
    rows: np.ndarray | None = None


def chunks_of(streamlines: Streamlines, algorithm: str = EXTERNAL) -> list[ChunkSource]:
    """Deal streamlines out like cards, so each chunk is a fair sample even of a sorted file."""
    count = len(blocks(len(streamlines), CHUNK_SIZE))
    hands = [np.arange(number, len(streamlines), count) for number in range(count)]
    return [
        ChunkSource(algorithm, number, len(rows), partial(streamlines.take, rows), rows)
        for number, rows in enumerate(hands)
    ]


def into_batches(chunks: Sequence[ChunkSource]) -> list[list[ChunkSource]]:
    """Group chunks into batches that mix the algorithms, whatever order they were given in."""
    if not any(chunk.size for chunk in chunks):
        raise BadDataError(
            "There are no candidate fascicles. "
            "Check the registration and the gradient table, or the tractogram that was given."
        )
    last: dict[str, int] = {}
    for chunk in chunks:
        last[chunk.algorithm] = max(last.get(chunk.algorithm, 0), chunk.number)
    ordered = sorted(
        (chunk for chunk in chunks if chunk.size),
        key=lambda chunk: ((chunk.number + 0.5) / (last[chunk.algorithm] + 1), chunk.algorithm),
    )
    return [ordered[start:stop] for start, stop in blocks(len(ordered), _CHUNKS_PER_BATCH)]
