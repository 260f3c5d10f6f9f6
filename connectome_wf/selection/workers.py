"""The threads, and optionally MPI ranks, that share the work of a selection."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Workers:
    """Every rank runs the same search, and does the work of only the candidates that it owns.

    ``communicator`` is an mpi4py communicator, or None for a single process.
    """

    def __init__(self, threads: int = 1, communicator: Any = None) -> None:
        self.threads = threads
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self._communicator = communicator
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Do this rank's share of some work, on its threads."""
        return self.map_common(work, items)

    def map_common(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Map as ``map`` does, for work that every rank repeats."""
        return list((self._pool.map if self._pool else map)(work, items))

    @contextmanager
    def in_background(self, tasks: Iterable[Callable[[], None]]) -> Iterator[None]:
        """Run the tasks on the worker threads while the ``with`` block runs."""
        if not self._pool:
            for task in tasks:
                task()
        pending = [self._pool.submit(task) for task in tasks] if self._pool else []
        yield
        for each in pending:
            each.result()

    def add_up(self, integers: np.ndarray) -> np.ndarray:
        """Replace an array by its sum over the ranks, which is exact in any order."""
        if self.size > 1:
            self._communicator.Allreduce(integers.copy(), integers)
        return integers

    def add_up_own(self, integers: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Sum over the ranks, and keep rows ``bounds[rank]`` to ``bounds[rank + 1]``."""
        own = integers[bounds[self.rank] : bounds[self.rank + 1]]
        if self.size > 1:
            own, counts = np.empty_like(own), np.diff(bounds) * integers.shape[1]
            self._communicator.Reduce_scatter(integers, own, counts.tolist())
        return own

    def join(self, array: np.ndarray, bounds: np.ndarray) -> None:
        """Fill in the other ranks' rows of an array, of which each rank has worked out its own."""
        if self.size > 1:
            own = array[bounds[self.rank] : bounds[self.rank + 1]].copy()
            self._communicator.Allgatherv(own, (array, (np.diff(bounds) * array.shape[1]).tolist()))

    def sum_before(self, integers: np.ndarray) -> np.ndarray:
        """Sum an array over the ranks before this one."""
        before = np.zeros_like(integers)
        if self.size > 1:
            self._communicator.Exscan(integers, before)
        return before if self.rank else np.zeros_like(integers)

    def gather(self, items: list[_Item]) -> list[_Item]:
        """Join all the ranks' lists in order, on rank 0. The others get an empty one."""
        if self.size == 1:
            return items
        return [item for theirs in self._communicator.gather(items) or [] for item in theirs]

    def owns(self, batch: int) -> bool:
        """Tell whether a batch is this rank's, when they are dealt out in turn."""
        return batch % self.size == self.rank

    def run(self, work: Callable[[int], _Result], batches: Sequence[int]) -> dict[int, _Result]:
        """Work on those of the batches that this rank owns."""
        own = [batch for batch in batches if self.owns(batch)]
        return dict(zip(own, self.map(work, own), strict=True))

    def share(self, work: Callable[[int], _Result], batches: Sequence[int]) -> list[_Result]:
        """Work on the batches, and give every rank all the results, in the batches' order."""
        results = self.run(work, batches)
        if self.size > 1:
            for theirs in self._communicator.allgather(results):
                results.update(theirs)
        return [results[batch] for batch in batches]

    def collect(self, work: Callable[[int], _Result], batches: Sequence[int]) -> list[_Result]:
        """Work on the batches as ``share`` does, but give the results to rank 0 only."""
        results = dict(self.gather(list(self.run(work, batches).items())))
        return [] if self.rank else [results[batch] for batch in batches]
