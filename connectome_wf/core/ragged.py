"""Rows of unequal length in one flat array: row ``i`` is ``values[offsets[i]:offsets[i + 1]]``."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from connectome_wf.core.compiled import intrinsic, lean_kernel

Rows = np.ndarray | slice | list[int]


def offsets_of(counts: np.ndarray) -> np.ndarray:
    """Row boundaries ``(n + 1,)`` of a ragged array whose rows have these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def take_rows(values: np.ndarray, offsets: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The chosen rows (indices or a mask) of a ragged array, as new values and offsets."""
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


@intrinsic
def _copy_bytes(typing: Any, target: Any, to: Any, source: Any, start: Any, size: Any) -> Any:
    """C's memcpy, which is twice as fast as a loop on runs as short as a streamline."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into, out_of = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [at])
            for kind, array, at in ((target, *arguments[:2]), (source, *arguments[2:4]))
        )
        cgutils.raw_memcpy(builder, into, out_of, arguments[4], 1)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.intp), generate


@lean_kernel
def _copy(source: np.ndarray, target: np.ndarray, runs: np.ndarray) -> bool:
    for run in range(runs.shape[1]):
        start, to, size = runs[0, run], runs[1, run], runs[2, run]
        if min(start, to, size) < 0 or start + size > len(source) or to + size > len(target):
            return False
        _copy_bytes(target, to, source, start, size)
    return True
