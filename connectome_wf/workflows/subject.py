"""Every stage for one subject: its scans, and the anatomy that they share."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.interfaces.parcellation import ParcellateT1w
from connectome_wf.interfaces.recon import ReconSubject
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.workflows.anatomy import carry_atlases_node
from connectome_wf.workflows.joint import add_joined_scans, joined_scans, results_workflow_name
from connectome_wf.workflows.scan import ScanStages, workflow_name

_GATHERED = ["tractogram", "node_indices"]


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
) -> Workflow:
    """An ``init_scan_wf`` for each of a subject's scans, after the steps that they share.

    Those steps label the T1w, by FreeSurfer or the network, and carry standard atlases to it.
    Each runs once per anatomy. Interrupted selections resume from below ``checkpoint_dir``.
    With ``settings.inputs.joint_sessions``, the scans also share one pool of candidates.

    Outputs
    -------
    tractogram, node_indices
        Those of ``init_scan_wf``, each as a list in the order of ``scans``.
    """
    workflow = Workflow(name or subject_workflow_name(scans[0]))
    joined = joined_scans(scans, settings)
    stages = [
        ScanStages(
            scan,
            bids_dir,
            out_dir,
            settings,
            checkpoint_dir and checkpoint_dir / workflow_name(scan) / "checkpoints",
            omp_nthreads,
            shared_anatomy=True,
            joined=[each.source for each in joined],
        )
        for scan in joined or scans
    ]
    if joined:
        add_joined_scans(workflow, stages, out_dir, settings, omp_nthreads)
    else:
        workflow.add_nodes([each.as_workflow(workflow_name(each.scan)) for each in stages])
    shared: dict[str, Workflow] = {}
    for scan in scans:
        scan_wf = workflow.get_node(workflow_name(scan))
        labels, atlases = shared_workflow_names(scan)
        waiting = [(scan_wf, "inputnode.after")]
        if scan.standard_atlases or scan.standard_space:
            if atlases not in shared:
                shared[atlases] = _holding(carry_atlases_node(scan, omp_nthreads), atlases)
                waiting.append((shared[atlases], "carry_atlases.after"))
            for port in ("carried", "warps"):
                workflow.connect(
                    shared[atlases], f"carry_atlases.{port}", scan_wf, f"inputnode.{port}"
                )
        if scan.freesurfer.t1w:
            node, port = _labelling_node(scan, omp_nthreads)
            source = shared.setdefault(labels, _holding(node, labels))
            for follower, after in waiting:
                workflow.connect(source, f"{node.name}.{port}", follower, after)
    if with_outputnode:
        parts = [(holder_of_results(workflow, scan), "outputnode") for scan in scans]
        add_outputnode(workflow, parts)
    return workflow


def holder_of_results(subject: Workflow, scan: Scan) -> Workflow:
    """The workflow within a subject's that has a scan's ``outputnode``."""
    return subject.get_node(results_workflow_name(scan)) or subject.get_node(workflow_name(scan))


def subject_workflow_name(scan: Scan) -> str:
    """The name of the workflow of a scan's subject, and so of its working folder."""
    return f"{workflow_name(scan).partition('_')[0]}_wf"


def shared_workflow_names(scan: Scan) -> tuple[str, str]:
    """The names of the workflows that label a scan's T1w, and that carry atlases to it.

    They depend on the files alone, so runs on different sessions share a folder only if they can.
    """

    def digest(*paths: Path) -> str:
        return hashlib.sha256(repr(list(map(str, paths))).encode()).hexdigest()[:8]

    folder = scan.freesurfer.folder
    sources = [path for atlas in scan.standard_atlases.values() for path in atlas.sources]
    sources += filter(None, [scan.lesion])
    return f"labels_{digest(folder)}", f"atlases_{digest(folder, *sources)}"


def add_outputnode(workflow: Workflow, parts: Sequence[tuple[Workflow, str]]) -> None:
    """List the results of some scans, each given as a child workflow and a node within it."""
    outputnode = Node(IdentityInterface(_GATHERED), "outputnode")
    for field in _GATHERED:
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
    """The node that makes a subject's labels, and an output of it to wait for."""
    subject = scan.freesurfer
    if subject.weights:
        network = ParcellateT1w(
            t1w=subject.t1w, weights=subject.weights, folder=str(subject.folder)
        )
        if subject.lesion:
            network.inputs.lesion = subject.lesion
        if subject.lesion == scan.lesion:
            network.inputs.trait_set(**scan.lesion_inputs)
        return Node(network, "parcellate", n_procs=threads), "record"
    recon = ReconSubject(
        subjects_dir=str(subject.folder.parent),
        subject_id=subject.folder.name,
        T1_files=[str(subject.t1w)],
        openmp=threads,
    )
    memory_gb = recon.estimate_memory_gb()
    return Node(recon, "recon_all", n_procs=threads, mem_gb=memory_gb), "subject_id"
