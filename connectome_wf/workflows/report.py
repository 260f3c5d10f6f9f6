"""From a scan's results to its part of the report."""

from dataclasses import replace
from pathlib import Path

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.report import IMAGES, DrawScan
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.report.subject import figures_folder
from connectome_wf.settings import Settings
from connectome_wf.workflows.wiring import link

REPORT_PORTS = [
    *IMAGES,
    *("quality", "parcellations", "summary", "diagnostics", "residual", "fill"),
    *("tractogram", "node_indices", "parcellation", "corrections", "profiles"),
]


def init_report_wf(
    *, scan: Scan, out_dir: Path, settings: Settings, name: str = "report_wf", omp_nthreads: int = 1
) -> Workflow:
    """Draw one scan's checks and figures. The command joins the parts into ``sub-X.html``.

    Parameters
    ----------
    scan, out_dir, settings
        The scan, the derivative dataset, and the settings that the methods paragraph describes.
    name, omp_nthreads
        The workflow's name, and the most threads for one node.

    Inputs
    ------
    b0, tensor, fa, md, colorfa, corrections
        From ``init_dwi_wf``. The last is optional.
    brain, tissue, parcellations, parcellation
        From ``init_anatomy_wf``. The last is optional.
    summary, diagnostics, residual, fill
        From ``init_projectome_wf``.
    tractogram, node_indices, quality, profiles
        From ``init_outputs_wf``. The last is optional.

    Outputs
    -------
    part
        The checks and figures, in ``out_dir/sub-X/figures``.
    """
    inputnode = Node(IdentityInterface(REPORT_PORTS), "inputnode")
    outputnode = Node(IdentityInterface(["part"]), "outputnode")
    defaults = Settings()
    report = Node(
        DrawScan(
            folder=str(figures_folder(out_dir, scan.subject)),
            source=scan.source,
            atlases=list(scan.atlases),
            atlas_origins=scan.atlas_origins,
            # Neither where the work runs nor which other scans are chosen changes the figures.
            settings=replace(settings, inputs=defaults.inputs, execution=defaults.execution),
        ),
        "report",
        n_procs=omp_nthreads,
    )
    workflow = Workflow(name)
    link(workflow, inputnode, report, *REPORT_PORTS)
    link(workflow, report, outputnode, "part")
    return workflow
