"""A plugin that runs a workflow's nodes on MPI ranks."""

import os
import pickle
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.plugins.execute import Request, execute
from connectome_wf.plugins.launcher import Ranks, launcher_command
from connectome_wf.plugins.outcome import Failure, Outcome
from connectome_wf.plugins.resources import available_cpus
from connectome_wf.plugins.scheduler import Scheduler


class MPIPlugin(Scheduler):
    """Run one node at a time on each of several MPI ranks.

    ``plugin_args`` may give their number as ``mpi_ranks``, and their ``mpi_launcher``.
    Start the script with plain ``python``; the working directory must be shared by all hosts.
    By default there is one rank for each task of the SLURM allocation, or else for each CPU.
    A node that launches ranks of its own runs alone, while the plugin's ranks are shut down.
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args)
        given = self.plugin_args
        self.cpus = int(given.get("n_procs") or available_cpus())
        tasks, per_task = (
            int(os.environ.get(f"SLURM_{n}") or 0) for n in ("NTASKS", "CPUS_PER_TASK")
        )
        # An allocation that names no number of tasks has one, whatever CPUs that has.
        default = tasks or (max(self.cpus // per_task, 1) if per_task else self.cpus)
        self.rank_count = int(given.get("mpi_ranks") or default)
        share = (tasks * per_task or self.cpus) // self.rank_count
        self.threads_per_rank = max(min(share, per_task or share), 1)
        self._launcher = given.get("mpi_launcher")
        launcher_command(self._launcher)
        self._ranks: Ranks | None = None
        self._busy: dict[int, Any] = {}

    def has_room(self, request: Request) -> bool:
        return request.ranks == 1 and 0 < len(self._busy) < self.rank_count

    def start(self, node: Any, request: Request) -> None:
        node.n_procs = min(request.threads, self.threads_per_rank)
        if request.ranks > 1:
            self.stop()
            return
        self._ranks = self._ranks or Ranks(
            f"{__package__}.mpi_worker", self.rank_count, self._launcher
        )
        with atomic_path(_order_file(node)) as temporary, temporary.open("wb") as stream:
            pickle.dump([str(Path(entry).absolute()) for entry in sys.path], stream)
            pickle.dump(node, stream)
        idle = max(set(range(self.rank_count)) - set(self._busy))  # rank 0 has more to do
        self._busy[idle] = node
        self._ranks.send({"ranks": [idle], "file": str(_order_file(node))})

    def wait(self) -> Iterator[tuple[Any, Outcome]]:
        if not self._ranks:
            (node,) = self.running
            yield node, execute(node, partial(self._show_progress, node))
            return
        try:
            message = self._ranks.receive(timeout=0.2)
        except ConnectomeError as error:
            lost = list(self._busy.values())
            self.stop()
            yield from ((node, Outcome(failure=Failure.from_error(error, ""))) for node in lost)
            return
        if message and "progress" in message:
            self._show_progress(self._busy[message["rank"]], *message["progress"])
        elif message:
            node, outcome = self._busy.pop(message["rank"]), message["outcome"]
            _order_file(node).unlink(missing_ok=True)
            failure = outcome.pop("failure")
            yield node, Outcome(**outcome, failure=failure and Failure(**failure))

    def stop(self) -> None:
        if self._ranks:
            self._ranks.send({"ranks": list(range(self.rank_count)), "stop": True})
            self._ranks.end(patiently=not self._busy)
        self._ranks, self._busy = None, {}


def _order_file(node: Any) -> Path:
    folder = Path(node.output_dir())
    return folder.with_name(f".{folder.name}.mpi.pickle")
