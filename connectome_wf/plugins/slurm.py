"""Plugins that run each node as a SLURM job, with the CPUs and memory that it needs."""

import hashlib
import logging
import os
import re
import secrets
import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from connectome_wf.plugins.batch_job import (
    FAILED_WITH_OUTCOME,
    BatchJob,
    memory_request,
    read_outcome,
)
from connectome_wf.plugins.execute import Request, recorded_outcome, request_of, reusable_outcome
from connectome_wf.plugins.outcome import Failure, Outcome
from connectome_wf.plugins.scheduler import Scheduler
from connectome_wf.plugins.slurm_client import JobState, SlurmClient, SlurmError

logger = logging.getLogger(__name__)

LAUNCHER = "srun -K --mpi=pmi2"

_REMEDIES = {
    "OUT_OF_MEMORY": "Ask for more with --sbatch-args '--mem=...'.",
    "TIMEOUT": "Ask for longer with --sbatch-args '--time=...'.",
}


class SLURMPlugin(Scheduler):
    """Submit each node when the nodes before it have ended.

    ``plugin_args``: ``sbatch_args``, which a node's own ``plugin_args`` may add to; ``max_jobs``
    queued at once (200); ``poll_seconds`` between calls of ``squeue`` (10); and
    ``job_finished_timeout``, how many seconds a finished job's files may take to show here (90).
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args)
        self.sbatch_args = shlex.split(self.plugin_args.get("sbatch_args") or "")
        self.max_jobs = float(self.plugin_args.get("max_jobs", 200))
        self.poll_seconds = float(self.plugin_args.get("poll_seconds", 10))
        self.patience = float(self.plugin_args.get("job_finished_timeout", 90))
        self.slurm = SlurmClient()
        self.slurm.check(self.sbatch_args)
        self.jobs: dict[Any, BatchJob] = {}
        self._ended: dict[str, tuple[float, JobState | None]] = {}
        self._held: set[str] = set()
        self._run_name = ""
        self._polled = self._last_event = 0.0
        self._queue_answers = True

    def run(self, graph: Any, config: dict[str, Any], updatehash: bool = False) -> None:
        self.jobs, self._ended, self._held = {}, {}, set()
        self._run_name = f"{time.strftime('%Y%m%d-%H%M%S')}_{secrets.token_hex(3)}"
        self._polled = self._last_event = time.monotonic()
        # A run that was killed leaves its jobs behind, and they would write where ours do.
        names = {_job_name(node) for node in graph}
        states = self._states() or {}
        self._cancel([key for key, job in states.items() if job.name in names and not job.ended])
        super().run(graph, config, updatehash)

    @property
    def job_folders(self) -> set[Path]:
        """Where the latest run's jobs have their scripts and logs."""
        return {job.stem.parent for job in self.jobs.values()}

    def has_room(self, request: Request) -> bool:
        return len(self.running) < self.max_jobs

    def start(self, node: Any, request: Request) -> None:
        self.submit(self.new_job(node), request)

    def new_job(self, node: Any) -> BatchJob:
        """Make a job that has not been submitted yet."""
        if getattr(node.inputs, "mpi_ranks", 0) and not getattr(node.inputs, "mpi_launcher", True):
            node.inputs.mpi_launcher = LAUNCHER
        folder = Path(node.base_dir or node.output_dir(), "slurm", self._run_name).absolute()
        return BatchJob(node, folder / _job_name(node))

    def submit(self, job: BatchJob, request: Request, options: Sequence[str] = ()) -> None:
        """Queue a job. The user's arguments come after ours, so that they win."""
        job.save()
        ours = [
            f"--job-name={job.stem.name}",
            f"--chdir={job.stem.parent}",
            f"--output={str(job.log).replace('%', '%%')}",
            f"--ntasks={request.ranks}",
            f"--cpus-per-task={request.threads}",
            *([] if self.sets_memory(job.node) else memory_request(request)[:1]),
        ]
        arguments = [*ours, *self._arguments_for(job.node), *options]
        job.id = self.slurm.submit(job.script(request), arguments)
        self.jobs[job.node] = job
        logger.info("%s is job %s, and logs to %s.", job.node.itername, job.id, job.log)

    def sets_memory(self, node: Any) -> bool:
        """Tell whether the user has asked for this node's memory, in any of ``sbatch``'s ways."""
        flags = {argument.partition("=")[0] for argument in self._arguments_for(node)}
        return bool(flags & {"--mem", "--mem-per-cpu", "--mem-per-gpu"})

    def wait(self) -> Iterator[tuple[Any, Outcome]]:
        # Looking for files is cheap, but not free on a shared disk: less often during long jobs.
        time.sleep(min(0.05 + (time.monotonic() - self._last_event) / 50, 2))
        if time.monotonic() - self._polled > self.poll_seconds:
            self._note_ended_jobs()
        for node in list(self.running):
            if self.may_have_ended(node) and (outcome := self._outcome(self.jobs[node])):
                self._last_event = time.monotonic()
                yield node, outcome

    def may_have_ended(self, node: Any) -> bool:
        """Tell whether it is worth looking for this node's outcome."""
        return True

    def succeeded(self, node: Any) -> bool:
        """Tell whether the node is known to have ended well."""
        return node in self.outcomes and not self.outcomes[node].failure

    def stop(self) -> None:
        self._cancel([job.id for node, job in self.jobs.items() if not self.succeeded(node)])

    def _arguments_for(self, node: Any) -> list[str]:
        own = shlex.split(node.plugin_args.get("sbatch_args", ""))
        return own if node.plugin_args.get("overwrite") else [*self.sbatch_args, *own]

    def _cancel(self, job_ids: list[str]) -> None:
        try:
            self.slurm.cancel(job_ids)
        except SlurmError as error:
            logger.warning("%s End the jobs yourself: scancel %s", error, " ".join(job_ids))

    def _states(self) -> dict[str, JobState] | None:
        """Read the jobs' states, or None while ``squeue`` fails."""
        try:
            states = self.slurm.states()
        except SlurmError as error:
            if self._queue_answers:
                logger.warning("%s The jobs are unaffected, and the run goes on.", error)
            states = None
        self._queue_answers = states is not None
        self._polled = time.monotonic()
        return states

    def _note_ended_jobs(self) -> None:
        if (states := self._states()) is None:
            return
        for job_id in (self.jobs[node].id for node in self.running):
            state = states.get(job_id)
            if state and state.held and job_id not in self._held:
                self._held.add(job_id)
                logger.warning(
                    "SLURM job %s (%s) is held (%s), and the run waits for it. Release it with "
                    "'scontrol release %s', or ask whoever held it.",
                    *(job_id, state.name, state.reason, job_id),
                )
            if state is None or state.ended or state.impossible:
                self._ended.setdefault(job_id, (time.monotonic(), state))
            else:  # requeued
                self._ended.pop(job_id, None)

    def _outcome(self, job: BatchJob) -> Outcome | None:
        with suppress(OSError):
            os.listdir(job.stem.parent)  # noqa: PTH208 (makes NFS forget that files were absent)
        outcome = read_outcome(job.stem)
        if outcome and (outcome.failure or recorded_outcome(job.node)):
            return outcome
        if job.id not in self._ended:
            return None
        since, state = self._ended[job.id]
        if state and state.state != "COMPLETED" and state.status != FAILED_WITH_OUTCOME << 8:
            return Outcome(failure=_explain_end(job, state))
        if time.monotonic() - since < self.patience:
            return None
        message = (
            f"SLURM job {job.id} ended, but its result did not appear within {self.patience:g} s. "
            f"See {job.log}, and check that the compute nodes share the working directory."
        )
        return Outcome(failure=Failure(message))


class SLURMGraphPlugin(SLURMPlugin):
    """Submit every node at once, each depending on those before it, and follow them to the end.

    A job whose inputs do not exist yet asks for ``plugin_args``' ``first_memory_gb`` (4). The last
    job before it then changes that request to the node's own estimate.
    """

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        super().__init__(plugin_args)
        self.first_memory_gb = float(self.plugin_args.get("first_memory_gb", 4))
        self._graph = nx.DiGraph()

    def run_nodes(self, nodes: list[Any], graph: Any) -> None:
        self._graph = graph
        for node in nodes:
            before = list(graph.predecessors(node))
            if all(each in self.outcomes and self.outcomes[each].reused for each in before):
                if outcome := reusable_outcome(node):
                    self.finish(node, outcome)
                else:
                    self.launch(node, request_of(node))
            elif all(each in self.running or self.succeeded(each) for each in before):
                request = request_of(node, inputs_exist=False)
                memory_gb = max(request.memory_gb, self.first_memory_gb)
                self.launch(node, replace(request, memory_gb=memory_gb))
        # Jobs must learn their followers' ids, so none may start before all have been submitted.
        for node, job in self.jobs.items():
            followers = [self.jobs[each] for each in graph.successors(node) if each in self.jobs]
            job.to_size = [each.stem for each in followers if not self.sets_memory(each.node)]
            job.save()
        self._release([job.id for job in self.jobs.values() if not job.awaited])
        while self.running:
            for node, outcome in self.wait():
                self.finish(node, outcome)
                for follower in nx.descendants(graph, node) if outcome.failure else ():
                    self.running.pop(follower, None)
            self.observer.waiting()

    def start(self, node: Any, request: Request) -> None:
        before = [self.jobs[each] for each in self._graph.predecessors(node) if each in self.jobs]
        job = replace(self.new_job(node), awaited=[each.stem for each in before])
        after = f"--dependency=afterok:{':'.join(each.id for each in before)}"
        self.submit(job, request, [after, "--kill-on-invalid-dep=yes"] if before else ["--hold"])

    def may_have_ended(self, node: Any) -> bool:
        return node in self.running and all(map(self.succeeded, self._graph.predecessors(node)))

    def _release(self, job_ids: list[str]) -> None:
        """Release held jobs, ignoring the error for one that exceeds its partition's limits."""
        try:
            self.slurm.release(job_ids)
        except SlurmError:
            states = self.slurm.states()
            if any(states[job_id].held for job_id in job_ids if job_id in states):
                raise


def _job_name(node: Any) -> str:
    """Make a readable name, which two jobs share only if they work in the same folder."""
    place = hashlib.sha256(os.fsencode(node.output_dir())).hexdigest()[:10]
    scan = node.fullname.split(".")[1:-1][:2][-1:]  # below the study's and the subject's workflows
    return ".".join([node.name, *scan, place])


def _explain_end(job: BatchJob, state: JobState) -> Failure:
    if state.impossible and re.search("Min|NotAllowed", state.reason.replace("Minutes", "")):
        return Failure(
            f"SLURM job {job.id} can never start in its partition and QOS ({state.reason}). "
            "Give --sbatch-args another --partition, --qos or --account, or ask for more."
        )
    if state.impossible:
        return Failure(
            f"SLURM job {job.id} asks for more than it can ever get ({state.reason}). "
            "Lower --omp-nthreads, or give --sbatch-args another --partition, --mem or --time."
        )
    how = state.state
    if how == "FAILED":
        signal, code = state.status & 0x7F, state.status >> 8
        how += f" (signal {signal})" if signal else f" (exit code {code})"
    remedy = _REMEDIES.get(state.state, "Run again to continue from there.")
    details = ""
    with suppress(OSError):
        details = job.log.read_text(errors="replace")[-4000:]
    return Failure(f"SLURM job {job.id} ended as {how}; see {job.log}. {remedy}", details=details)
