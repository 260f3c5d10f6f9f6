"""From a fitted scan and its anatomy to the projectome."""

from dataclasses import replace
from itertools import product
from pathlib import Path

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.interfaces.diffusion import FitOrientations
from connectome_wf.interfaces.fa_density import FollowAnisotropy
from connectome_wf.interfaces.selection import SelectFascicles
from connectome_wf.interfaces.tracking import Track
from connectome_wf.interfaces.tracts import WarpTractAtlas
from connectome_wf.io.formats.tract_atlas import find_tract_atlas
from connectome_wf.plugins.node import Node
from connectome_wf.selection.methods import selector_for
from connectome_wf.settings.projectome import SelectionSettings, TrackingSettings
from connectome_wf.workflows.wiring import same

SCAN_FIELDS = ["dwi", "gradients", "noise", "tissue"]
FROM_SHARED_POOL = ("candidates", "transform", "destroyed")
_INPUTS = [*SCAN_FIELDS, "tensor", "parcellation", "brain"]
_OUTPUTS = ["projectome", "residual", "fill", "diagnostics", "summary"]
_ORIENTATIONS = {"contrack": "spread", "csd": "peaks"}


def init_projectome_wf(
    *,
    tracking: TrackingSettings | None = None,
    selection: SelectionSettings | None = None,
    random_seed: int = 0,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str = "projectome_wf",
    shared_pool: bool = False,
) -> Workflow:
    """Generate candidates, one node per algorithm and shard, and select among them.

    Inputs
    ------
    dwi, gradients, tensor, noise
        The outputs of ``init_dwi_wf``.
    tissue, parcellation, brain
        The outputs of ``init_anatomy_wf``.
    candidates, transform, destroyed
        Only with ``shared_pool``, which tracks nothing: candidates in the T1w's world frame,
        ``init_anatomy_wf``'s transform, and optionally a mask that no fascicle may enter.

    Outputs
    -------
    projectome
        The selected fascicles (.trx), with their algorithm, tract and cross-section.
    residual, fill
        The prediction's error in units of the noise, and the share of each voxel filled.
    diagnostics, summary
        Maps (.npz) and figures (.json) that describe the selection.
    """
    tracking, selection = tracking or TrackingSettings(), selection or SelectionSettings()
    fields = [*_INPUTS, *(FROM_SHARED_POOL if shared_pool else ())]
    inputnode = Node(IdentityInterface(fields, mandatory_inputs=False), "inputnode")
    outputnode = Node(IdentityInterface(_OUTPUTS), "outputnode")
    tracks_its_own = selector_for(selection).tracks_its_own
    if tracks_its_own:
        interface = FollowAnisotropy(settings=selection, tracking=tracking)
        select = Node(interface, "select", n_procs=omp_nthreads)
    else:
        select = selection_node(selection, omp_nthreads)
        if checkpoint_dir:
            select.inputs.checkpoint_dir = checkpoint_dir
    select.inputs.random_seed = random_seed

    workflow = Workflow(name)
    workflow.connect(
        [
            (inputnode, select, same(*SCAN_FIELDS, "parcellation")),
            (select, outputnode, same(*_OUTPUTS)),
        ]
    )
    if tracks_its_own:
        workflow.connect([(inputnode, select, same("tensor"))])
        if orientations := _add_orientations(workflow, inputnode, tracking, omp_nthreads):
            workflow.connect([(orientations, select, same(*_ORIENTATIONS.values()))])
    elif shared_pool:
        workflow.connect([(inputnode, select, same(*FROM_SHARED_POOL))])
    else:
        pool = add_candidates(workflow, inputnode, tracking, random_seed, omp_nthreads)
        workflow.connect(pool, "out", select, "candidates")
    if selection.tract_atlas:
        find_tract_atlas(selection.tract_atlas)  # a bad folder fails now, not after tracking
        warp = Node(WarpTractAtlas(atlas=selection.tract_atlas), "warp_atlas", n_procs=omp_nthreads)
        workflow.connect([(inputnode, warp, same("brain")), (warp, select, same("tracts"))])
    return workflow


def add_candidates(
    workflow: Workflow,
    scan: Node,
    tracking: TrackingSettings,
    random_seed: int,
    threads: int,
    scans: int = 1,
) -> Node:
    """Track after ``scan``, one of ``scans`` that share a pool. Returns the node that lists it."""
    orientations = _add_orientations(workflow, scan, tracking, threads)
    parts = list(product(tracking.algorithms, range(tracking.shards)))
    pool = Node(Merge(len(parts)), "pool", run_without_submitting=True)
    for position, (algorithm, shard) in enumerate(parts, 1):
        tracker = Node(
            Track(
                algorithm=algorithm,
                settings=tracking,
                random_seed=random_seed,
                shard=shard,
                scans=scans,
            ),
            f"track_{algorithm}" + (f"_{shard}" if tracking.shards > 1 else ""),
            n_procs=threads,
        )
        workflow.connect([(scan, tracker, same("tensor", "tissue", "parcellation"))])
        workflow.connect(tracker, "candidates", pool, f"in{position}")
        if needed := _ORIENTATIONS.get(algorithm):
            workflow.connect([(orientations, tracker, same(needed))])
    return pool


def _add_orientations(
    workflow: Workflow, scan: Node, tracking: TrackingSettings, threads: int
) -> Node | None:
    if not _ORIENTATIONS.keys() & tracking.algorithms:
        return None
    interface = FitOrientations(smoothing_mm=tracking.csd_smoothing_mm)
    orientations = Node(interface, "orientations", n_procs=threads)
    workflow.connect([(scan, orientations, same(*SCAN_FIELDS, "parcellation"))])
    return orientations


def selection_node(selection: SelectionSettings, threads: int) -> Node:
    """BlueMatter, with ``threads`` shared among its MPI ranks."""
    # How the work is spread stays out of the settings, and so out of the node's hash.
    settings = replace(selection, mpi_ranks=0, mpi_launcher=None)
    interface = SelectFascicles(settings=settings, mpi_ranks=selection.mpi_ranks)
    if selection.mpi_launcher:
        interface.inputs.mpi_launcher = selection.mpi_launcher
    return Node(interface, "select", n_procs=max(threads // max(selection.mpi_ranks, 1), 1))
