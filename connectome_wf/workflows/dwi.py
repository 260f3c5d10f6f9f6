"""The workflow that loads a scan, preprocesses it and fits its tensors."""

from collections.abc import Sequence
from typing import Any

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.diffusion import FitTensor
from connectome_wf.interfaces.dwi import LoadDwi
from connectome_wf.interfaces.preprocessing import JOINED, PreprocessDwi
from connectome_wf.io.bids.index import stem_of
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.settings.inputs import InputSettings
from connectome_wf.workflows.wiring import same

_STORED = ["dwi", "tables", "mask"]
_LOADED = ["dwi", "gradients", "b0", "mask", "quality"]
_FITTED = ["tensor", "scalar_maps", "fa", "md", "colorfa"]


def init_dwi_wf(
    *,
    scan: Scan | None = None,
    settings: InputSettings | None = None,
    omp_nthreads: int = 1,
    name: str = "dwi_wf",
    compact: bool = False,
    corrected_scan: bool = False,
) -> Workflow:
    """Load, repair and preprocess a scan, and fit its tensors. ``scan`` fills in the inputs.

    Without a ``scan``, the image is taken to be raw, and is denoised and corrected for motion.
    For one that is corrected already, give ``settings`` with ``preprocess=()``.

    With ``compact``, the output ``dwi`` holds only the voxels near the brain, in a file that
    only this package's interfaces read.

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
    """
    inputnode = Node(IdentityInterface([*_STORED, "after"], mandatory_inputs=False), "inputnode")
    if scan:
        inputnode.inputs.trait_set(**_stored(scan))
    settings = settings or InputSettings()
    clean = load = _load_node(settings, "load", omp_nthreads)
    tensor = Node(FitTensor(), "tensor", n_procs=omp_nthreads)
    if scan and scan.deviations:
        tensor.inputs.deviations = scan.deviations

    runs = [scan, *scan.later_runs] if scan else [scan]
    changed = len(runs) > 1 or bool(_plan(scan, settings)["steps"])
    corrected = ["corrections", *["corrected_scan"] * corrected_scan] if changed else []
    outputnode = Node(IdentityInterface([*_LOADED, *_FITTED, "noise", *corrected]), "outputnode")

    workflow = Workflow(name)
    if corrected:
        clean = _add_preprocessing(workflow, inputnode, load, runs, settings, omp_nthreads)
        clean.inputs.whole = "corrected_scan" in corrected
        workflow.connect([(clean, outputnode, same(*corrected))])
    clean.inputs.compact = compact
    # Denoising leaves the noise in the components that it keeps, which are those that a model
    # fits. So the level from before it is the one to weigh a fit by.
    noise = clean if clean is not load and "denoise" in clean.inputs.steps else tensor
    workflow.connect(
        [
            (inputnode, load, same(*_STORED)),
            (clean, tensor, same("dwi", "gradients", "mask")),
            (clean, outputnode, same(*_LOADED)),
            (tensor, outputnode, same(*_FITTED)),
            (noise, outputnode, same("noise")),
        ]
    )
    return workflow


def _stored(scan: Scan) -> dict[str, Any]:
    files = {"dwi": str(scan.dwi), "tables": [str(table) for table in scan.tables]}
    return files | ({"mask": str(scan.mask)} if scan.mask else {})


def _load_node(settings: InputSettings, name: str, threads: int) -> Node:
    interface = LoadDwi(fix_gradients=settings.fix_gradients, b0_threshold=settings.b0_threshold)
    return Node(interface, name, n_procs=threads)


def _add_preprocessing(
    workflow: Workflow,
    inputnode: Node,
    load: Node,
    runs: Sequence[Scan | None],
    settings: InputSettings,
    threads: int,
) -> Node:
    """Add a node for each run, which appends it to the runs before. Returns the last node."""
    earlier = None
    for number, run in enumerate(runs, 1):
        suffix = f"_{number}" if earlier else ""
        node = Node(PreprocessDwi(**_plan(run, settings)), f"preprocess{suffix}", n_procs=threads)
        if run and len(runs) > 1:
            node.inputs.run_name = stem_of(run.dwi)
        if run and earlier:
            load = _load_node(settings, f"load{suffix}", threads)
            load.inputs.trait_set(**_stored(run))
            earlier.inputs.steps = [step for step in earlier.inputs.steps if step != "bias"]
            workflow.connect([(earlier, node, [(field, f"earlier_{field}") for field in JOINED])])
        load.inputs.before_motion = "motion" in node.inputs.steps
        load.inputs.before_denoising = "denoise" in node.inputs.steps
        if node.inputs.brain:
            workflow.connect([(inputnode, node, same("after"))])
        workflow.connect([(load, node, same("dwi", "gradients", "mask", "quality"))])
        earlier = node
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
    if "distortion" in plan.steps(settings):
        known |= {"brain": scan.freesurfer.brain, "parcellation": scan.freesurfer.parcellation}
        known |= scan.lesion_inputs
    return {name: value for name, value in known.items() if value is not None}
