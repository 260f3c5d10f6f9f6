"""Plugins that run nodes on this machine."""

import logging
from collections.abc import Iterator
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from connectome_wf.plugins.execute import Request, execute
from connectome_wf.plugins.outcome import Outcome
from connectome_wf.plugins.resources import available_cpus, available_memory_gb
from connectome_wf.plugins.scheduler import Scheduler
from connectome_wf.plugins.worker import Worker

logger = logging.getLogger(__name__)


class _LocalPlugin(Scheduler):
    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args)
        self.cpus = available_cpus()
        asked = int(self.plugin_args.get("n_procs") or self.cpus)
        if asked > self.cpus:
            logger.warning("Using the %d CPUs available here, not %d.", self.cpus, asked)
        self.cpus = min(asked, self.cpus)

    def start(self, node: Any, request: Request) -> None:
        if request.threads * request.ranks > self.cpus:
            node.n_procs = max(1, self.cpus // request.ranks)


class LinearPlugin(_LocalPlugin):
    """Run one node at a time in the calling process, for debuggers and profilers.

    ``n_procs`` in ``plugin_args`` limits a node's threads.
    """

    def has_room(self, request: Request) -> bool:
        return False

    def wait(self) -> Iterator[tuple[Any, Outcome]]:
        (node,) = self.running
        yield node, execute(node, partial(self._show_progress, node))


class MultiProcPlugin(_LocalPlugin):
    """Run as many nodes at a time as ``n_procs`` and ``memory_gb`` in ``plugin_args`` allow.

    Neither can exceed what this process may use. A node that needs more than that runs alone.
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args)
        available = available_memory_gb()
        self.memory_gb = min(float(self.plugin_args.get("memory_gb") or 0.9 * available), available)
        self._idle: list[Worker] = []
        self._busy: dict[Any, Worker] = {}

    def has_room(self, request: Request) -> bool:
        requests = [request, *self.running.values()]
        return (
            sum(each.threads * each.ranks for each in requests) <= self.cpus
            and sum(each.memory_gb * each.ranks for each in requests) <= self.memory_gb
        )

    def start(self, node: Any, request: Request) -> None:
        super().start(node, request)
        if (needed := request.memory_gb * request.ranks) > self.memory_gb:
            logger.warning(
                "%s may need %.1f GB of memory, more than the %.1f GB allowed. It runs alone.",
                *(node.itername, needed, self.memory_gb),
            )
        self._idle = [worker for worker in self._idle if worker.process.is_alive()]
        worker = self._busy[node] = self._idle.pop() if self._idle else Worker()
        try:
            worker.connection.send(node)
        except Exception:
            self._busy.pop(node).end()
            raise

    def wait(self) -> Iterator[tuple[Any, Outcome]]:
        wait([worker.connection for worker in self._busy.values()], timeout=0.2)
        for node, worker in list(self._busy.items()):
            while isinstance(message := worker.receive(), tuple):
                self.observer.progressed(node, *message)
            if message:
                self._idle.append(self._busy.pop(node))
                yield node, message

    def stop(self) -> None:
        for worker in [*self._idle, *self._busy.values()]:
            worker.end()
        self._idle, self._busy = [], {}
