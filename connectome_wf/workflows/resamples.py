"""Fitting, tracking and selection again, on resamples of the signal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.core.random import stream_key
from connectome_wf.interfaces.connectome import BuildConnectomes
from connectome_wf.interfaces.diffusion import FitTensor
from connectome_wf.interfaces.resamples import ResampleSignal
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.workflows.projectome import FROM_SHARED_POOL, init_projectome_wf
from connectome_wf.workflows.wiring import given, same

RESAMPLE_PREFIX = "resample_"
"""How the name of each resample's workflow starts. The names of their nodes repeat."""

FROM_DWI = ("dwi", "gradients", "mask", "noise")
FROM_ANATOMY = ("tissue", "parcellation", "brain", "parcellations")


def init_resamples_wf(
    *,
    settings: Settings,
    atlases: Sequence[str],
    node_tables: Mapping[str, NodeTable] | None = None,
    omp_nthreads: int = 1,
    name: str = "resamples_wf",
    shared_pool: bool = False,
) -> Workflow:
    """The matrices of ``settings.outputs.resamples`` resamples, none of which waits for another.

    A resample depends on its number and not on their count, so more can be added later.

    Inputs
    ------
    dwi, gradients, mask, noise
        From ``init_dwi_wf``.
    tissue, parcellation, brain, parcellations
        From ``init_anatomy_wf``.
    candidates, transform, destroyed
        Only with ``shared_pool``, as in ``init_projectome_wf``. Every resample selects from them.

    Outputs
    -------
    resamples
        For each resample, the node table of each atlas, which ``read_connectome`` takes.
    """
    pool = FROM_SHARED_POOL if shared_pool else ()
    inputnode = Node(IdentityInterface([*FROM_DWI, *FROM_ANATOMY, *pool]), "inputnode")
    outputnode = Node(IdentityInterface(["resamples"]), "outputnode")
    count = settings.outputs.resamples
    gather = Node(Merge(count, no_flatten=True), "gather_resamples", run_without_submitting=True)
    workflow = Workflow(name)
    workflow.connect(gather, "out", outputnode, "resamples")
    for number in range(1, count + 1):
        part = _resample_wf(number, settings, atlases, node_tables or {}, omp_nthreads, pool)
        workflow.connect([(inputnode, part, given(*FROM_DWI, *FROM_ANATOMY, *pool))])
        workflow.connect(part, "connectomes.node_indices", gather, f"in{number}")
    return workflow


def _resample_wf(
    number: int,
    settings: Settings,
    atlases: Sequence[str],
    node_tables: Mapping[str, NodeTable],
    threads: int,
    pool: Sequence[str],
) -> Workflow:
    seed = int(stream_key(settings.random_seed, "resample", number)) >> 1
    inputnode = Node(IdentityInterface([*FROM_DWI, *FROM_ANATOMY, *pool]), "inputnode")
    wild = "denoise" not in settings.inputs.preprocessing_steps
    signal = Node(ResampleSignal(random_seed=seed, wild=wild), "signal")
    projectome = init_projectome_wf(
        tracking=settings.tracking,
        selection=replace(settings.selection, tract_atlas=None),  # no tract is reported
        random_seed=seed,
        omp_nthreads=threads,
        shared_pool=bool(pool),
    )
    build = BuildConnectomes(
        atlases=list(atlases),
        node_tables=dict(node_tables),
        radius_mm=settings.outputs.label_radius_mm,
    )
    connectomes = Node(build, "connectomes", n_procs=threads)

    workflow = Workflow(f"{RESAMPLE_PREFIX}{number}")
    unchanged = ("gradients", "noise", "tissue", "parcellation", "brain")
    workflow.connect(
        [
            (inputnode, signal, same("dwi", "gradients", "noise")),
            (inputnode, projectome, given(*unchanged, *pool)),
            (inputnode, connectomes, same("parcellations")),
            (signal, projectome, given("dwi")),
            (projectome, connectomes, [("outputnode.projectome", "tractogram")]),
        ]
    )
    if not pool:  # only tracking needs the tensors
        tensor = Node(FitTensor(), "tensor", n_procs=threads)
        workflow.connect(
            [
                (inputnode, tensor, same("gradients", "mask")),
                (signal, tensor, same("dwi")),
                (tensor, projectome, given("tensor")),
            ]
        )
    return workflow
