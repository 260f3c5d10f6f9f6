"""From the projectome to the files of the derivative dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Workflow

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.interfaces.checks import CheckScan
from connectome_wf.interfaces.connectome import BuildConnectomes
from connectome_wf.interfaces.exports import ExportResults
from connectome_wf.interfaces.outputs import WriteDerivatives
from connectome_wf.interfaces.resamples import WriteUncertainty
from connectome_wf.plugins.node import Node
from connectome_wf.settings.outputs import OutputSettings
from connectome_wf.workflows.projectome import SELECTED_PORTS
from connectome_wf.workflows.wiring import link

_FITTED = ["tensor", "scalar_maps", "fa", "md", "colorfa", "noise"]
_WRITTEN = [*_FITTED, *SELECTED_PORTS, "transform", "parcellations", "corrections"]
_WRITTEN += ["corrected_scan", "warps", "destroyed"]
_EVIDENCE = ["quality", "checks", "atlas_checks", "b0", "tissue", "parcellation"]
OUTPUTS_PORTS = [*_WRITTEN, *_EVIDENCE, "maps", "resamples"]
_OUTPUTS = ["tractogram", "node_indices", "quality", "profiles"]


def init_outputs_wf(
    *,
    folder: Path,
    source: str,
    atlases: Sequence[str],
    selection: str,
    settings: OutputSettings,
    provenance: Mapping[str, Any],
    node_tables: Mapping[str, NodeTable] | None = None,
    freesurfer_dir: Path | None = None,
    omp_nthreads: int = 1,
    name: str = "outputs_wf",
    accept: Sequence[str] = (),
) -> Workflow:
    """Label the fascicles' ends, build and check the matrices, and write the results.

    Parameters
    ----------
    folder, source
        The results are named ``folder/source_*``.
    atlases, node_tables
        The atlases' names, and the nodes of those that are not FreeSurfer's.
    selection, settings
        The selection's method, for the tractogram's name; and what to write.
    provenance
        What every sidecar is to say besides.
    freesurfer_dir
        The subject whose surfaces a VTK export includes.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.
    accept
        The names of checks that may fail. If any other fails, nothing is written.

    Inputs
    ------
    projectome, summary, diagnostics, residual, fill
        From the selection.
    parcellations
        A label image for each of ``atlases``, in the DWI's world frame.
    tensor, fa, md, colorfa, noise
        From the tensor fit.
    scalar_maps
        Optional, from the tensor fit: all its scalar maps, by name.
    quality
        JSON that describes the scan as it was read.
    transform
        From the T1w to the DWI, in ITK's format.
    corrections, corrected_scan
        Optional, from ``init_dwi_wf``: the images of its preprocessing, and the scan after it.
    maps
        Optional: scalar images by name, in the DWI's world frame, to average along each edge.
    warps
        Optional, from ``init_anatomy_wf``: the fields between the T1w and standard space.
    destroyed
        Optional: the mask that a joined scan's fascicles were kept out of.
    resamples
        From ``init_resamples_wf``, if the ``settings`` ask for any.
    b0, tissue, parcellation, checks, atlas_checks
        Optional, from ``init_dwi_wf`` and ``init_anatomy_wf``: for the checks that need them.

    Outputs
    -------
    tractogram
        The labelled fascicles, in ``folder``.
    node_indices
        The node table of each atlas, in ``folder`` and beside its matrices.
    quality
        The input of that name, with the verdict of every check under ``Checks``.
    profiles
        The table of profiles along the named tracts, in ``folder``, if any tracts were sought.

    References
    ----------
    Park et al. (2004), Am J Neuroradiol 25:1318. Yeatman et al. (2012), PLoS ONE 7:e49790.
    """
    inputnode = Node(IdentityInterface(OUTPUTS_PORTS), "inputnode")
    outputnode = Node(IdentityInterface(_OUTPUTS), "outputnode")
    connectomes = Node(
        BuildConnectomes(
            atlases=list(atlases),
            node_tables=dict(node_tables or {}),
            radius_mm=settings.label_radius_mm,
        ),
        "connectomes",
        n_procs=omp_nthreads,
    )
    named = {"source": source, "provenance": dict(provenance), "atlases": list(atlases)}
    checks = Node(CheckScan(accept=list(accept)), "checks")
    write = WriteDerivatives(
        **named, folder=str(folder), selection=selection, exports=list(settings.exports)
    )
    derivatives = Node(write, "derivatives", n_procs=omp_nthreads)

    workflow = Workflow(name)
    workflow.connect(inputnode, "projectome", connectomes, "tractogram")
    link(workflow, inputnode, connectomes, "parcellations", "scalar_maps", "fa", "md", "maps")
    link(workflow, inputnode, checks, *_EVIDENCE, "tensor", "fa", "md", "noise")
    link(workflow, inputnode, checks, "summary", "parcellations")
    workflow.connect(inputnode, "projectome", checks, "tractogram")
    link(workflow, connectomes, checks, "node_indices", "end_labels")
    link(workflow, checks, derivatives, "quality")
    link(workflow, checks, outputnode, "quality")
    link(workflow, inputnode, derivatives, *_WRITTEN)
    link(workflow, connectomes, derivatives, "node_indices", "matrices", "end_labels")
    link(workflow, connectomes, derivatives, "tracts", "profiles")
    link(workflow, derivatives, outputnode, "tractogram", "profiles")
    matrices = derivatives
    if settings.resamples:
        matrices = Node(WriteUncertainty(**named), "uncertainty")
        link(workflow, inputnode, matrices, "resamples")
        link(workflow, derivatives, matrices, "node_indices")
    link(workflow, matrices, outputnode, "node_indices")
    if settings.exports:
        exports = Node(ExportResults(**named, formats=list(settings.exports)), "exports")
        if freesurfer_dir and "vtk" in settings.exports:
            exports.inputs.freesurfer_dir = freesurfer_dir
        link(workflow, inputnode, exports, "parcellations", "fa", "transform")
        link(workflow, derivatives, exports, "tractogram")
        link(workflow, matrices, exports, "node_indices")
        if settings.resamples:
            link(workflow, matrices, exports, "uncertainty")
    return workflow
