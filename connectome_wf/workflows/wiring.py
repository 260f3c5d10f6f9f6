"""Connecting ports of the same name."""

from nipype import Node, Workflow


def link(workflow: Workflow, source: Node | Workflow, target: Node | Workflow, *ports: str) -> None:
    """Connect each of these outputs of ``source`` to the input of the same name of ``target``.

    The ports of a workflow are those of its ``outputnode`` and its ``inputnode``.
    """
    out = "outputnode." if isinstance(source, Workflow) else ""
    into = "inputnode." if isinstance(target, Workflow) else ""
    workflow.connect([(source, target, [(out + port, into + port) for port in ports])])
