"""What a program on MPI ranks uses to talk to the ``launcher`` that started it."""

import atexit
import gc
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from connectome_wf.errors import UsageError
from connectome_wf.plugins import pulse
from connectome_wf.plugins.launcher import MARK
from connectome_wf.plugins.outcome import Failure

orders: queue.Queue[dict[str, Any]] = queue.Queue()
"""On rank 0, what ``Ranks.send`` sent."""

_LOST_PEER = (
    "An MPI rank died or was cut off, so rank {} could not pass a message. A killed rank usually "
    "means that memory or time ran out; run again to resume."
)
_children: list[subprocess.Popen[bytes]] = []


def tell(**message: Any) -> None:
    """Send a message to ``Ranks.receive``, in one write so that ranks do not interleave."""
    sys.stdout.write(f"\n{MARK}{json.dumps(message)}\n")
    sys.stdout.flush()


def serve(main: Callable[..., None]) -> None:
    """Call ``main(communicator, *arguments)`` on this rank, and report any failure."""
    expected, *arguments = sys.argv[1:]
    rank = None
    atexit.register(gc.freeze)  # or the launcher would wait while Python frees the libraries
    # Before MPI starts, as some networks' drivers forbid a fork. It ends when this process does.
    _children.append(
        subprocess.Popen([sys.executable, "-IS", pulse.__file__], stdin=subprocess.PIPE)
    )
    try:
        world = _join_world(int(expected))
        rank = world.rank
        if rank == 0:
            threading.Thread(target=_listen, daemon=True).start()
        main(world, *arguments)
    except Exception as error:
        failure = Failure.from_error(error, str(Path.cwd()))
        if rank is not None and type(error).__module__ == "mpi4py.MPI":
            # A rank can notice that another is gone before the launcher does.
            failure = replace(failure, message=_LOST_PEER.format(rank))
        elif rank is not None and failure.exit_code == 1:
            failure = replace(failure, message=f"MPI rank {rank} failed. {failure.message}")
        tell(failure=asdict(replace(failure, details=failure.details[-2000:])))
        sys.exit(failure.exit_code)


def _join_world(expected: int) -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise UsageError(
            f"mpi4py cannot load an MPI library ({str(error).splitlines()[0]}). Install one with "
            "'pip install mpich', or set MPI4PY_LIBMPI to your site's libmpi."
        ) from None
    if MPI.COMM_WORLD.size != expected:
        raise UsageError(
            f"The launcher started separate jobs of {MPI.COMM_WORLD.size} rank(s), not one of "
            f"{expected}, so it belongs to another MPI than mpi4py's. Give the matching "
            "--mpi-launcher (under SLURM: 'srun -K --mpi=pmi2'), or set MPI4PY_LIBMPI."
        )
    return MPI.COMM_WORLD


def _listen() -> None:
    heard = False
    # Not sys.stdin, whose lock a daemon thread would still hold when Python shuts down.
    for line in os.fdopen(0, "rb", buffering=0, closefd=False):
        heard = True
        orders.put(json.loads(line))
    if heard:  # the stream was forwarded, so its end means that whoever launched us has died
        os._exit(1)
