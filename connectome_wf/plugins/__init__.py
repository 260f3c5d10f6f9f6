"""Nipype execution plugins: ``workflow.run(plugin=MultiProcPlugin())``."""

from connectome_wf.core.exports import lazy_exports

__all__, __getattr__ = lazy_exports(
    __name__,
    {
        "local": ["LinearPlugin", "MultiProcPlugin"],
        "mpi": ["MPIPlugin"],
        "outcome": ["NodesFailedError"],
        "slurm": ["SLURMGraphPlugin", "SLURMPlugin"],
    },
)
