"""Fitting, tracking and selection again, on resamples of the signal."""

from dataclasses import replace

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.core.random import stream_key
from connectome_wf.interfaces.connectome import BuildConnectomes
from connectome_wf.interfaces.diffusion import FitTensor
from connectome_wf.interfaces.resamples import ResampleSignal
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.workflows.projectome import POOL_PORTS, SIGNAL_PORTS, init_projectome_wf
from connectome_wf.workflows.wiring import link

RESAMPLE_PREFIX = "resample_"
"""How the name of each resample's workflow starts. The names of their nodes repeat."""

RESAMPLED_PORTS = (*SIGNAL_PORTS, "mask", "brain", "parcellations")


def init_resamples_wf(
    *,
    scan: Scan,
    settings: Settings,
    shared_pool: bool = False,
    omp_nthreads: int = 1,
    name: str = "resamples_wf",
) -> Workflow:
    """Build the matrices of resamples of a scan, none of which waits for another.

    Parameters
    ----------
    scan, settings
        ``settings.outputs.resamples`` is their count. More leave the first ones as they were.
    shared_pool
        Track nothing, and let each resample select from the input ``candidates``.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.

    Inputs
    ------
    dwi, gradients, mask, noise, tissue, parcellation, brain, parcellations
        From ``init_dwi_wf`` and ``init_anatomy_wf``.
    candidates, transform, destroyed
        With ``shared_pool``, as in ``init_projectome_wf``.

    Outputs
    -------
    resamples
        For each resample, the node table of each atlas, which ``read_connectome`` takes.

    References
    ----------
    Whitcher et al. (2008), Hum Brain Mapp 29:346.
    """
    inputnode = Node(IdentityInterface([*RESAMPLED_PORTS, *POOL_PORTS]), "inputnode")
    outputnode = Node(IdentityInterface(["resamples"]), "outputnode")
    count = settings.outputs.resamples
    gather = Node(Merge(count, no_flatten=True), "gather_resamples", run_without_submitting=True)
    workflow = Workflow(name)
    workflow.connect(gather, "out", outputnode, "resamples")
    for number in range(1, count + 1):
        part = _resample_wf(number, scan, settings, shared_pool, omp_nthreads)
        link(workflow, inputnode, part, *RESAMPLED_PORTS, *POOL_PORTS)
        workflow.connect(part, "connectomes.node_indices", gather, f"in{number}")
    return workflow


def _resample_wf(number: int, scan: Scan, settings: Settings, pool: bool, threads: int) -> Workflow:
    seed = int(stream_key(settings.random_seed, "resample", number)) >> 1
    inputnode = Node(IdentityInterface([*RESAMPLED_PORTS, *POOL_PORTS]), "inputnode")
    wild = "denoise" not in scan.corrections.steps(settings.inputs)
    signal = Node(ResampleSignal(random_seed=seed, wild=wild), "signal")
    projectome = init_projectome_wf(
        tracking=settings.tracking,
        selection=replace(settings.selection, tract_atlas=None),  # no tract is reported
        random_seed=seed,
        omp_nthreads=threads,
        given_candidates=pool,
    )
    build = BuildConnectomes(
        atlases=list(scan.atlases),
        node_tables=dict(scan.node_tables),
        radius_mm=settings.outputs.label_radius_mm,
    )
    connectomes = Node(build, "connectomes", n_procs=threads)

    workflow = Workflow(f"{RESAMPLE_PREFIX}{number}")
    unchanged = ("gradients", "noise", "tissue", "parcellation", "brain")
    link(workflow, inputnode, signal, "dwi", "gradients", "noise")
    link(workflow, inputnode, projectome, *unchanged, *POOL_PORTS)
    link(workflow, inputnode, connectomes, "parcellations")
    link(workflow, signal, projectome, "dwi")
    workflow.connect(projectome, "outputnode.projectome", connectomes, "tractogram")
    if not pool:  # only tracking needs the tensors
        tensor = Node(FitTensor(), "tensor", n_procs=threads)
        if scan.deviations:
            tensor.inputs.deviations = scan.deviations
        link(workflow, inputnode, tensor, "gradients", "mask")
        link(workflow, signal, tensor, "dwi")
        link(workflow, tensor, projectome, "tensor")
    return workflow
