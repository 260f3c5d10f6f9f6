"""Candidates regrouped by where they lie, which halves the time of a pass over them.

The sums have no order, so each rank may regroup its own as it likes.
"""

from collections.abc import Sequence

import numpy as np

from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.locality import KEY_COUNT
from connectome_wf.core.ragged import copy_rows, offsets_of
from connectome_wf.selection.extended.sums import ReducedChunk
from connectome_wf.selection.footprints import ENTRY
from connectome_wf.selection.workers import Workers


def regroup(
    chunks: Sequence[ReducedChunk], keys: Sequence[np.ndarray], first_row: int, workers: Workers
) -> tuple[ReducedChunk, np.ndarray]:
    """Sort the chunks' candidates by their Z-order ``keys``, and give each one's former row."""
    # A counting sort: summed up, the keys' counts of candidates and entries say where each starts.
    before = np.zeros((KEY_COUNT + 1, 2), np.int64)
    places = [np.empty((len(each), 2), np.int64) for each in keys]
    for chunk, own, taken in zip(chunks, keys, places, strict=True):
        _take_places(own, chunk.offsets, before[1:], taken)
    count, entry_count = before.cumsum(axis=0, out=before)[-1]
    entries, offsets = np.empty(entry_count, ENTRY), np.empty(count + 1, np.int64)
    offsets[-1], firsts = entry_count, first_row + offsets_of(np.array(list(map(len, keys))))
    fields = [np.empty((count, *each.shape[1:]), each.dtype) for each in chunks[0][2:]]
    origin = np.empty(count, np.int64)

    def move(n: int) -> None:
        rows, starts = (places[n] + before.take(keys[n], axis=0)).T
        bounds = chunks[n].offsets
        copy_rows(chunks[n].entries, bounds[:-1], entries, starts, np.diff(bounds))
        offsets[rows], origin[rows] = starts, np.arange(*firsts[n : n + 2])
        for target, values in zip(fields, chunks[n][2:], strict=True):
            target[rows] = values

    workers.map(move, range(len(chunks)))
    return ReducedChunk(entries, offsets, *fields), origin


def part_of(chunk: ReducedChunk, start: int, stop: int) -> ReducedChunk:
    """View some consecutive candidates."""
    bounds, rest = chunk.offsets[start : stop + 1], (values[start:stop] for values in chunk[2:])
    return ReducedChunk(chunk.entries[bounds[0] : bounds[-1]], bounds - bounds[0], *rest)


@lean_kernel
def _take_places(
    keys: np.ndarray, offsets: np.ndarray, counts: np.ndarray, places: np.ndarray
) -> None:
    """Find each candidate's row and first entry, among those with its key."""
    for row in range(len(keys)):
        key = keys[row]
        places[row, 0], places[row, 1] = counts[key, 0], counts[key, 1]
        counts[key, 0] += 1
        counts[key, 1] += offsets[row + 1] - offsets[row]
