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
from connectome_wf.workflows.wiring import link

SIGNAL_PORTS = ("dwi", "gradients", "noise", "tissue", "parcellation")
TRACKING_PORTS = (*SIGNAL_PORTS, "tensor")
POOL_PORTS = ("candidates", "transform", "destroyed")
SELECTED_PORTS = ("projectome", "residual", "fill", "diagnostics", "summary")
_ORIENTATIONS = {"contrack": "spread", "csd": "peaks"}


def init_projectome_wf(
    *,
    tracking: TrackingSettings | None = None,
    selection: SelectionSettings | None = None,
    random_seed: int = 0,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str = "projectome_wf",
    given_candidates: bool = False,
) -> Workflow:
    """Track candidates with ``init_tracking_wf``, and select those that explain the signal.

    Parameters
    ----------
    tracking, selection, random_seed
        The settings of the two steps, and their seed.
    checkpoint_dir
        Where an interrupted selection resumes from.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.
    given_candidates
        Track nothing, and select from the input ``candidates``. FA-density selection always
        tracks for itself.

    Inputs
    ------
    dwi, gradients, tensor, noise
        From ``init_dwi_wf``.
    tissue, parcellation, brain
        From ``init_anatomy_wf``.
    candidates, transform, destroyed
        With ``given_candidates``: their files; a transform to the DWI's frame, if they are in
        another; and any mask that no fascicle may enter.

    Outputs
    -------
    projectome
        The selected fascicles (.trx), with their algorithm, tract and cross-section in mm².
    residual, fill
        The prediction's error in units of the noise, and the share of each voxel filled.
    diagnostics, summary
        Maps (.npz) and figures (.json) that describe the selection.

    References
    ----------
    Sherbondy et al. (2009), MICCAI, LNCS 5761:861.
    """
    tracking, selection = tracking or TrackingSettings(), selection or SelectionSettings()
    inputnode = Node(IdentityInterface([*TRACKING_PORTS, "brain", *POOL_PORTS]), "inputnode")
    outputnode = Node(IdentityInterface(list(SELECTED_PORTS)), "outputnode")
    workflow = Workflow(name)
    if selector_for(selection).tracks_its_own:
        interface = FollowAnisotropy(settings=selection, tracking=tracking)
        select = Node(interface, "select", n_procs=omp_nthreads)
        link(workflow, inputnode, select, "tensor")
        if orientations := _add_orientations(workflow, inputnode, tracking, omp_nthreads):
            link(workflow, orientations, select, *_ORIENTATIONS.values())
    else:
        select = selection_node(selection, omp_nthreads)
        if checkpoint_dir:
            select.inputs.checkpoint_dir = checkpoint_dir
        if given_candidates:
            link(workflow, inputnode, select, *POOL_PORTS)
        else:
            track = init_tracking_wf(
                settings=tracking, random_seed=random_seed, omp_nthreads=omp_nthreads
            )
            link(workflow, inputnode, track, *TRACKING_PORTS)
            link(workflow, track, select, "candidates")
    select.inputs.random_seed = random_seed
    link(workflow, inputnode, select, *SIGNAL_PORTS)
    link(workflow, select, outputnode, *SELECTED_PORTS)
    if selection.tract_atlas:
        find_tract_atlas(selection.tract_atlas)  # a bad folder fails now, not after tracking
        warp = Node(WarpTractAtlas(atlas=selection.tract_atlas), "warp_atlas", n_procs=omp_nthreads)
        link(workflow, inputnode, warp, "brain")
        link(workflow, warp, select, "tracts")
    return workflow


def init_tracking_wf(
    *,
    settings: TrackingSettings | None = None,
    random_seed: int = 0,
    scans: int = 1,
    omp_nthreads: int = 1,
    name: str = "tracking_wf",
) -> Workflow:
    """Track candidates, with one node for each algorithm and shard.

    Parameters
    ----------
    settings, random_seed
        The algorithms with their counts and limits, and the seed.
    scans
        How many scans share the pool. This one tracks an equal share of it.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.

    Inputs
    ------
    dwi, gradients, tensor, noise, tissue, parcellation
        From ``init_dwi_wf`` and ``init_anatomy_wf``.

    Outputs
    -------
    candidates
        A list of ``.pool`` files, in the DWI's world frame.

    References
    ----------
    STT: Basser et al. (2000), Magn Reson Med 44:625. TEND: Lazar et al. (2003), Hum Brain Mapp
    18:306. ConTrack: Sherbondy et al. (2008), J Vis 8:15. CSD: Tournier et al. (2007), NeuroImage
    35:1459.
    """
    settings = settings or TrackingSettings()
    inputnode = Node(IdentityInterface(list(TRACKING_PORTS)), "inputnode")
    outputnode = Node(IdentityInterface(["candidates"]), "outputnode")
    parts = list(product(settings.algorithms, range(settings.shards)))
    pool = Node(Merge(len(parts)), "pool", run_without_submitting=True)
    workflow = Workflow(name)
    workflow.connect(pool, "out", outputnode, "candidates")
    orientations = _add_orientations(workflow, inputnode, settings, omp_nthreads)
    for position, (algorithm, shard) in enumerate(parts, 1):
        tracker = Node(
            Track(algorithm=algorithm, shard=shard, settings=settings, random_seed=random_seed),
            f"track_{algorithm}" + (f"_{shard}" if settings.shards > 1 else ""),
            n_procs=omp_nthreads,
        )
        tracker.inputs.scans = scans
        link(workflow, inputnode, tracker, "tensor", "tissue", "parcellation")
        workflow.connect(tracker, "candidates", pool, f"in{position}")
        if needed := _ORIENTATIONS.get(algorithm):
            link(workflow, orientations, tracker, needed)
    return workflow


def _add_orientations(
    workflow: Workflow, scan: Node, tracking: TrackingSettings, threads: int
) -> Node | None:
    if not _ORIENTATIONS.keys() & tracking.algorithms:
        return None
    interface = FitOrientations(smoothing_mm=tracking.csd_smoothing_mm)
    orientations = Node(interface, "orientations", n_procs=threads)
    link(workflow, scan, orientations, *SIGNAL_PORTS)
    return orientations


def selection_node(selection: SelectionSettings, threads: int) -> Node:
    """Make BlueMatter's node, with ``threads`` shared among its MPI ranks."""
    # How the work is spread stays out of the settings, and so out of the node's hash.
    settings = replace(selection, mpi_ranks=0, mpi_launcher=None)
    interface = SelectFascicles(settings=settings, mpi_ranks=selection.mpi_ranks)
    if selection.mpi_launcher:
        interface.inputs.mpi_launcher = selection.mpi_launcher
    return Node(interface, "select", n_procs=max(threads // max(selection.mpi_ranks, 1), 1))
