"""From a fitted scan and its anatomy to the projectome."""

from pathlib import Path

from nipype import IdentityInterface, Merge, Node, Workflow

from connectome_wf.interfaces.diffusion import FitOrientations
from connectome_wf.interfaces.selection import SelectFascicles
from connectome_wf.interfaces.tracking import Track
from connectome_wf.settings.projectome import SelectionSettings, TrackingSettings
from connectome_wf.workflows.wiring import same

_INPUTS = ["dwi", "gradients", "tensor", "noise", "tissue", "parcellation", "brain"]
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
) -> Workflow:
    """Generate candidates, one node per algorithm and shard, and select among them.

    Inputs
    ------
    dwi, gradients, tensor, noise
        The outputs of ``init_dwi_wf``.
    tissue, parcellation, brain
        The outputs of ``init_anatomy_wf``.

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
    inputnode = Node(IdentityInterface(_INPUTS, mandatory_inputs=False), "inputnode")
    outputnode = Node(IdentityInterface(_OUTPUTS), "outputnode")
    orientations = Node(FitOrientations(), "orientations", n_procs=omp_nthreads)
    trackers = [
        Node(
            Track(algorithm=algorithm, settings=tracking, random_seed=random_seed, shard=shard),
            f"track_{algorithm}" + (f"_{shard}" if tracking.shards > 1 else ""),
            n_procs=omp_nthreads,
        )
        for algorithm in tracking.algorithms
        for shard in range(tracking.shards)
    ]
    pool = Node(Merge(len(trackers)), "pool", run_without_submitting=True)
    select = Node(
        SelectFascicles(settings=selection, random_seed=random_seed, mpi_ranks=selection.mpi_ranks),
        "select",
        n_procs=max(omp_nthreads // max(selection.mpi_ranks, 1), 1),
    )
    if checkpoint_dir:
        select.inputs.checkpoint_dir = checkpoint_dir
    if selection.mpi_launcher:
        select.inputs.mpi_launcher = selection.mpi_launcher

    workflow = Workflow(name)
    for position, tracker in enumerate(trackers, 1):
        workflow.connect(
            [
                (inputnode, tracker, same("tensor", "tissue")),
                (tracker, pool, [("candidates", f"in{position}")]),
            ]
        )
        if needed := _ORIENTATIONS.get(tracker.inputs.algorithm):
            workflow.connect([(orientations, tracker, same(needed))])
    if _ORIENTATIONS.keys() & tracking.algorithms:
        workflow.connect([(inputnode, orientations, same("dwi", "gradients", "tissue"))])
    workflow.connect(
        [
            (inputnode, select, same("dwi", "gradients", "noise", "tissue", "parcellation")),
            (pool, select, [("out", "candidates")]),
            (select, outputnode, same(*_OUTPUTS)),
        ]
    )
    return workflow
