"""Every stage for one scan."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import chain
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Workflow

from connectome_wf.errors import ConnectomeError
from connectome_wf.interfaces.checks import ScreenScan
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.results.derivatives import source_uri
from connectome_wf.io.results.model_labels import MODEL_LABELS
from connectome_wf.io.work.series import expected_size
from connectome_wf.plugins.node import Node
from connectome_wf.settings import Settings
from connectome_wf.settings.scaling import scaled
from connectome_wf.workflows.anatomy import init_anatomy_wf
from connectome_wf.workflows.dwi import init_dwi_wf
from connectome_wf.workflows.outputs import init_outputs_wf
from connectome_wf.workflows.projectome import init_projectome_wf
from connectome_wf.workflows.report import init_report_wf
from connectome_wf.workflows.resamples import FROM_ANATOMY, FROM_DWI, init_resamples_wf
from connectome_wf.workflows.wiring import Link, given, handed_on, taken

_TENSOR_FIT = ("tensor", "scalar_maps", "fa", "md", "colorfa", "noise")
_ASSESSMENT = ("summary", "diagnostics", "residual", "fill")
_PASSED_OUT = {
    "dwi_wf": ("b0", "mask", "tensor", "fa", "md"),
    "anatomy_wf": ("transform", "tissue", "parcellations"),
    "outputs_wf": ("tractogram", "node_indices"),
}


def workflow_name(scan: Scan) -> str:
    """The name of a scan's workflow, and so of its folder in the working directory."""
    return scan.source.replace("+", "-plus-")  # the one character of BIDS that Nipype refuses


def init_scan_wf(
    *,
    scan: Scan,
    bids_dir: Path,
    out_dir: Path,
    settings: Settings,
    checkpoint_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str | None = None,
    shared_anatomy: bool = False,
) -> Workflow:
    """From one scan of ``bids_dir`` to its files in ``out_dir``. It needs no further input.

    An interrupted selection resumes from ``checkpoint_dir``. The default ``name`` is the scan's.
    With ``shared_anatomy``, it has ``init_anatomy_wf``'s inputs ``after``, ``carried`` and
    ``warps``, through which ``init_subject_wf`` gives it what the subject's scans share.

    Outputs
    -------
    tractogram, node_indices
        The labelled fascicles, and each atlas's node table, which ``read_connectome`` takes.
    b0, mask, tensor, fa, md
        As from ``init_dwi_wf``.
    transform, tissue, parcellations
        As from ``init_anatomy_wf``.
    """
    stages = ScanStages(
        scan, bids_dir, out_dir, settings, checkpoint_dir, omp_nthreads, shared_anatomy
    )
    return stages.as_workflow(name or workflow_name(scan))


class ScanStages:
    """One scan's workflows, not yet connected. ``joined`` names the scans that share its pool."""

    def __init__(
        self,
        scan: Scan,
        bids_dir: Path,
        out_dir: Path,
        settings: Settings,
        checkpoint_dir: Path | None,
        threads: int,
        shared_anatomy: bool,
        joined: Sequence[str] = (),
    ) -> None:
        self.scan, self.provenance = scan, _provenance(scan, bids_dir, settings)
        if joined:
            self.provenance["JoinedScans"] = list(joined)
            settings = replace(settings, selection=settings.selection.for_shared_pool())
        self.settings = settings = scaled(settings, scan.length_scale)
        self.inputnode = self.resamples = self.report = None
        if shared_anatomy:
            self.inputnode = Node(IdentityInterface(["after", "carried", "warps"]), "inputnode")
        self.dwi = init_dwi_wf(
            scan=scan,
            settings=settings.inputs,
            omp_nthreads=threads,
            compact=True,
            corrected_scan=settings.outputs.corrected_scan,
        )
        self.anatomy = init_anatomy_wf(
            scan=scan, omp_nthreads=threads, shared_anatomy=shared_anatomy
        )
        self.screen = Node(ScreenScan(accept=list(settings.inputs.accept)), "screen")
        self.projectome = init_projectome_wf(
            tracking=settings.tracking,
            selection=settings.selection,
            random_seed=settings.random_seed,
            checkpoint_dir=checkpoint_dir,
            omp_nthreads=threads,
            shared_pool=bool(joined),
        )
        self.outputs = init_outputs_wf(
            folder=out_dir / scan.folder,
            source=scan.source,
            atlases=scan.atlases,
            node_tables=scan.node_tables,
            selection=settings.selection.method,
            settings=settings.outputs,
            freesurfer_dir=scan.freesurfer.folder,
            provenance=self.provenance,
            omp_nthreads=threads,
            accept=settings.inputs.accept,
        )
        if settings.outputs.resamples:
            steps = tuple(scan.corrections.steps(settings.inputs))
            self.resamples = init_resamples_wf(
                settings=replace(settings, inputs=replace(settings.inputs, preprocess=steps)),
                atlases=scan.atlases,
                node_tables=scan.node_tables,
                omp_nthreads=threads,
                shared_pool=bool(joined),
            )
        if settings.outputs.report:
            self.report = init_report_wf(
                scan=scan, out_dir=out_dir, settings=settings, omp_nthreads=threads
            )
        self.outputnode = Node(IdentityInterface(list(chain(*_PASSED_OUT.values()))), "outputnode")

    def as_workflow(self, name: str) -> Workflow:
        """All the stages in one workflow, for a scan that is measured by itself."""
        workflow = Workflow(name)
        workflow.connect(self.links())
        self.expect_size(workflow)
        return workflow

    def links(self, joined: bool = False) -> list[Link]:
        """The connections among the stages. A ``joined`` scan's checks come by another way."""
        dwi, anatomy, projectome, outputs = self.dwi, self.anatomy, self.projectome, self.outputs
        corrected = ["corrections"] if dwi.get_node("preprocess") else []
        links: list[Link] = [
            (dwi, anatomy, handed_on("b0", "md")),
            (dwi, projectome, handed_on("dwi", "gradients", "tensor", "noise")),
            (dwi, self.screen, taken("quality", "b0", "tensor", "fa", "md", "noise")),
            (anatomy, self.screen, taken("tissue", "parcellation")),
            (self.screen, projectome, given("tissue")),
            (anatomy, projectome, handed_on("parcellation", "brain")),
            (dwi, outputs, handed_on(*_TENSOR_FIT, "quality", "b0", *corrected)),
            (anatomy, outputs, handed_on("tissue", "parcellation", "transform", "parcellations")),
            (projectome, outputs, handed_on("projectome", *_ASSESSMENT)),
        ]
        if not joined:
            links.append((anatomy, self.screen, taken("checks")))
            links.append((anatomy, outputs, handed_on("checks")))
        for stage in (dwi, anatomy, outputs):
            links.append((stage, self.outputnode, taken(*_PASSED_OUT[stage.name])))
        if self.inputnode:
            links += [
                (self.inputnode, dwi, given("after")),
                (self.inputnode, anatomy, given("after", "carried", "warps")),
            ]
        if hasattr(dwi.get_node("outputnode").inputs, "corrected_scan"):
            links.append((dwi, outputs, handed_on("corrected_scan")))
        if self.scan.edge_maps:
            links.append((anatomy, outputs, handed_on("maps")))
        if self.scan.standard_space:
            links.append((anatomy, outputs, handed_on("warps")))
        if resamples := self.resamples:
            links += [
                (dwi, resamples, handed_on(*FROM_DWI)),
                (anatomy, resamples, handed_on(*(f for f in FROM_ANATOMY if f != "tissue"))),
                (self.screen, resamples, given("tissue")),
                (resamples, outputs, handed_on("resamples")),
            ]
        if report := self.report:
            links += [
                (dwi, report, handed_on("b0", "tensor", "fa", "md", "colorfa", *corrected)),
                (anatomy, report, handed_on("brain", "tissue", "parcellations", "parcellation")),
                (projectome, report, handed_on(*_ASSESSMENT)),
                (outputs, report, handed_on("tractogram", "node_indices", "quality", "profiles")),
            ]
        return links

    def expect_size(self, workflow: Workflow) -> None:
        """Tell the nodes how large the scan is, so that they can declare their memory."""
        with suppress(ConnectomeError):  # an earlier node of the user's may have yet to write it
            size = expected_size(read_header(self.scan.dwi), self.scan.length_scale)
            for node in workflow._get_all_nodes():
                node.expect_scan(size)


def _provenance(scan: Scan, bids_dir: Path, settings: Settings) -> dict[str, Any]:
    """The sources and settings for the sidecars, without those that cannot change a result."""
    recorded = asdict(settings)
    del recorded["execution"], recorded["group"], recorded["outputs"]["resamples"]
    for name in ("participant_labels", "session_labels", "bids_filter_file"):
        del recorded["inputs"][name]
    sources = [source_uri(path, bids_dir) for path in scan.sources]
    frames = {name: each.frame for name, each in scan.edge_maps.items()}
    labels = MODEL_LABELS if scan.freesurfer.model_labelled else None
    optional = {
        "MapFrames": frames,
        "Labels": labels,
        "AtlasRoutes": scan.atlas_routes,
        "LesionMask": scan.lesion and source_uri(scan.lesion, bids_dir),
    }
    return {"Sources": sources, "Settings": recorded} | {k: v for k, v in optional.items() if v}
