"""A person's scans, measured together: each tracks a share of one pool, and all select from it.

Nipype allows no cycle between workflows, so each scan has two: one before the pool and one after.
"""

from collections.abc import Sequence
from pathlib import Path

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.core.random import stream_key
from connectome_wf.errors import UsageError
from connectome_wf.interfaces.sessions import (
    AdmitScan,
    FindDestroyedTissue,
    JoinCandidates,
    WriteChange,
)
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.visits import earlier_scans
from connectome_wf.plugins.node import Node
from connectome_wf.report.subject import figures_folder
from connectome_wf.settings import Settings
from connectome_wf.workflows.projectome import SCAN_FIELDS, add_candidates
from connectome_wf.workflows.scan import ScanStages, workflow_name
from connectome_wf.workflows.wiring import Link, given, handed_on, same, taken


def joined_scans(scans: Sequence[Scan], settings: Settings) -> list[Scan]:
    """One subject's scans in the order of their taking, if they are to be joined, or else none."""
    if not settings.inputs.joint_sessions or len(scans) < 2:
        return []
    if len({scan.freesurfer.folder for scan in scans}) > 1:
        raise UsageError("Joined scans need one anatomy. Give joint_sessions to find_scans too.")
    return sorted(scans, key=lambda scan: scan.visit)


def pool_workflow_name(scan: Scan) -> str:
    """The name of the workflow that joins the candidates of a scan's subject."""
    return f"{workflow_name(scan).partition('_')[0]}_pool"


def results_workflow_name(scan: Scan) -> str:
    """The name of the workflow that takes a joined scan from the pool to its results."""
    return f"{workflow_name(scan)}_joined"


def add_joined_scans(
    subject: Workflow, stages: Sequence[ScanStages], out_dir: Path, settings: Settings, threads: int
) -> None:
    """Put these scans, in the order of their taking, into a subject's workflow."""
    sources = [each.scan.source for each in stages]
    join = Node(JoinCandidates(sources=sources), "join")
    pool_wf = Workflow(pool_workflow_name(stages[0].scan))
    lists = {
        field: Node(
            Merge(len(stages), no_flatten=True), f"list_{field}", run_without_submitting=True
        )
        for field in ("candidates", "transforms", "anisotropies")
    }
    for field in ("candidates", "transforms"):
        pool_wf.connect(lists[field], "out", join, field)
    pool_wf.add_nodes([lists["anisotropies"]])
    by_source = dict(zip(sources, stages, strict=True))
    earlier = earlier_scans(sources) if stages[0].scan.order_known else {}
    holders = {id(part): pool_wf for part in (join, *lists.values())}
    links: list[Link] = []
    for position, own in enumerate(stages, 1):
        admit, tracking = _admission_node(own.scan, threads), _share_wf(own, len(stages), threads)
        lesion = Node(FindDestroyedTissue(position=position - 1), "destroyed")
        links += own.links(joined=True)
        links += [
            (own.anatomy, admit, taken("checks", "brain")),
            (own.dwi, admit, taken("tensor")),
            (admit, own.screen, same("checks")),
            (own.screen, tracking, given("tissue")),
            (own.dwi, tracking, handed_on("dwi", "gradients", "noise", "tensor")),
            (own.anatomy, tracking, handed_on("parcellation")),
            (tracking, lists["candidates"], [("pool.out", f"in{position}")]),
            (own.anatomy, lists["transforms"], [("outputnode.transform", f"in{position}")]),
            (admit, lists["anisotropies"], [("anisotropy", f"in{position}")]),
            (admit, lesion, same("checks")),
            (own.screen, lesion, same("tissue")),
            *((lists[field], lesion, [("out", field)]) for field in ("anisotropies", "transforms")),
            (lesion, own.outputs, given("destroyed", "checks")),
        ]
        for selection in filter(None, (own.projectome, own.resamples)):
            links += [
                (join, selection, given("candidates")),
                (own.anatomy, selection, handed_on("transform")),
                (lesion, selection, given("destroyed")),
            ]
        loading = [own.inputnode, own.dwi, own.anatomy]
        after = [lesion, own.projectome, own.outputs, own.resamples, own.report, own.outputnode]
        if before := by_source.get(earlier.get(own.scan.source, "")):
            change = _change_node(own, before.scan, out_dir, settings)
            after.append(change)
            links += [
                (own.outputs, change, taken("node_indices")),
                (before.outputs, change, [("outputnode.node_indices", "earlier")]),
            ]
        for name, parts in {
            workflow_name(own.scan): [*loading, admit, own.screen, tracking],
            results_workflow_name(own.scan): after,
        }.items():
            holder = Workflow(name)
            holder.add_nodes(list(filter(None, parts)))
            holders |= {id(part): holder for part in parts}
            own.expect_size(holder)
    for source, target, pairs in links:
        first, second = holders[id(source)], holders[id(target)]
        if first is second:
            first.connect([(source, target, pairs)])
        else:
            paths = [(f"{source.name}.{out}", f"{target.name}.{into}") for out, into in pairs]
            subject.connect([(first, second, paths)])


def _admission_node(scan: Scan, threads: int) -> Node:
    interface = AdmitScan(anatomy=scan.freesurfer.folder.name)
    if scan.own_t1w:
        interface.inputs.t1w = scan.own_t1w
    return Node(interface, "admit", n_procs=threads)


def _share_wf(own: ScanStages, scans: int, threads: int) -> Workflow:
    """Track an equal share of the pool, from seeds that no other scan has."""
    inputnode = Node(IdentityInterface([*SCAN_FIELDS, "tensor", "parcellation"]), "inputnode")
    seed = int(stream_key(own.settings.random_seed, "scan", own.scan.source)) >> 1
    workflow = Workflow("candidates_wf")
    add_candidates(workflow, inputnode, own.settings.tracking, seed, threads, scans)
    return workflow


def _change_node(own: ScanStages, earlier: Scan, out_dir: Path, settings: Settings) -> Node:
    interface = WriteChange(
        source=own.scan.source,
        earlier_source=earlier.source,
        provenance=own.provenance,
        atlases=list(own.scan.atlases),
    )
    if settings.outputs.report:
        interface.inputs.figures = str(figures_folder(out_dir, own.scan.subject))
    return Node(interface, "change")
