"""From a scan of a heart to its fibres."""

from pathlib import Path

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.cardiac import RESULTS, LoadHeart, TrackHeart
from connectome_wf.plugins.node import Node
from connectome_wf.settings.cardiac import CardiacSettings
from connectome_wf.workflows.wiring import link

_INPUTS = ["image", "tables", "tensor_order", "tensor_axes", "mask", "intensity_range"]


def init_cardiac_wf(
    *,
    settings: CardiacSettings | None = None,
    out_dir: Path | None = None,
    random_seed: int = 0,
    omp_nthreads: int = 1,
    name: str = "cardiac_wf",
) -> Workflow:
    """Find the fibres of a heart's muscle, by graph tractography.

    Parameters
    ----------
    settings, random_seed
        The method's settings, and its seed.
    out_dir
        Where the results go; by default, into the last node's folder.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.

    Inputs
    ------
    image
        A diffusion scan or a tensor image.
    tables
        For a scan, a list of its ``.bval`` and ``.bvec``, or its ``.b``.
    tensor_order, tensor_axes
        For a tensor image, its components and optionally their axes.
    mask, intensity_range
        Optionally the muscle, or the b=0 intensities by which to find it.

    Outputs
    -------
    fibres, helix_angle, muscle, picture, measures
        The files of ``connectome-wf cardiac``.

    References
    ----------
    Frindel et al. (2010), Magn Reson Med 64:1215.
    """
    inputnode = Node(IdentityInterface(_INPUTS, mandatory_inputs=False), "inputnode")
    outputnode = Node(IdentityInterface(list(RESULTS)), "outputnode")
    load = Node(LoadHeart(), "load", n_procs=omp_nthreads)
    track = Node(
        TrackHeart(settings=settings or CardiacSettings(), random_seed=random_seed), "track"
    )
    if out_dir:
        track.inputs.out_dir = Path(out_dir).absolute()

    workflow = Workflow(name)
    link(workflow, inputnode, load, *_INPUTS)
    link(workflow, load, track, "tensor", "mask")
    link(workflow, track, outputnode, *RESULTS)
    return workflow
