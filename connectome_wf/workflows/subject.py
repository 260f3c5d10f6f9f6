"""Every stage for one subject: the two halves of each scan, and what the scans share."""

from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.errors import UsageError
from connectome_wf.interfaces.parcellation import ParcellateT1w
from connectome_wf.interfaces.recon import ReconSubject
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.visits import earlier_scans
from connectome_wf.plugins.execute import PYTHON_MEMORY_GB
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.workflows.anatomy import carry_atlases_node
from connectome_wf.workflows.candidates import SCAN_PORTS, init_candidates_wf
from connectome_wf.workflows.names import names_of
from connectome_wf.workflows.pool import POOLED_PORTS, init_pool_wf
from connectome_wf.workflows.results import RESULT_PORTS, init_results_wf, init_stored_wf
from connectome_wf.workflows.wiring import link

_IMAGES = ("b0", "mask", "tensor", "fa", "md", "transform", "tissue", "parcellations")


def init_scan_wf(
    *,
    scan: Scan,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str | None = None,
) -> Workflow:
    """Take one scan to its results, as ``init_subject_wf`` does. It needs no input.

    Parameters
    ----------
    scan, bids_dir, out_dir, settings, checkpoint_dir, omp_nthreads, name
        As in ``init_subject_wf``. The default ``name`` is the scan's.

    Outputs
    -------
    tractogram, node_indices
        As from ``init_results_wf``.
    b0, mask, tensor, fa, md, transform, tissue, parcellations
        As from ``init_dwi_wf`` and ``init_anatomy_wf``.
    """
    names = names_of(scan)
    workflow = init_subject_wf(
        scans=[scan],
        bids_dir=bids_dir,
        out_dir=out_dir,
        settings=settings,
        checkpoint_dir=checkpoint_dir,
        omp_nthreads=omp_nthreads,
        name=name or names.candidates,
        with_outputnode=False,
    )
    outputnode = Node(IdentityInterface([*RESULT_PORTS, *_IMAGES]), "outputnode")
    for half, ports in ((names.candidates, _IMAGES), (names.results, RESULT_PORTS)):
        link(workflow, workflow.get_node(half), outputnode, *ports)
    return workflow


def init_subject_wf(
    *,
    scans: Sequence[Scan],
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str | None = None,
    with_outputnode: bool = True,
    stored: Container[str] = (),
) -> Workflow:
    """Take a subject's scans to their results. It needs no input.

    Each scan gets an ``init_candidates_wf`` and an ``init_results_wf``, with an ``init_pool_wf``
    between them if ``settings.inputs.joint_sessions``. Before them, each T1w is labelled once if
    it has no labels, and standard atlases are carried to it once.

    Parameters
    ----------
    scans, settings
        One subject's scans from ``find_scans``, and the run's settings.
    bids_dir, out_dir
        The scans' dataset, and the derivative dataset to write to.
    checkpoint_dir
        Interrupted selections resume from folders within it.
    omp_nthreads, name
        The most threads for one node, and the workflow's name: by default ``sub-X_wf``.
    with_outputnode
        If false, there are no outputs, and no node waits for all the scans.
    stored
        The ``source`` of each scan that starts from its fascicles in ``out_dir``; of joined scans,
        all or none. Only the command line checks that those are up to date.

    Outputs
    -------
    tractogram, node_indices
        Those of ``init_results_wf``, each as a list in the order of ``scans``.

    References
    ----------
    Those of the two halves; and for the network, Fedorov et al. (2017), IJCNN, 3785.
    """
    workflow, shared = Workflow(name or names_of(scans[0]).subject), dict[str, Workflow]()
    ordered = joined_scans(scans, settings)
    joined, results = [scan.source for scan in ordered], dict[str, Workflow]()
    earlier = earlier_scans(joined) if joined and ordered[0].order_known else {}
    pool = init_pool_wf(joined=joined, name=names_of(ordered[0]).pool) if joined else None
    for number, scan in enumerate(ordered or scans, 1):
        names = names_of(scan)
        both: dict[str, Any] = {"scan": scan, "settings": settings, "joined": joined}
        both["omp_nthreads"] = omp_nthreads
        own: dict[str, Any] = both | {
            "bids_dir": bids_dir,
            "out_dir": out_dir,
            "name": names.results,
        }
        own["earlier"] = earlier.get(scan.source)
        if scan.source in stored:
            results[scan.source] = init_stored_wf(**own)
            workflow.add_nodes([results[scan.source]])
            _add_shared(workflow, shared, scan, results[scan.source], omp_nthreads)
            continue
        first = init_candidates_wf(**both, shared_anatomy=True, name=names.candidates)
        checkpoints = checkpoint_dir and checkpoint_dir / names.results / "checkpoints"
        second = results[scan.source] = init_results_wf(**own, checkpoint_dir=checkpoints)
        link(workflow, first, second, *SCAN_PORTS)
        if pool:
            ports = [(f"outputnode.{port}", f"inputnode.{port}_{number}") for port in POOLED_PORTS]
            workflow.connect([(first, pool, ports)])
            link(workflow, pool, second, "candidates", "transforms", "anisotropies")
        else:
            link(workflow, first, second, "candidates")
        _add_shared(workflow, shared, scan, first, omp_nthreads)
    for later, before in earlier.items():
        workflow.connect(
            results[before], "outputnode.node_indices", results[later], "inputnode.earlier"
        )
    if with_outputnode:
        add_outputnode(workflow, [(results[scan.source], "outputnode") for scan in scans])
    return workflow


def joined_scans(scans: Sequence[Scan], settings: Settings) -> list[Scan]:
    """Put one subject's scans in the order of their taking if they are joined, or give none."""
    if not settings.inputs.joint_sessions or len(scans) < 2:
        return []
    if len({scan.freesurfer.folder for scan in scans}) > 1:
        raise UsageError("Joined scans need one anatomy. Give joint_sessions to find_scans too.")
    return sorted(scans, key=lambda scan: scan.visit)


def _add_shared(
    workflow: Workflow, shared: dict[str, Workflow], scan: Scan, scan_wf: Workflow, threads: int
) -> None:
    """Put the steps that scans share before a scan's, and add any that ``shared`` lacks."""
    names, waiting = names_of(scan), [(scan_wf, "inputnode.after")]
    if scan.standard_atlases or scan.standard_space:
        if names.atlases not in shared:
            shared[names.atlases] = _holding(carry_atlases_node(scan, threads), names.atlases)
            waiting.append((shared[names.atlases], "carry_atlases.after"))
        ports = [(f"carry_atlases.{port}", f"inputnode.{port}") for port in ("carried", "warps")]
        workflow.connect([(shared[names.atlases], scan_wf, ports)])
    if scan.freesurfer.t1w:
        node, port = _labelling_node(scan, threads)
        source = shared.setdefault(names.labels, _holding(node, names.labels))
        for follower, after in waiting:
            workflow.connect(source, f"{node.name}.{port}", follower, after)


def add_outputnode(workflow: Workflow, parts: Sequence[tuple[Workflow, str]]) -> None:
    """List the results of some scans, each given as a child workflow and a node within it."""
    outputnode = Node(IdentityInterface(list(RESULT_PORTS)), "outputnode")
    for field in RESULT_PORTS:
        merge = Merge(len(parts), no_flatten=True)
        gather = Node(merge, f"gather_{field}", run_without_submitting=True)
        workflow.connect(gather, "out", outputnode, field)
        for position, (part, node) in enumerate(parts, 1):
            workflow.connect(part, f"{node}.{field}", gather, f"in{position}")


def _holding(node: Node, name: str) -> Workflow:
    workflow = Workflow(name)
    workflow.add_nodes([node])
    return workflow


def _labelling_node(scan: Scan, threads: int) -> tuple[Node, str]:
    """Make the node that labels a subject, and name an output of it to wait for."""
    subject = scan.freesurfer
    if subject.weights:
        network = ParcellateT1w(
            t1w=subject.t1w, weights=subject.weights, folder=str(subject.folder)
        )
        if subject.coarse_weights:
            network.inputs.coarse_weights = subject.coarse_weights
        if subject.lesion:
            network.inputs.lesion = subject.lesion
        if subject.lesion == scan.lesion:
            network.inputs.trait_set(**scan.lesion_inputs)
        memory_gb = network.estimate_memory_gb() + PYTHON_MEMORY_GB
        return Node(network, "parcellate", n_procs=threads, mem_gb=memory_gb), "record"
    recon = ReconSubject(
        subjects_dir=str(subject.folder.parent),
        subject_id=subject.folder.name,
        T1_files=[str(subject.t1w)],
        openmp=threads,
    )
    memory_gb = recon.estimate_memory_gb()
    return Node(recon, "recon_all", n_procs=threads, mem_gb=memory_gb), "subject_id"
