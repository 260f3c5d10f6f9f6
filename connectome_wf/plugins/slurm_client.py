"""Calling SLURM's commands, and raising an error when one fails."""

import itertools
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from connectome_wf.errors import ConnectomeError, UsageError

_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
# Why a job may wait for ever: what it asks for is beyond any node, or outside a limit on one job.
_IMPOSSIBLE = re.compile(
    r"BadConstraints|Partition(Config|NodeLimit|TimeLimit)|Max\w+Per(Job|Node)|MaxMemPerLimit"
    r"|QOSMin|(Account|QOS)NotAllowed"
)
_HELD = re.compile(r"JobHeld|JobHold|requeued.(in.)?held", re.IGNORECASE)
_COLUMNS = {"JobID": 40, "State": 30, "exit_code": 12, "Reason": 60, "Name": 400}
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")


class SlurmError(ConnectomeError):
    """One of SLURM's commands failed."""


@dataclass(frozen=True)
class JobState:
    """A row of ``squeue``. ``status`` is the batch script's, as ``wait`` encodes it."""

    state: str
    status: int
    reason: str
    name: str

    @property
    def impossible(self) -> bool:
        """Whether the job waits for something that this cluster will never give it."""
        return self.state == "PENDING" and bool(_IMPOSSIBLE.search(self.reason))

    @property
    def held(self) -> bool:
        """Whether the job waits for a person to release it."""
        stopped = self.state in ("REQUEUE_HOLD", "SPECIAL_EXIT", "RESV_DEL_HOLD")
        return stopped or (self.state == "PENDING" and bool(_HELD.search(self.reason)))

    @property
    def ended(self) -> bool:
        """Whether the job will never run again."""
        return self.state in _ENDED


class SlurmClient:
    """Submits and follows the present user's jobs, on the cluster that took the last of them."""

    def __init__(self) -> None:
        if not shutil.which("sbatch"):
            raise UsageError(
                "The SLURM plugins need sbatch, which is not on PATH. Run on a login node, "
                "outside any container, or leave out --plugin."
            )
        self._cluster: list[str] = []

    def check(self, options: Sequence[str]) -> None:
        """Raise ``UsageError`` unless ``sbatch`` would accept a job with these options."""
        try:
            _call(["sbatch", "--test-only", *options], "#!/bin/sh\n")
        except SlurmError as error:
            raise UsageError(f"{error} Check --sbatch-args, and that SLURM is up.") from None

    def submit(self, script: str, options: Sequence[str]) -> str:
        """Queue a batch script, and return the job's id."""
        answer = _call(["sbatch", "--parsable", *options], script)
        # A site's wrapper may print lines of its own.
        for line in reversed(answer.splitlines()):
            job_id, _, cluster = line.strip().partition(";")
            if job_id.isdecimal():
                self._cluster = [f"--clusters={cluster}"] if cluster else []
                return job_id
        raise SlurmError(f"sbatch gave no job id, but {answer.strip()!r}. Check --sbatch-args.")

    def states(self) -> dict[str, JobState]:
        """List the jobs that SLURM still remembers, by id."""
        columns = "--Format=" + ",".join(f"{name}:{width}" for name, width in _COLUMNS.items())
        options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", columns]
        answer = _call(["squeue", *self._cluster, *options])
        bounds = list(itertools.pairwise([0, *itertools.accumulate(_COLUMNS.values())]))
        rows = ([line[a:b].strip() for a, b in bounds] for line in answer.splitlines())
        return {
            job_id: JobState(state, _wait_status(status), reason, name)
            for job_id, state, status, reason, name in rows
        }

    def cancel(self, job_ids: Iterable[str]) -> None:
        """End jobs, whether or not they still run."""
        if ids := list(job_ids):
            _call(["scancel", *self._cluster, "--quiet", *ids])

    def release(self, job_ids: Iterable[str]) -> None:
        """Let jobs start that were submitted with ``--hold``."""
        if ids := ",".join(job_ids):
            _call(["scontrol", *self._cluster, "release", ids])

    def update(self, job_id: str, setting: str) -> None:
        """Change the request of a waiting job."""
        _call(["scontrol", *self._cluster, "update", f"JobId={job_id}", setting])


def _wait_status(text: str) -> int:
    """Parse a status, which is a number up to SLURM 22.05 and ``code:signal`` from 23.02."""
    if pair := re.fullmatch(r"(\d+):(\d+)", text):
        return int(pair[1]) << 8 | int(pair[2])
    return int(text) if text.isdecimal() else 0


def _call(command: list[str], script: str = "") -> str:
    # SQUEUE_* and SCANCEL_* would hide jobs. Where we run inside a job ourselves, its SLURM_*
    # would pass for the new job's own allocation.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_SITE_VARIABLES)
        or not name.startswith(("SQUEUE_", "SCANCEL_", "SLURM_", "SRUN_"))
    }
    done = subprocess.run(
        command,
        input=script,
        capture_output=True,
        text=True,
        errors="surrogateescape",
        env=environment,
    )
    if done.returncode:
        cause = " ".join(done.stderr.split()).rstrip(".") or f"exit code {done.returncode}"
        raise SlurmError(f"{command[0]} failed: {cause}.")
    return done.stdout
