"""Choosing the plugin and the number of threads from the execution settings."""

from typing import Any

import nipype.pipeline.plugins
from nipype.pipeline.plugins.base import GraphPluginBase

from connectome_wf import plugins
from connectome_wf.cli.participant.monitor import Monitor
from connectome_wf.errors import UsageError
from connectome_wf.io.formats.plugin_file import read_plugin_file
from connectome_wf.plugins.launcher import launcher_command
from connectome_wf.plugins.slurm import LAUNCHER
from connectome_wf.settings import Settings
from connectome_wf.settings.execution import PLUGINS

_MOST_THREADS = 16
_THREADS_PER_JOB = 4
_SCANS_SIDE_BY_SIDE = 4


def make_plugin(settings: Settings, monitor: Monitor) -> Any:
    """Make the plugin that the settings name: ours where there is one, else Nipype's."""
    execution = settings.execution
    name = execution.plugin
    arguments: dict[str, Any] = {}
    if execution.plugin_file:
        name, arguments = read_plugin_file(execution.plugin_file)
    if name not in PLUGINS:
        if not hasattr(nipype.pipeline.plugins, f"{name}Plugin"):
            raise UsageError(
                f"{execution.plugin_file} names the plugin {name!r}, which Nipype does not have. "
                "Check its spelling."
            )
        return _nipypes_own(getattr(nipype.pipeline.plugins, f"{name}Plugin"), arguments, monitor)
    if settings.selection.mpi_ranks:
        default = LAUNCHER if name.startswith("SLURM") else None
        launcher_command(settings.selection.mpi_launcher or default)
    if execution.sbatch_args and not name.startswith("SLURM"):
        raise UsageError("--sbatch-args has no effect without --plugin SLURM or SLURMGraph.")
    given = {
        "observer": monitor,
        "n_procs": execution.nprocs,
        "memory_gb": execution.mem_mb and execution.mem_mb / 1024,
        "sbatch_args": execution.sbatch_args,
        "mpi_ranks": settings.selection.mpi_ranks,
        "mpi_launcher": settings.selection.mpi_launcher,
    }
    arguments |= {key: value for key, value in given.items() if value}
    return getattr(plugins, f"{name}Plugin")(plugin_args=arguments)


def threads_per_node(settings: Settings, plugin: Any, scan_count: int) -> int:
    """Choose one node's threads: ``--omp-nthreads`` or its default, limited to the CPUs here."""
    asked = settings.execution.omp_nthreads
    if isinstance(plugin, plugins.MPIPlugin):
        return asked or plugin.threads_per_rank
    if not isinstance(plugin, plugins.MultiProcPlugin | plugins.LinearPlugin):
        return asked or min(_THREADS_PER_JOB, settings.execution.nprocs or _THREADS_PER_JOB)
    cpus = plugin.cpus
    if asked:
        return min(asked, cpus)
    # Scans side by side also fill the CPUs during the parts of a stage that have one thread.
    side_by_side = 1 if isinstance(plugin, plugins.LinearPlugin) else scan_count
    return max(1, min(_MOST_THREADS, cpus // min(side_by_side, _SCANS_SIDE_BY_SIDE)))


def _nipypes_own(plugin_class: type, arguments: dict[str, Any], monitor: Monitor) -> Any:
    """Make one of Nipype's plugins, which tells the monitor what it does."""
    if issubclass(plugin_class, GraphPluginBase):
        raise UsageError(
            f"Nipype's {plugin_class.__name__} does not wait for its jobs, so a failure would go "
            "unnoticed. Use the plugin without 'Graph' in its name."
        )

    class Followed(plugin_class):  # type: ignore[valid-type]
        def run(self, graph: Any, *args: Any, **kwargs: Any) -> None:
            monitor.planned(list(graph))
            super().run(graph, *args, **kwargs)

    return Followed(plugin_args=arguments | {"status_callback": monitor.status_callback})
