"""Rows of unequal length in one flat array: row ``i`` is ``values[offsets[i]:offsets[i + 1]]``."""

import numpy as np

from connectome_wf.core.compiled import lean_kernel

Rows = np.ndarray | slice | list[int]


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Compute the ``(n + 1,)`` row boundaries of a ragged array from its rows' lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def take_rows(values: np.ndarray, offsets: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Take rows (indices or a mask) of a ragged array, as new values and offsets."""
    starts = offsets[:-1][rows]
    counts = offsets[1:][rows] - starts
    taken = offsets_of(counts)
    result = np.empty((taken[-1], *values.shape[1:]), values.dtype)
    copy_rows(values, starts, result, taken[:-1], counts)
    return result, taken


def copy_rows(
    source: np.ndarray, starts: np.ndarray, target: np.ndarray, to: np.ndarray, counts: np.ndarray
) -> None:
    """Copy runs of ``counts`` items from their ``starts`` to places in a C-ordered ``target``."""
    given = np.ascontiguousarray(source, target.dtype).reshape(-1).view(np.uint8)
    given.flags.writeable = False  # so that one compiled kernel serves every array
    runs = np.array([starts, to, counts], np.int64) * target[:1].nbytes
    if not _copy(given, target.reshape(-1).view(np.uint8), runs):
        raise IndexError("The offsets do not fit the values.")


@lean_kernel
def _copy(source: np.ndarray, target: np.ndarray, runs: np.ndarray) -> bool:
    for run in range(runs.shape[1]):
        start, to, size = runs[0, run], runs[1, run], runs[2, run]
        if min(start, to, size) < 0 or start + size > len(source) or to + size > len(target):
            return False
        into, out_of = target[to : to + size], source[start : start + size]
        for byte in range(size):
            into[byte] = out_of[byte]
    return True
