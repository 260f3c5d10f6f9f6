"""How hot loops are compiled and spread over threads.

Kernels release the GIL and run on plain Python threads. Unlike Numba's own thread pools these
survive the forks that Nipype makes, and the same kernel serves a thread and an MPI rank.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Division by zero gives inf as in NumPy, since Python's check would stop loops from vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, and cache the machine code where a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no writable cache folder
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper into the kernels that call it. It must not allocate arrays."""
    return numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def blocks(count: int, size: int) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into ``(start, stop)`` pieces that do not depend on the thread count."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def thread_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> list[_Result]:
    """Apply a function to every item on several threads; results keep the items' order."""
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
