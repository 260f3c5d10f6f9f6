"""Who shares the work of a selection: threads of one process, and optionally MPI ranks."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class Team:
    """Every rank runs the same search; a batch's own work is done only by the rank that owns it.

    ``communicator`` is an mpi4py communicator, or None for a single process.
    """

    def __init__(self, threads: int = 1, communicator: Any = None) -> None:
        self.threads = threads
        self.rank: int = communicator.rank if communicator else 0
        self.size: int = communicator.size if communicator else 1
        self._communicator = communicator
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def owns(self, batch: int) -> bool:
        return batch % self.size == self.rank

    def run(self, work: Callable[[int], _Result], batches: Sequence[int]) -> dict[int, _Result]:
        """Work on those of the batches that this rank owns."""
        own = [batch for batch in batches if self.owns(batch)]
        return dict(zip(own, (self._pool.map if self._pool else map)(work, own), strict=True))

    def share(self, work: Callable[[int], _Result], batches: Sequence[int]) -> list[_Result]:
        """Work on the batches, and give every rank all the results, in the batches' order."""
        results = self.run(work, batches)
        if self.size > 1:
            for theirs in self._communicator.allgather(results):
                results.update(theirs)
        return [results[batch] for batch in batches]

    def collect(self, work: Callable[[int], _Result], batches: Sequence[int]) -> list[_Result]:
        """Like ``share``, but only rank 0 gets the results."""
        results = self.run(work, batches)
        if self.size > 1:
            for theirs in self._communicator.gather(results) or []:
                results.update(theirs)
        return [] if self.rank else [results[batch] for batch in batches]
