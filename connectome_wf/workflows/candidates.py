"""The first half of a scan's workflow: up to the pool of candidates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from nipype import IdentityInterface, Workflow

from connectome_wf.core.random import stream_key
from connectome_wf.errors import ConnectomeError
from connectome_wf.interfaces.checks import ScreenScan
from connectome_wf.interfaces.sessions import AdmitScan
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.work.series import expected_size
from connectome_wf.plugins.node import Node
from connectome_wf.selection.methods import selector_for
from connectome_wf.settings import Settings
from connectome_wf.settings.scaling import scaled
from connectome_wf.workflows.anatomy import (
    ANATOMY_PORTS,
    ATLAS_PORTS,
    SHARED_PORTS,
    init_anatomy_wf,
)
from connectome_wf.workflows.dwi import DWI_PORTS, init_dwi_wf
from connectome_wf.workflows.projectome import init_tracking_wf
from connectome_wf.workflows.wiring import link

SCAN_PORTS = (*DWI_PORTS, *ANATOMY_PORTS, *ATLAS_PORTS)
"""The outputs of ``init_candidates_wf`` that are inputs of the same scan's ``init_results_wf``."""


def init_candidates_wf(
    *,
    scan: Scan,
    settings: Settings,
    joined: Sequence[str] = (),
    shared_anatomy: bool = False,
    omp_nthreads: int = 1,
    name: str = "candidates_wf",
) -> Workflow:
    """Load, correct, fit and register a scan, refuse it if a check fails, and track candidates.

    Parameters
    ----------
    scan, settings
        One of ``find_scans``'s scans, and the run's settings.
    joined
        The ``source`` of each scan that shares the pool, this one too, in the order of their
        taking. It then tracks an equal share, from seeds that no other has.
    shared_anatomy, omp_nthreads, name
        As in ``init_anatomy_wf``.

    Inputs
    ------
    after, carried, warps
        Optional, as in ``init_anatomy_wf``.

    Outputs
    -------
    SCAN_PORTS
        All those of ``init_dwi_wf`` and ``init_anatomy_wf``.
    candidates
        As from ``init_tracking_wf``; none for FA-density selection, which tracks for itself.
    anisotropy
        If ``joined``: the smoothed FA, for ``init_pool_wf``.

    References
    ----------
    Those of ``init_dwi_wf``, ``init_anatomy_wf`` and ``init_tracking_wf``.
    """
    settings, threads = settings_for(scan, settings, joined), omp_nthreads
    inputnode = Node(IdentityInterface(list(SHARED_PORTS)), "inputnode")
    outputnode = Node(IdentityInterface([*SCAN_PORTS, "candidates", "anisotropy"]), "outputnode")
    dwi = init_dwi_wf(
        scan=scan,
        settings=settings.inputs,
        omp_nthreads=threads,
        compact=True,
        corrected_scan=settings.outputs.corrected_scan,
    )
    anatomy = init_anatomy_wf(scan=scan, omp_nthreads=threads, shared_anatomy=shared_anatomy)
    screen = Node(ScreenScan(accept=list(settings.inputs.accept)), "screen")

    workflow, seed = Workflow(name), settings.random_seed
    link(workflow, inputnode, dwi, "after")
    link(workflow, inputnode, anatomy, *SHARED_PORTS)
    link(workflow, dwi, anatomy, "b0")
    link(workflow, dwi, screen, "quality", "b0", "tensor", "fa", "md", "noise")
    link(workflow, anatomy, screen, "tissue", "parcellation", "atlas_checks")
    link(workflow, dwi, outputnode, *DWI_PORTS)
    link(workflow, anatomy, outputnode, "transform", "brain", "parcellation", "lesion")
    link(workflow, anatomy, outputnode, *ATLAS_PORTS)
    link(workflow, screen, outputnode, "tissue")  # so that all else waits for the verdict
    judge = anatomy
    if joined:
        seed = int(stream_key(seed, "scan", scan.source)) >> 1
        admit = Node(AdmitScan(anatomy=scan.freesurfer.folder.name), "admit", n_procs=threads)
        if scan.own_t1w:
            admit.inputs.t1w = scan.own_t1w
        link(workflow, anatomy, admit, "checks", "brain")
        link(workflow, dwi, admit, "tensor")
        link(workflow, admit, outputnode, "anisotropy")
        judge = admit
    link(workflow, judge, screen, "checks")
    link(workflow, judge, outputnode, "checks")
    if not selector_for(settings.selection).tracks_its_own:
        track = init_tracking_wf(
            settings=settings.tracking,
            random_seed=seed,
            scans=len(joined) or 1,
            omp_nthreads=threads,
        )
        link(workflow, dwi, track, "dwi", "gradients", "noise", "tensor")
        link(workflow, anatomy, track, "parcellation")
        link(workflow, screen, track, "tissue")
        link(workflow, track, outputnode, "candidates")
    return expecting(scan, workflow)


def settings_for(scan: Scan, settings: Settings, joined: Sequence[str]) -> Settings:
    """Adapt a run's settings to a brain's size, and to a shared pool."""
    if joined:
        settings = replace(settings, selection=settings.selection.for_shared_pool())
    return scaled(settings, scan.length_scale)


def expecting(scan: Scan, workflow: Workflow) -> Workflow:
    """Tell the nodes how large the scan is, so that they can declare their memory."""
    with suppress(ConnectomeError):  # an earlier node of the user's may have yet to write it
        size = expected_size(read_header(scan.dwi), scan.length_scale)
        for node in workflow._get_all_nodes():
            node.expect_scan(size)
    return workflow
