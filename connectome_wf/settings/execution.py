"""Settings of where and how the work runs. None of them changes a result."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import UsageError

PLUGINS = ("MultiProc", "Linear", "SLURM", "SLURMGraph", "MPI")


@dataclass(frozen=True)
class ExecutionSettings:
    """Resources and scheduling. None of them changes a result."""

    nprocs: int | None = None
    """[CPUs] The most to use in all. ``None`` is all that the process may use."""
    omp_nthreads: int | None = None
    """[threads] The most for one stage. ``None`` shares the CPUs among up to four scans, 16 at most
    each, and gives a cluster job 4."""
    mem_mb: int | None = None
    """[MB] What concurrent stages may add up to. ``None`` is 90% of what the process may use."""
    work_dir: Path | None = None
    """Where to keep the working files. ``None`` is ``OUT_DIR/work``, until a scan is finished."""
    plugin: str = "MultiProc"
    """What runs the stages: worker processes, this process, SLURM jobs or MPI ranks."""
    plugin_file: Path | None = None
    """YAML or JSON that names any Nipype plugin and its arguments. It replaces ``plugin``."""
    sbatch_args: str = ""
    """Added to every ``sbatch`` call."""
    data_dir: Path | None = None
    """Where downloaded weights and atlases are kept. ``None`` is ``$CONNECTOME_WF_DATA``, else the
    user's cache."""
    strict: bool = False
    """Write the results, and then exit with 65 if any check warned."""

    def __post_init__(self) -> None:
        for name in ("nprocs", "omp_nthreads", "mem_mb"):
            value = getattr(self, name)
            if value is not None and value < 1:
                raise UsageError(f"--{name.replace('_', '-')} must be at least 1, not {value}.")
        if self.plugin not in PLUGINS:
            raise UsageError(
                f"There is no plugin {self.plugin!r}. Choose from {', '.join(PLUGINS)}."
            )
        try:
            shlex.split(self.sbatch_args)
        except ValueError as error:
            raise UsageError(
                f"--sbatch-args {self.sbatch_args!r}: {error}. Quote it as you would for sbatch."
            ) from None
