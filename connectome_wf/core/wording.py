"""Formatting lists for messages."""

from collections.abc import Collection

_MAX_SHOWN = 20


def abridged(items: Collection[object], most: int = _MAX_SHOWN) -> str:
    """Join the first items with commas, and say how many follow."""
    shown = ", ".join(map(str, list(items)[:most]))
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def name_volumes(indices: Collection[int]) -> str:
    """Name volumes in a message, as in ``volumes 3, 7 (counted from 0)``."""
    return f"volume{'s' * (len(indices) > 1)} {abridged(indices)} (counted from 0)"
