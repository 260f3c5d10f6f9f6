"""Passing a large image of labels through a small table."""

import numpy as np

_BUFFER = 2**15


def looked_up(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    """``table[labels]``, where a label beyond either end takes the entry at that end.

    Indexing would first copy all the labels as 64-bit integers, and transpose a NIfTI image.
    """
    found = np.empty_like(labels, table.dtype)
    for some, out in np.nditer(
        [labels, found],
        ["external_loop", "buffered", "zerosize_ok"],
        [["readonly"], ["writeonly"]],
        [np.intp, table.dtype],
        casting="unsafe",
        buffersize=_BUFFER,
    ):
        table.take(some, out=out, mode="clip")
    return found
