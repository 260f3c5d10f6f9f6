"""How hot loops are compiled and spread over threads.

Kernels release the GIL and run on plain Python threads. Unlike Numba's own thread pools these
survive the forks that Nipype makes, and the same kernel serves a thread and an MPI rank.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba
from numba import extending

from connectome_wf.core.kernel_cache import cached

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _supported(**options: Any) -> Any:
    """Keep those of Numba's undocumented speed options that it still has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Division by zero gives inf as in NumPy, since Python's check would stop loops from vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_NO_ALLOCATION = _supported(_nrt=False)
INLINING = _supported(forceinline=True, no_cpython_wrapper=True)

# Kernels call an intrinsic without its first parameter, which Numba's annotations do not say.
intrinsic: Callable[[Any], Any] = extending.intrinsic


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function on first use, and cache the machine code where a folder is writable."""
    return cached(numba.njit(**_OPTIONS, **options)(function))


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, without reference counts for threads to share."""
    return kernel(function, **_NO_ALLOCATION)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small helper into the kernels that call it. It must not allocate arrays."""
    return numba.njit(**_OPTIONS, **INLINING, **_NO_ALLOCATION)(function)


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


def thread_stream(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Map like ``thread_map``, but yield the results, so that only a few exist at a time."""
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
