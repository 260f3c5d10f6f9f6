"""A node as a cluster job: the files by which it is handed over, and the program that runs it.

The files are in a folder of this run's alone, so no earlier run's answer can be taken for its own.
"""

import atexit
import gc
import logging
import pickle
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.plugins.execute import Request, execute, request_of
from connectome_wf.plugins.outcome import Outcome
from connectome_wf.plugins.resources import THREAD_VARIABLES
from connectome_wf.plugins.slurm_client import SlurmClient

FAILED_WITH_OUTCOME = 3
"""The exit code of a job whose node failed, and which wrote down why."""

logger = logging.getLogger("nipype.workflow")


@dataclass
class BatchJob:
    """One node's job, whose files are ``stem`` with different endings.

    Where a whole graph is queued at once, ``awaited`` has the stems of the jobs before this one,
    and ``to_size`` those of the jobs after it whose memory cannot be estimated until it has run.
    """

    node: Any
    stem: Path
    id: str = ""
    awaited: list[Path] = field(default_factory=list)
    to_size: list[Path] = field(default_factory=list)

    @property
    def log(self) -> Path:
        """Where the job's output goes."""
        return Path(f"{self.stem}.log")

    def script(self, request: Request) -> str:
        """Build the batch script. It needs nothing from the environment of the submission."""
        variables = dict.fromkeys(THREAD_VARIABLES, 1) | {"SRUN_CPUS_PER_TASK": request.threads}
        exports = " ".join(f"{name}={value}" for name, value in variables.items())
        command = shlex.join([sys.executable, "-m", __name__, str(self.stem)])
        return f"#!/bin/sh\nexport {exports}\nexec {command}\n"

    def save(self) -> None:
        """Write the job down, for the program that runs it."""
        _dump(self, Path(f"{self.stem}.job"))

    @staticmethod
    def load(stem: Path) -> "BatchJob":
        """Read what ``save`` wrote."""
        return pickle.loads(Path(f"{stem}.job").read_bytes())


def memory_request(request: Request) -> tuple[str, str]:
    """Format the memory as an option of ``sbatch``, and as a setting of ``scontrol update``."""
    if request.ranks == 1:
        return f"--mem={request.memory_mb}M", f"MinMemoryNode={request.memory_mb}"
    per_cpu = -(-request.memory_mb // request.threads)  # ranks may be on different machines
    return f"--mem-per-cpu={per_cpu}M", f"MinMemoryCPU={per_cpu}"


def read_outcome(stem: Path) -> Outcome | None:
    """Read what a job wrote when its node ended, if that can be seen from here yet."""
    try:
        return pickle.loads(Path(f"{stem}.outcome").read_bytes())
    except OSError:
        return None


def _dump(value: Any, path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(pickle.dumps(value))


def _size(stem: Path) -> None:
    """Give a waiting job its true need for memory, if all of its inputs now exist."""
    job = BatchJob.load(stem)
    if all((outcome := read_outcome(each)) and not outcome.failure for each in job.awaited):
        try:
            SlurmClient().update(job.id, memory_request(request_of(job.node))[1])
        except ConnectomeError as error:
            logger.warning("Job %s keeps its first request for memory: %s", job.id, error)


def _run(stem: Path) -> int:
    job = BatchJob.load(stem)
    outcome = execute(job.node)
    # Before any sizing: of two jobs that end together, at least one then sees that both have.
    _dump(outcome, Path(f"{stem}.outcome"))
    if outcome.failure:
        logger.error("%s", outcome.failure.details)
        return FAILED_WITH_OUTCOME
    for follower in job.to_size:
        _size(follower)
    return 0


if __name__ == "__main__":
    atexit.register(gc.freeze)  # or freeing the libraries would add a sixth to a short job
    sys.exit(_run(Path(sys.argv[1])))
