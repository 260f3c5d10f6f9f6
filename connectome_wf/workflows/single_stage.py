"""The workflows of ``connectome-wf track`` and ``select``: one stage, on plain files."""

from dataclasses import dataclass, replace
from pathlib import Path

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.checks import ScreenScan
from connectome_wf.interfaces.given_anatomy import TakeAnatomy
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.workflows.anatomy import init_anatomy_wf
from connectome_wf.workflows.dwi import init_dwi_wf
from connectome_wf.workflows.projectome import (
    SIGNAL_PORTS,
    TRACKING_PORTS,
    init_tracking_wf,
    selection_node,
)
from connectome_wf.workflows.wiring import link


@dataclass(frozen=True)
class PlainScan:
    """Absolute paths of a scan, and of its ``mask`` or ``parcellation``, placed by any ``t1w``."""

    dwi: Path
    tables: list[Path]
    parcellation: Path | None = None
    mask: Path | None = None
    t1w: Path | None = None


def init_track_wf(*, scan: PlainScan, settings: Settings, omp_nthreads: int) -> Workflow:
    """Track candidates in a plain scan, as ``init_tracking_wf`` does. It needs no input.

    Parameters
    ----------
    scan, settings, omp_nthreads
        The files, the run's settings, and the most threads for one node.

    Outputs
    -------
    pool.out
        The candidates' files, one per algorithm.
    """
    workflow, prepared = _preparing(scan, settings, omp_nthreads, "track_wf")
    tracking = replace(settings.tracking, shards=1)
    track = init_tracking_wf(
        settings=tracking, random_seed=settings.random_seed, omp_nthreads=omp_nthreads
    )
    link(workflow, prepared, track, *TRACKING_PORTS)
    return workflow


def init_select_wf(
    *, scan: PlainScan, tractogram: Path, settings: Settings, omp_nthreads: int
) -> Workflow:
    """Select among given streamlines, as ``init_projectome_wf`` does. It needs no input.

    Parameters
    ----------
    scan, settings, omp_nthreads
        As in ``init_track_wf``.
    tractogram
        The streamlines, in the scan's world frame.

    Outputs
    -------
    select
        This node has the outputs of ``init_projectome_wf``.
    """
    workflow, prepared = _preparing(scan, settings, omp_nthreads, "select_wf")
    select = selection_node(settings.selection, omp_nthreads)
    select.inputs.trait_set(candidates=[tractogram], random_seed=settings.random_seed)
    link(workflow, prepared, select, *SIGNAL_PORTS)
    return workflow


def _preparing(
    scan: PlainScan, settings: Settings, threads: int, name: str
) -> tuple[Workflow, Node]:
    """Load and fit the scan and place its anatomy. Returns that workflow and its last node."""
    unprocessed = replace(settings.inputs, preprocess=())
    dwi = init_dwi_wf(settings=unprocessed, omp_nthreads=threads)
    dwi.inputs.inputnode.dwi = str(scan.dwi)
    dwi.inputs.inputnode.tables = [str(table) for table in scan.tables]
    fitted, placed = ["dwi", "gradients", "noise", "tensor"], ["tissue", "parcellation"]
    prepared = Node(IdentityInterface([*fitted, *placed], mandatory_inputs=False), "prepared")
    screen = Node(ScreenScan(accept=list(settings.inputs.accept)), "screen")

    workflow = Workflow(name)
    link(workflow, dwi, prepared, *fitted)
    link(workflow, dwi, screen, "quality", "b0", "tensor", "fa", "md", "noise")
    link(workflow, screen, prepared, "tissue")
    if scan.t1w:
        anatomy = init_anatomy_wf(omp_nthreads=threads)
        anatomy.inputs.inputnode.brain = str(scan.t1w)
        anatomy.inputs.inputnode.parcellation = str(scan.parcellation)
    else:
        labels = {"mask": scan.mask} if scan.mask else {"parcellation": scan.parcellation}
        anatomy = Node(TakeAnatomy(**labels), "anatomy")
    link(workflow, dwi, anatomy, "b0")
    link(workflow, anatomy, screen, "tissue", "parcellation", "checks")
    link(workflow, anatomy, prepared, "parcellation")
    return workflow, prepared
