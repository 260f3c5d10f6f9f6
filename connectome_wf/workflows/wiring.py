"""Shorthand for connection lists."""


def same(*fields: str) -> list[tuple[str, str]]:
    """Connect each of these outputs to the input of the same name."""
    return [(field, field) for field in fields]


def taken(*fields: str) -> list[tuple[str, str]]:
    """Connect each of these outputs of a workflow to a node's input of the same name."""
    return [(f"outputnode.{field}", field) for field in fields]


def given(*fields: str) -> list[tuple[str, str]]:
    """Connect each of these outputs of a node to a workflow's input of the same name."""
    return [(field, f"inputnode.{field}") for field in fields]


def handed_on(*fields: str) -> list[tuple[str, str]]:
    """Connect each of these outputs of a workflow to another's input of the same name."""
    return [(f"outputnode.{field}", f"inputnode.{field}") for field in fields]
