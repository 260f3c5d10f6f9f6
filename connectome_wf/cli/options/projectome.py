"""Flags for candidate generation and selection."""

import argparse
from pathlib import Path

from connectome_wf.cli.options import add_setting
from connectome_wf.settings.projectome import ALGORITHMS, OBJECTIVES, SELECTIONS


def add_tracking_options(parser: argparse._ActionsContainer) -> None:
    """``--algorithms`` and ``--candidates``."""
    add_setting(
        parser,
        "--algorithms",
        "tracking.algorithms",
        nargs="+",
        choices=ALGORITHMS,
        help="where the candidates come from (default: all)",
    )
    add_setting(
        parser,
        "--candidates",
        "tracking.candidates",
        type=int,
        metavar="N",
        help="accepted candidates over all algorithms (default: scales with white matter volume)",
    )


def add_mpi_options(parser: argparse._ActionsContainer) -> None:
    """``--mpi-ranks`` and ``--mpi-launcher``."""
    add_setting(
        parser,
        "--mpi-ranks",
        "selection.mpi_ranks",
        type=int,
        metavar="N",
        help="spread the selection over N MPI ranks (default: threads only)",
    )
    add_setting(
        parser,
        "--mpi-launcher",
        "selection.mpi_launcher",
        metavar="COMMAND",
        help="starts the ranks, given '-n N' and the program, as 'srun -K --mpi=pmi2' "
        "(default: mpiexec, or srun under the SLURM plugins)",
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    group = parser.add_argument_group("fascicles")
    add_tracking_options(group)
    add_setting(
        group,
        "--shards",
        "tracking.shards",
        type=int,
        metavar="N",
        help="split each algorithm's tracking into N nodes, which a cluster runs as separate jobs; "
        "the result stays the same (default: {default})",
    )
    add_setting(
        group,
        "--selection",
        "selection.method",
        choices=SELECTIONS,
        help="how the fascicles are chosen from the candidates (default: {default})",
    )
    add_setting(
        group,
        "--objective",
        "selection.objective",
        choices=OBJECTIVES,
        help="BlueMatter's objective with the priors that make it accurate, or exactly as "
        "published (default: {default})",
    )
    add_setting(
        group,
        "--tract-atlas",
        "selection.tract_atlas",
        type=Path,
        metavar="DIR",
        help="the Wakana atlas's waypoint regions and template (default: rules over aparc+aseg)",
    )
    add_mpi_options(group)
