"""Running one node, in whichever process or job a plugin chose.

A node counts as finished only by its receipt, which is written last and records the state of its
inputs and outputs. Nipype's own cache would serve a node whose output was since deleted or changed.
"""

import json
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from connectome_wf.core.progress import Listener, listening
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.work.fingerprint import fingerprint
from connectome_wf.io.work.locks import locked
from connectome_wf.plugins.outcome import Failure, Outcome

PYTHON_MEMORY_GB = 0.18
"""An estimate for a process with the libraries loaded."""
UNKNOWN_MEMORY_GB = 0.5
"""A guess, which stands until a node's need can be estimated from its inputs."""
_COMPILING_GB = 0.32  # an estimate of what Numba adds while it compiles


@dataclass(frozen=True)
class Request:
    """What a node needs: ``ranks`` processes, each with ``threads`` and ``memory_gb``."""

    threads: int
    memory_gb: float
    ranks: int = 1

    @property
    def memory_mb(self) -> int:
        """The memory to ask of SLURM, with room to compile the kernels for another processor."""
        return math.ceil((self.memory_gb + _COMPILING_GB) * 1024)


def request_of(node: Any, *, inputs_exist: bool = True) -> Request:
    """Estimate what a node needs, from its inputs if the nodes before it have made them."""
    estimate = estimated_memory_gb(node) if inputs_exist else None
    memory_gb = node.mem_gb if estimate is None else estimate
    return Request(node.n_procs, memory_gb + PYTHON_MEMORY_GB, ranks_of(node))


def estimated_memory_gb(node: Any) -> float | None:
    """Return the interface's own estimate for the node's inputs, if it has one."""
    # An input that cannot be read is reported when the node runs.
    with suppress(Exception):
        estimate = node.interface.estimate_memory_gb
        node._get_inputs()
        return estimate()
    return None


def ranks_of(node: Any) -> int:
    """Count the processes that a node runs on."""
    return getattr(node.inputs, "mpi_ranks", None) or 1


def reusable_outcome(node: Any) -> Outcome | None:
    """Find the outcome of an earlier run that is still valid, unless the node must always run."""
    always = node.overwrite or (node.overwrite is None and node.interface.always_run)
    return None if always else recorded_outcome(node)


def recorded_outcome(node: Any) -> Outcome | None:
    """Read an earlier run's outcome, if its inputs were the same and its outputs are untouched."""
    try:
        receipt = json.loads(_receipt_path(node).read_bytes())
        # The inputs first: unpickling another release's result would add its ports to our classes.
        state = receipt["state"]
        if state[0] == node._get_hashval()[1] and state == _state(node, node.result):
            return Outcome(receipt["seconds"], reused=True, warnings=receipt["warnings"])
    except Exception:  # however the earlier run is damaged, running again is the remedy
        pass
    return None


def execute(node: Any, listener: Listener = lambda activity, fraction: None) -> Outcome:
    """Run a node whose predecessors have finished, in this process. Failure is an outcome."""
    folder = Path(node.output_dir())
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        # A job left over from a killed run may still be working in the folder.
        with locked(folder.parent / ".lock", [folder.name]):
            return reusable_outcome(node) or _compute(node, listener)
    except Exception as error:
        cause = getattr(node.interface, "error", None) or error
        return Outcome(failure=Failure.from_error(cause, str(folder)))


def warnings_of(result: Any) -> list[str]:
    """List what the interface logged while it made this result."""
    return list(getattr(result.runtime, "warnings", ()))


def write_receipt(node: Any, result: Any, seconds: float) -> None:
    """Record the state of a node's inputs and outputs, which marks it as finished."""
    receipt = {"state": _state(node, result), "seconds": seconds, "warnings": warnings_of(result)}
    with atomic_path(_receipt_path(node)) as temporary:
        temporary.write_text(json.dumps(receipt))


def _compute(node: Any, listener: Listener) -> Outcome:
    started = time.perf_counter()
    _receipt_path(node).unlink(missing_ok=True)
    node._get_hashval()  # of the inputs as they are before they are read
    node.overwrite = True
    # Stages spread their work over threads themselves, so BLAS must not add its own.
    with listening(listener), threadpool_limits(1, user_api="blas"):
        result = node.run()
    write_receipt(node, result, seconds := time.perf_counter() - started)
    return Outcome(seconds, warnings=warnings_of(result))


def _receipt_path(node: Any) -> Path:
    return Path(node.output_dir(), "_receipt.json")


def _state(node: Any, result: Any) -> list[Any]:
    outputs = result.outputs
    # The outputs of a MapNode are a Bunch.
    values = outputs.trait_get() if hasattr(outputs, "trait_get") else dict((outputs or {}).items())
    # An output folder, such as FreeSurfer's SUBJECTS_DIR, may be shared with other nodes.
    return [node._get_hashval()[1], fingerprint(values, folders=False)]
