"""Sorting points along a space-filling curve, so that neighbours share the CPU's cache."""

import numpy as np

_BITS = 5
KEY_COUNT = 2 ** (3 * _BITS)
_SPREAD = np.array(
    [sum((n >> bit & 1) << 3 * bit for bit in range(_BITS)) for n in range(2**_BITS)], np.uint16
)


def z_keys(fractions: np.ndarray) -> np.ndarray:
    """Compute the Z-order keys (Morton 1966) of ``(n, 3)`` points in the unit cube."""
    cells = np.nan_to_num(fractions * 2**_BITS).clip(0, 2**_BITS - 1).astype(np.intp)
    x, y, z = _SPREAD[cells.T]
    return x << 2 | y << 1 | z


def z_order(fractions: np.ndarray) -> np.ndarray:
    """Return the indices that sort ``(n, 3)`` points in the unit cube along the Z-order curve."""
    return np.argsort(z_keys(fractions), kind="stable")
