"""The workflow that loads a scan, preprocesses it and fits its tensors."""

from itertools import product
from typing import Any

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.interfaces.diffusion import FitTensor
from connectome_wf.interfaces.dwi import LoadDwi
from connectome_wf.interfaces.preprocessing import LOADED, MergeRuns, PreprocessDwi
from connectome_wf.io.bids.index import stem_of
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.settings.inputs import InputSettings
from connectome_wf.workflows.wiring import link

_STORED = ["dwi", "tables", "mask"]
_CLEAN = ["dwi", "gradients", "b0", "mask", "quality"]
_FITTED = ["tensor", "scalar_maps", "fa", "md", "colorfa"]
_CORRECTED = ["corrections", "corrected_scan"]
DWI_PORTS = (*_CLEAN, *_FITTED, "noise", *_CORRECTED)


def init_dwi_wf(
    *,
    scan: Scan | None = None,
    settings: InputSettings | None = None,
    omp_nthreads: int = 1,
    name: str = "dwi_wf",
    compact: bool = False,
    corrected_scan: bool = False,
) -> Workflow:
    """Load, repair and preprocess a scan, and fit its tensors.

    Parameters
    ----------
    scan
        Fills in the inputs, and brings its field maps and any runs to merge. Without it, the image
        is taken to be raw, and is denoised and corrected for motion.
    settings
        For an image that is corrected already, give ``preprocess=()``.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.
    compact
        Keep only the voxels near the brain in ``dwi``, which only our interfaces then read.
    corrected_scan
        Make the output of that name.

    Inputs
    ------
    dwi
        4D diffusion image.
    tables
        A list of its ``.bval`` and ``.bvec``, or its ``.b``.
    mask
        Optional brain mask on the same grid.
    after
        Optional: any output of a node that makes the anatomy, if distortion is fitted to that.

    Outputs
    -------
    dwi, gradients, b0, mask
        The clean image, its ``.b`` table in world axes, its mean b=0 image and its mask.
    quality
        JSON that describes the protocol and what was done to the scan.
    tensor, fa, md, colorfa, noise
        The tensors, their maps, and the noise's standard deviation.
    scalar_maps
        Every scalar map of the tensors, by name.
    corrections
        Only with preprocessing: the b=0 image before and after it, and the fields that it found.
    corrected_scan
        Only with that argument, if the scan was changed: the whole image, its table and its mask.

    References
    ----------
    Veraart et al. (2016), NeuroImage 142:394. Andersson et al. (2003), NeuroImage 20:870, and
    (2016), NeuroImage 141:556. Salvador et al. (2005), Hum Brain Mapp 24:144.
    """
    inputnode = Node(IdentityInterface([*_STORED, "after"], mandatory_inputs=False), "inputnode")
    if scan:
        inputnode.inputs.trait_set(**_stored(scan))
    settings = settings or InputSettings()
    clean = load = _load_node(settings, "load", omp_nthreads)
    tensor = Node(FitTensor(), "tensor", n_procs=omp_nthreads)
    if scan and scan.deviations:
        tensor.inputs.deviations = scan.deviations

    plans = [_plan(scan, settings)]
    outputnode = Node(IdentityInterface(list(DWI_PORTS)), "outputnode")

    workflow, loads = Workflow(name), [load]
    for number, run in enumerate(scan.later_runs if scan else (), 2):
        loads.append(_load_node(settings, f"load_{number}", omp_nthreads))
        loads[-1].inputs.trait_set(**_stored(run))
        plans.append(_plan(run, settings) | {"run_name": stem_of(run.dwi)})
    for node, plan in zip(loads, plans, strict=True):
        node.inputs.before_motion = "motion" in plan["steps"]
        node.inputs.before_denoising = "denoise" in plan["steps"]
    if len(plans) > 1 or plans[0]["steps"]:
        plans[-1] |= {"compact": compact, "whole": corrected_scan}
        clean = _add_preprocessing(workflow, loads, plans, omp_nthreads)
        link(workflow, clean, outputnode, *_CORRECTED)
        if any("brain" in plan for plan in plans):
            link(workflow, inputnode, clean, "after")
    else:
        load.inputs.compact = compact
    # Denoising leaves the noise in the components that it keeps, which are those that a model
    # fits. So the level from before it is the one to weigh a fit by.
    noise = clean if "denoise" in plans[-1]["steps"] else tensor
    link(workflow, inputnode, load, *_STORED)
    link(workflow, clean, tensor, "dwi", "gradients", "mask")
    link(workflow, clean, outputnode, *_CLEAN)
    link(workflow, tensor, outputnode, *_FITTED)
    link(workflow, noise, outputnode, "noise")
    return workflow


def _stored(scan: Scan) -> dict[str, Any]:
    files = {"dwi": str(scan.dwi), "tables": [str(table) for table in scan.tables]}
    return files | ({"mask": str(scan.mask)} if scan.mask else {})


def _load_node(settings: InputSettings, name: str, threads: int) -> Node:
    interface = LoadDwi(fix_gradients=settings.fix_gradients, b0_threshold=settings.b0_threshold)
    return Node(interface, name, n_procs=threads)


def _add_preprocessing(
    workflow: Workflow, loads: list[Node], plans: list[dict[str, Any]], threads: int
) -> Node:
    """Add the node that corrects what ``loads`` give, and merges it if there are several."""
    if len(loads) == 1:
        node = Node(PreprocessDwi(**plans[0]), "preprocess", n_procs=threads)
        link(workflow, loads[0], node, *LOADED)
        return node
    for plan in plans[:-1]:  # the gain is found once, in the merged scan
        plan["steps"] = [step for step in plan["steps"] if step != "bias"]
    node = Node(MergeRuns(plans=plans), "preprocess", n_procs=threads)
    listing = Node(Merge(len(loads) * len(LOADED)), "list_runs", run_without_submitting=True)
    for position, (load, port) in enumerate(product(loads, LOADED), 1):
        workflow.connect(load, port, listing, f"in{position}")
    workflow.connect(listing, "out", node, "loaded")
    return node


def _plan(scan: Scan | None, settings: InputSettings) -> dict[str, Any]:
    if not scan:  # without a scan, there is no source for the distortion
        steps = settings.preprocessing_steps
        return {"steps": [s for s in steps if s != "distortion" or s in settings.preprocess]}
    plan = scan.corrections
    known: dict[str, Any] = {
        "steps": plan.steps(settings),
        "notes": list(plan.notes),
        "phase_axis": scan.phase_axis,
        "slice_axis": plan.slice_axis,
        "partial_fourier": plan.partial_fourier,
        "field_source": plan.field_source,
    }
    if scan.later_runs:
        known["run_name"] = stem_of(scan.dwi)
    if "distortion" in plan.steps(settings):
        known |= {"brain": scan.freesurfer.brain, "parcellation": scan.freesurfer.parcellation}
        known |= scan.lesion_inputs
    return {name: value for name, value in known.items() if value is not None}
