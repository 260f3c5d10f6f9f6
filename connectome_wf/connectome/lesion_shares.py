"""The share of each edge, region and tract that a lesion would cut, and its mean over scans."""

import numpy as np

from connectome_wf.connectome.labels import NO_NODE
from connectome_wf.connectome.matrices import edge_sums


def edge_shares(
    ends: np.ndarray, touched: np.ndarray, weights: np.ndarray, node_count: int
) -> np.ndarray:
    """Compute the touched share of each edge's weight; NaN for an edge that is not there."""
    lost = edge_sums(ends[touched], node_count, weights[touched])
    return _over(lost, edge_sums(ends, node_count, weights))


def region_shares(
    ends: np.ndarray, touched: np.ndarray, weights: np.ndarray, node_count: int
) -> np.ndarray:
    """Compute the touched share of the weight that ends in each node. Two ends count once."""
    first, second = ends.T
    nodes = np.append(first, np.where(second == first, NO_NODE, second))
    known = nodes != NO_NODE
    touched, weights = (np.tile(each, 2)[known] for each in (touched, weights))
    return group_shares(nodes[known], touched, weights, node_count)


def group_shares(
    codes: np.ndarray, touched: np.ndarray, weights: np.ndarray, code_count: int
) -> np.ndarray:
    """Compute the touched share of each code's weight, such as a tract's; NaN if it has none."""
    return _over(*(np.bincount(codes, x, code_count) for x in (weights * touched, weights)))


class Spread:
    """The mean and the standard deviation of arrays that come one at a time. NaN is left out."""

    def __init__(self) -> None:
        self._sums = np.zeros(())

    def add(self, values: np.ndarray) -> None:
        known = np.nan_to_num(values)
        self._sums = self._sums + np.stack([~np.isnan(values), known, known**2])

    @property
    def count(self) -> np.ndarray:
        return self._sums[0]

    @property
    def mean(self) -> np.ndarray:
        return _over(self._sums[1], self.count)

    @property
    def sd(self) -> np.ndarray:
        """NaN where there are under two values."""
        squares = np.maximum(self._sums[2] - self._sums[1] * self.mean, 0)
        return np.sqrt(_over(squares, self.count - 1))


def _over(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
