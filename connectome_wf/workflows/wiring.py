"""Shorthand for connection lists."""


def same(*fields: str) -> list[tuple[str, str]]:
    """Connect each of these outputs to the input of the same name."""
    return [(field, field) for field in fields]
