"""The program behind the MPI plugin: every rank runs nodes, and rank 0 also passes them out."""

import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from queue import Empty, Queue
from typing import Any

from connectome_wf.plugins import rank
from connectome_wf.plugins.execute import execute
from connectome_wf.plugins.outcome import Failure, Outcome

_NAP_SECONDS = 0.005  # a blocking receive would spin, and take a core from the working ranks
_LONGEST_TEXT = 3000


def main(world: Any) -> None:
    """Relay orders and reports over MPI, while a second thread runs this rank's node."""
    reports: Queue[dict[str, Any]] = Queue()
    with ThreadPoolExecutor(1) as worker:
        while True:
            if order := _next_order(world):
                if order.get("stop"):
                    return
                worker.submit(_run, order["file"], world.rank, reports)
            while not reports.empty():
                if world.rank:
                    world.send(reports.get(), dest=0)
                else:
                    rank.tell(**reports.get())
            while world.rank == 0 and world.iprobe():
                rank.tell(**world.recv())


def _next_order(world: Any) -> dict[str, Any] | None:
    if world.rank:
        time.sleep(_NAP_SECONDS)
        return world.recv(source=0) if world.iprobe(source=0) else None
    try:
        order = rank.orders.get(timeout=_NAP_SECONDS)
    except Empty:
        return None
    for addressee in order.get("ranks", ()):
        if addressee:
            world.send(order, dest=addressee)
    return order if 0 in order.get("ranks", ()) else None


def _run(file: str, this_rank: int, reports: Queue[dict[str, Any]]) -> None:
    def report(activity: str, fraction: float) -> None:
        reports.put({"rank": this_rank, "progress": [activity, fraction]})

    try:
        with Path(file).open("rb") as stream:
            # The node's interface may come from the caller's own modules.
            sys.path += [entry for entry in pickle.load(stream) if entry not in sys.path]
            node = pickle.load(stream)
        outcome = execute(node, report)
    except BaseException as error:  # also SystemExit, which would otherwise be lost in the thread
        outcome = Outcome(failure=Failure.from_error(error, file))
    if failure := outcome.failure:
        outcome = replace(
            outcome, failure=replace(failure, details=failure.details[-_LONGEST_TEXT:])
        )
    reports.put({"rank": this_rank, "outcome": asdict(outcome)})


if __name__ == "__main__":
    rank.serve(main)
