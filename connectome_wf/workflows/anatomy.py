"""From FreeSurfer's volumes to labels and tissue classes in the DWI's world frame."""

from nipype import IdentityInterface, Workflow

from connectome_wf.interfaces.anatomy import PlaceAnatomy
from connectome_wf.interfaces.atlases import CarryAtlases, PlaceAtlases, PlaceMaps
from connectome_wf.io.bids.cortex import surface_files
from connectome_wf.io.bids.scan import Scan
from connectome_wf.plugins.node import Node
from connectome_wf.workflows.wiring import same

_IMAGES = ["brain", "parcellation", "parcellations"]


def init_anatomy_wf(
    *,
    scan: Scan | None = None,
    omp_nthreads: int = 1,
    name: str = "anatomy_wf",
    shared_anatomy: bool = False,
) -> Workflow:
    """Register the anatomy to a scan. With ``scan``, every input but ``b0`` is filled in from it.

    Inputs
    ------
    b0
        The mean b=0 image.
    md
        Only if the ``scan`` has a lesion: the mean diffusivity, which shows any cavity in it.
    brain, parcellation
        FreeSurfer's ``brain.mgz`` and ``aparc+aseg.mgz``.
    parcellations
        A list of label images in the T1w's world frame, one per atlas.
    after
        Optional: any output of a node that makes those files, and so must run first.
    carried
        Only with ``shared_anatomy``: the ``scan``'s standard atlases in the T1w's frame, by name.
    warps
        Likewise: its warps to standard space.

    Outputs
    -------
    transform
        From the T1w to the DWI, in ITK's format.
    brain, parcellation, parcellations, tissue
        The inputs and the tissue classes, at their own resolution in the DWI's world frame.
        The ``scan``'s standard atlases are carried to it, and are among the ``parcellations``.
    checks
        The verdicts on the anatomy and its fit, for ``init_outputs_wf``.
    maps
        Only if the ``scan`` has edge maps: those by name, in the DWI's world frame.
    warps
        Only if it has a standard space: ITK's fields, on the T1w's grid and on the template's.
    """
    inputnode = Node(
        IdentityInterface(
            ["b0", "md", "after", "carried", "warps", *_IMAGES], mandatory_inputs=False
        ),
        "inputnode",
    )
    made = ["transform", "tissue", "checks", *_IMAGES, *["maps"] * bool(scan and scan.edge_maps)]
    made += ["warps"] * bool(scan and scan.standard_space)
    outputnode = Node(IdentityInterface(made), "outputnode")
    register = Node(PlaceAnatomy(), "register", n_procs=omp_nthreads)
    if scan:
        inputnode.inputs.brain = str(scan.freesurfer.brain)
        inputnode.inputs.parcellation = str(scan.freesurfer.parcellation)
        inputnode.inputs.parcellations = [str(path) for path in scan.parcellations.values()]
        register.inputs.node_tables = [scan.node_tables[atlas] for atlas in scan.parcellations]
        register.inputs.custom = [str(scan.parcellations[atlas]) for atlas in scan.custom_atlases]
        register.inputs.remedy = scan.corrections.remedy
        register.inputs.checks = [check.as_json() for check in scan.checks]
        register.inputs.trait_set(**scan.lesion_inputs)

    workflow = Workflow(name)
    workflow.connect(
        [
            (inputnode, register, same("b0", "after", *_IMAGES)),
            (register, outputnode, same("transform", "tissue", "checks", "brain", "parcellation")),
        ]
    )
    if scan and scan.lesion:
        workflow.connect(inputnode, "md", register, "md")
    labels, carry = register, inputnode
    if scan and (scan.standard_atlases or scan.standard_space) and not shared_anatomy:
        carry = carry_atlases_node(scan, omp_nthreads)
        workflow.connect([(inputnode, carry, same("brain", "parcellation", "after"))])
    if scan and scan.standard_space:
        workflow.connect(carry, "warps", outputnode, "warps")
    if scan and scan.standard_atlases:
        labels = Node(PlaceAtlases(atlases=list(scan.atlases)), "place_atlases")
        workflow.connect(carry, "carried", labels, "carried")
        workflow.connect([(register, labels, same("transform", "parcellations"))])
    workflow.connect([(labels, outputnode, same("parcellations"))])
    if scan and scan.edge_maps:
        maps = Node(PlaceMaps(edge_maps=dict(scan.edge_maps)), "place_maps")
        workflow.connect([(register, maps, same("transform", "brain", "tissue"))])
        workflow.connect(maps, "maps", outputnode, "maps")
    return workflow


def carry_atlases_node(scan: Scan, threads: int) -> Node:
    """The node that carries a scan's standard atlases to its subject, and makes its warps."""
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
