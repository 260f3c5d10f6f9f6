"""From FreeSurfer's volumes to labels and tissue classes in the DWI's world frame."""

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.anatomy import PlaceAnatomy
from connectome_wf.interfaces.atlases import CarryAtlases
from connectome_wf.interfaces.placement import PlaceAtlases, PlaceMaps
from connectome_wf.io.bids.cortex import surface_files
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.workflows.wiring import link

SHARED_PORTS = ("after", "carried", "warps")
ANATOMY_PORTS = ("transform", "brain", "parcellation", "tissue", "lesion", "checks")
ATLAS_PORTS = ("parcellations", "atlas_checks", "maps", "warps")


def init_anatomy_wf(
    *,
    scan: Scan | None = None,
    omp_nthreads: int = 1,
    name: str = "anatomy_wf",
    shared_anatomy: bool = False,
) -> Workflow:
    """Register the anatomy to a scan rigidly, and place the atlases and maps with it.

    Parameters
    ----------
    scan
        Fills in ``brain``, ``parcellation`` and ``parcellations``, and brings its lesion, maps and
        standard atlases.
    omp_nthreads, name
        The most threads for one node, and the workflow's name.
    shared_anatomy
        Take the inputs ``carried`` and ``warps``, and do not make them here.

    Inputs
    ------
    b0
        The mean b=0 image.
    brain, parcellation
        FreeSurfer's ``brain.mgz`` and ``aparc+aseg.mgz``.
    parcellations
        A list of label images in the T1w's world frame, one per atlas.
    after
        Optional: any output of a node that makes those files, and so must run first.
    carried, warps
        With ``shared_anatomy``: the standard atlases in the T1w's frame, and any warps to MNI152.

    Outputs
    -------
    transform
        From the T1w to the DWI, in ITK's format.
    brain, parcellation, tissue, parcellations
        The inputs, the tissue classes and every atlas, at their own resolution in the DWI's frame.
    lesion, maps, warps
        If the scan has them: its mask and edge maps in that frame, and ITK's fields to MNI152.
    checks, atlas_checks
        The verdicts on the anatomy and on the atlases, for ``init_outputs_wf``.

    References
    ----------
    Mattes et al. (2003), IEEE Trans Med Imaging 22:120. Avants et al. (2008), Med Image Anal 12:26.
    """
    inputnode = anatomy_inputnode(scan, "b0")
    outputnode = Node(IdentityInterface([*ANATOMY_PORTS, *ATLAS_PORTS]), "outputnode")
    register = Node(PlaceAnatomy(), "register", n_procs=omp_nthreads)
    workflow = Workflow(name)
    link(workflow, inputnode, register, "b0", "after", "brain", "parcellation")
    link(workflow, register, outputnode, *ANATOMY_PORTS)
    if scan:
        register.inputs.remedy = scan.corrections.remedy
        register.inputs.checks = [check.as_json() for check in scan.checks]
        register.inputs.trait_set(**scan.lesion_inputs)
    carry = inputnode
    if scan and (scan.standard_atlases or scan.standard_space) and not shared_anatomy:
        carry = carry_atlases_node(scan, omp_nthreads)
        link(workflow, inputnode, carry, "brain", "parcellation", "after")
    add_atlases(workflow, scan, inputnode, carry, register, outputnode)
    return workflow


def anatomy_inputnode(scan: Scan | None, *more: str) -> Node:
    """Make an ``inputnode`` for the anatomy's files, and fill in those of any scan."""
    fields = ["brain", "parcellation", "parcellations", *SHARED_PORTS, *more]
    inputnode = Node(IdentityInterface(fields), "inputnode")
    if scan:
        inputnode.inputs.brain = str(scan.freesurfer.brain)
        inputnode.inputs.parcellation = str(scan.freesurfer.parcellation)
        inputnode.inputs.parcellations = [str(path) for path in scan.parcellations.values()]
    return inputnode


def add_atlases(
    workflow: Workflow, scan: Scan | None, inputnode: Node, carry: Node, placed: Node, target: Node
) -> None:
    """Give ``target`` the ``ATLAS_PORTS``, from a node ``placed`` with the ``ANATOMY_PORTS``."""
    atlases = Node(PlaceAtlases(), "place_atlases")
    workflow.connect(inputnode, "brain", atlases, "t1w_brain")
    workflow.connect(inputnode, "parcellation", atlases, "t1w_parcellation")
    link(workflow, inputnode, atlases, "parcellations")
    link(workflow, placed, atlases, "transform", "parcellation", "tissue", "lesion")
    link(workflow, carry, atlases, "carried")
    link(workflow, carry, target, "warps")
    link(workflow, atlases, target, "parcellations", "atlas_checks")
    if scan:
        atlases.inputs.atlases = list(scan.atlases)
        atlases.inputs.node_tables = [scan.node_tables[atlas] for atlas in scan.parcellations]
        atlases.inputs.custom = [str(scan.parcellations[atlas]) for atlas in scan.custom_atlases]
    if scan and scan.edge_maps:
        maps = Node(PlaceMaps(edge_maps=dict(scan.edge_maps)), "place_maps")
        link(workflow, placed, maps, "transform", "brain", "tissue")
        link(workflow, maps, target, "maps")


def carry_atlases_node(scan: Scan, threads: int) -> Node:
    """Make the node that carries a scan's standard atlases to its subject, and any warps."""
    subject = scan.freesurfer
    interface = CarryAtlases(
        atlases=dict(scan.standard_atlases),
        brain=str(subject.brain),
        parcellation=str(subject.parcellation),
        freesurfer_dir=subject.folder,
        surfaces=[path for side in "LR" for path in surface_files(subject, side)],
    )
    interface.inputs.trait_set(**scan.lesion_inputs)
    if scan.standard_space:
        interface.inputs.standard_space = scan.standard_space
    return Node(interface, "carry_atlases", n_procs=threads)
