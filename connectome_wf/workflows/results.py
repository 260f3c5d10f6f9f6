"""The second half of a scan's workflow: from the pool of candidates to the results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.sessions import FindDestroyedTissue, WriteChange
from connectome_wf.interfaces.stages import KEPT_PORTS, RESTORED_PORTS, KeepStages, RestoreStages
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.results.provenance import provenance_of
from connectome_wf.io.results.stages import stages_file
from connectome_wf.plugins.node import Node
from connectome_wf.report.subject import figures_folder
from connectome_wf.settings import Settings
from connectome_wf.workflows.anatomy import add_atlases, anatomy_inputnode
from connectome_wf.workflows.candidates import SCAN_PORTS, expecting, settings_for
from connectome_wf.workflows.outputs import OUTPUTS_PORTS, init_outputs_wf
from connectome_wf.workflows.projectome import SELECTED_PORTS, TRACKING_PORTS, init_projectome_wf
from connectome_wf.workflows.report import REPORT_PORTS, init_report_wf
from connectome_wf.workflows.resamples import RESAMPLED_PORTS, init_resamples_wf
from connectome_wf.workflows.wiring import link

RESULT_PORTS = ("tractogram", "node_indices")
_MEASURED = (*SCAN_PORTS, *SELECTED_PORTS, "destroyed", "resamples")
_WRITTEN = (*RESULT_PORTS, "quality", "profiles")


def init_results_wf(
    *,
    scan: Scan,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    joined: Sequence[str] = (),
    earlier: str | None = None,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str = "results_wf",
) -> Workflow:
    """Select a scan's fascicles from a pool, and write its matrices, maps and report.

    Parameters
    ----------
    scan, settings, joined
        As given to ``init_candidates_wf``.
    bids_dir, out_dir
        The scan's dataset, and the derivative dataset to write to.
    earlier
        The ``source`` of a joined scan, to write the change since that one.
    checkpoint_dir, omp_nthreads, name
        As in ``init_projectome_wf``.

    Inputs
    ------
    SCAN_PORTS
        From the scan's ``init_candidates_wf``.
    candidates
        From that too, or from ``init_pool_wf`` if the scan is ``joined``.
    transforms, anisotropies
        If ``joined``: from ``init_pool_wf``, to find the tissue that this scan has lost.
    earlier
        With that parameter: the earlier scan's ``node_indices``.

    Outputs
    -------
    tractogram, node_indices
        The labelled fascicles, and each atlas's node table, which ``read_connectome`` takes.

    References
    ----------
    Sherbondy et al. (2009), MICCAI, LNCS 5761:861. Park et al. (2004), Am J Neuroradiol 25:1318.
    """
    own = settings_for(scan, settings, joined)
    fields = [*SCAN_PORTS, "candidates", "transforms", "anisotropies", "earlier"]
    inputnode = Node(IdentityInterface(fields), "inputnode")
    measured = Node(IdentityInterface(list(_MEASURED)), "measured")
    projectome = init_projectome_wf(
        tracking=own.tracking,
        selection=own.selection,
        random_seed=own.random_seed,
        checkpoint_dir=checkpoint_dir,
        omp_nthreads=omp_nthreads,
        given_candidates=True,
    )
    workflow, selections = Workflow(name), [projectome]
    link(workflow, inputnode, projectome, *TRACKING_PORTS, "brain", "candidates")
    link(workflow, inputnode, measured, *(port for port in SCAN_PORTS if port != "checks"))
    link(workflow, projectome, measured, *SELECTED_PORTS)
    if own.outputs.resamples:
        resamples = init_resamples_wf(
            scan=scan, settings=own, shared_pool=bool(joined), omp_nthreads=omp_nthreads
        )
        link(workflow, inputnode, resamples, *RESAMPLED_PORTS, "candidates")
        link(workflow, resamples, measured, "resamples")
        selections.append(resamples)
    if joined:
        lost = Node(FindDestroyedTissue(position=joined.index(scan.source)), "destroyed")
        link(workflow, inputnode, lost, "checks", "tissue", "transforms", "anisotropies")
        link(workflow, lost, measured, "checks", "destroyed")
        for each in selections:
            link(workflow, inputnode, each, "transform")
            link(workflow, lost, each, "destroyed")
    else:
        link(workflow, inputnode, measured, "checks")
    provenance = provenance_of(scan, bids_dir, settings, joined)
    outputs = _add_writing(workflow, scan, out_dir, own, provenance, earlier, omp_nthreads)
    keep = Node(KeepStages(archive=str(stages_file(out_dir, scan.source))), "keep")
    link(workflow, measured, keep, *KEPT_PORTS)
    workflow.connect(outputs, "outputnode.tractogram", keep, "after")
    return expecting(scan, workflow)


def init_stored_wf(
    *,
    scan: Scan,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    joined: Sequence[str] = (),
    earlier: str | None = None,
    omp_nthreads: int = 1,
    name: str = "results_wf",
) -> Workflow:
    """Write a scan's results again from its stored fascicles, in place of both its halves.

    The caller must know that those are of this code, these inputs and these settings.

    Parameters
    ----------
    scan, bids_dir, out_dir, settings, joined, earlier, omp_nthreads, name
        As in ``init_results_wf``. No resample is made, and the stored uncertainty stays.

    Inputs
    ------
    carried, warps, earlier
        As in ``init_anatomy_wf`` and ``init_results_wf``.

    Outputs
    -------
    tractogram, node_indices
        As from ``init_results_wf``.
    """
    own, inputnode = settings_for(scan, settings, joined), anatomy_inputnode(scan, "earlier")
    tractogram = f"{scan.source}_{OUTPUTS['tractogram'].named(track=own.selection.method)}"
    restore = Node(RestoreStages(source=scan.source), "restore")
    restore.inputs.archive = stages_file(out_dir, scan.source)
    restore.inputs.tractogram = out_dir / scan.folder / tractogram
    measured = Node(IdentityInterface(list(_MEASURED)), "measured")
    workflow = Workflow(name)
    link(workflow, restore, measured, *RESTORED_PORTS)
    add_atlases(workflow, scan, inputnode, inputnode, restore, measured)
    provenance = provenance_of(scan, bids_dir, settings, joined)
    _add_writing(workflow, scan, out_dir, own, provenance, earlier, omp_nthreads, resampled=False)
    return workflow


def _add_writing(
    workflow: Workflow,
    scan: Scan,
    out_dir: Path,
    settings: Settings,
    provenance: dict[str, object],
    earlier: str | None,
    threads: int,
    resampled: bool = True,
) -> Workflow:
    """Add all that follows the workflow's node ``measured``. Returns the ``outputs_wf``."""
    measured = workflow.get_node("measured")
    outputnode = Node(IdentityInterface(list(RESULT_PORTS)), "outputnode")
    outputs = init_outputs_wf(
        folder=out_dir / scan.folder,
        source=scan.source,
        atlases=scan.atlases,
        node_tables=scan.node_tables,
        selection=settings.selection.method,
        settings=settings.outputs if resampled else replace(settings.outputs, resamples=0),
        freesurfer_dir=scan.freesurfer.folder,
        provenance=provenance,
        omp_nthreads=threads,
        accept=settings.inputs.accept,
    )
    link(workflow, measured, outputs, *OUTPUTS_PORTS)
    link(workflow, outputs, outputnode, *RESULT_PORTS)
    if settings.outputs.report:
        report = init_report_wf(scan=scan, out_dir=out_dir, settings=settings, omp_nthreads=threads)
        shown = [port for port in REPORT_PORTS if port not in _WRITTEN]
        link(workflow, measured, report, *shown)
        link(workflow, outputs, report, *_WRITTEN)
    if earlier:
        change = Node(WriteChange(source=scan.source, earlier_source=earlier), "change")
        change.inputs.trait_set(provenance=provenance, atlases=list(scan.atlases))
        if settings.outputs.report:
            change.inputs.figures = str(figures_folder(out_dir, scan.subject))
        link(workflow, outputs, change, "node_indices")
        link(workflow, workflow.get_node("inputnode"), change, "earlier")
    return outputs
