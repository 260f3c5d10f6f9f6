"""The workflow that joins the candidates of a person's scans."""

from collections.abc import Sequence

from nipype import IdentityInterface, Merge, Workflow

from connectome_wf.interfaces.sessions import JoinCandidates
from connectome_wf.plugins.node import Node
from connectome_wf.workflows.wiring import link

_LISTS = {"candidates": "candidates", "transform": "transforms", "anisotropy": "anisotropies"}
POOLED_PORTS = tuple(_LISTS)


def init_pool_wf(*, joined: Sequence[str], name: str = "pool_wf") -> Workflow:
    """Move the candidates of a person's scans into the T1w's frame, as one pool.

    Parameters
    ----------
    joined
        The ``source`` of each scan, in the order of their taking.
    name
        The workflow's name.

    Inputs
    ------
    candidates_1, transform_1, anisotropy_1
        From the first scan's ``init_candidates_wf``; and likewise with 2 for the second, and so on.

    Outputs
    -------
    candidates, transforms, anisotropies
        The pool, and the other inputs as lists, for each scan's ``init_results_wf``.
    """
    numbers = range(1, len(joined) + 1)
    inputnode = Node(IdentityInterface([f"{p}_{n}" for p in _LISTS for n in numbers]), "inputnode")
    outputnode = Node(IdentityInterface(list(_LISTS.values())), "outputnode")
    join = Node(JoinCandidates(sources=list(joined)), "join")
    workflow = Workflow(name)
    link(workflow, join, outputnode, "candidates")
    for port, plural in _LISTS.items():
        merge = Merge(len(joined), no_flatten=True)
        listing = Node(merge, f"list_{plural}", run_without_submitting=True)
        workflow.connect([(inputnode, listing, [(f"{port}_{n}", f"in{n}") for n in numbers])])
        if port != "anisotropy":
            workflow.connect(listing, "out", join, plural)
        if port != "candidates":
            workflow.connect(listing, "out", outputnode, plural)
    return workflow
