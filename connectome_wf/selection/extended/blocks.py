"""Candidates regrouped by where they lie, which halves the time of a pass over them.

The sums have no order, so each rank may regroup its own as it likes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import blocks
from connectome_wf.core.ragged import copy_rows, offsets_of
from connectome_wf.selection.extended.sums import Chunk
from connectome_wf.selection.footprints import ENTRY
from connectome_wf.selection.workers import Workers

_BLOCK_SIZE = 4096


class Block(NamedTuple):
    """Candidates that lie near each other, and the ``origin`` of each among the chunks'."""

    chunk: Chunk
    origin: np.ndarray


def regroup(chunks: Sequence[Chunk], keys: Sequence[np.ndarray], workers: Workers) -> list[Block]:
    """The chunks' candidates, in the order of their ``keys``."""
    origin = np.argsort(np.concatenate(keys), kind="stable").astype(np.int32)
    offsets = offsets_of(np.concatenate([np.diff(chunk.offsets) for chunk in chunks])[origin])
    starts = np.empty(len(origin), np.int64)
    starts[origin] = offsets[:-1]
    entries, firsts = np.empty(offsets[-1], ENTRY), offsets_of(np.array([len(k) for k in keys]))
    fields = [np.concatenate(values) for values in zip(*(c[2:] for c in chunks), strict=True)]

    def move(n: int) -> None:
        bounds, to = chunks[n].offsets, starts[firsts[n] : firsts[n + 1]]
        copy_rows(chunks[n].entries, bounds[:-1], entries, to, np.diff(bounds))

    def cut(block: tuple[int, int]) -> Block:
        bounds, rows = offsets[block[0] : block[1] + 1], origin[slice(*block)]
        rest = (np.take(values, rows, axis=0) for values in fields)
        return Block(Chunk(entries[bounds[0] : bounds[-1]], bounds - bounds[0], *rest), rows)

    workers.map(move, range(len(chunks)))
    return workers.map(cut, blocks(len(origin), _BLOCK_SIZE))
