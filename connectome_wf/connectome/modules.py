"""The modules of a weighted graph, by Newman's (2006) spectral method.

Unlike Louvain's method it draws no random numbers, so a scan has one modularity.
"""

import numpy as np
from scipy import linalg

from connectome_wf.core.compiled import kernel

_LEAST_GAIN = 1e-12


def modularity(weights: np.ndarray, modules: np.ndarray) -> float:
    """Compute the share of the weight within modules, less the share that chance would give."""
    if not weights.any():
        return np.nan
    return float(_excess(weights)[np.equal.outer(modules, modules)].sum())


def find_modules(weights: np.ndarray) -> np.ndarray:
    """Split the graph into modules from 1 while that gains; a node without edges gets 0."""
    modules = weights.any(axis=0).astype(int)
    if not weights.any():
        return modules
    excess, pending = _excess(weights), [np.flatnonzero(modules)]
    while pending:
        members = pending.pop()
        within = excess[np.ix_(members, members)]
        within -= np.diag(within.sum(axis=0))
        leading = linalg.eigh(within, subset_by_index=[len(members) - 1] * 2)[1][:, 0]
        sides = np.where(leading < 0, -1.0, 1.0)
        if sides @ within @ sides > _LEAST_GAIN:
            second = _refined(within, sides) < 0
            modules[members[second]] = modules.max() + 1
            pending += [members[second], members[~second]]
    return _settled(excess, modules)


def _settled(excess: np.ndarray, modules: np.ndarray) -> np.ndarray:
    """Move single nodes between any two modules while that gains, which no later split can do."""
    excess, nodes = excess - np.diag(excess.diagonal()), np.arange(len(modules))
    pulls = excess @ np.eye(modules.max() + 1)[modules]
    pulls[modules > 0, 0] = -np.inf
    while (gains := pulls - pulls[nodes, modules, None]).max() > _LEAST_GAIN:
        node, module = np.unravel_index(gains.argmax(), gains.shape)
        pulls[:, modules[node]] -= excess[node]
        pulls[:, module] += excess[node]
        modules[node] = module
    return modules


def _excess(weights: np.ndarray) -> np.ndarray:
    shares = weights / weights.sum()
    return shares - np.outer(shares.sum(axis=0), shares.sum(axis=0))


@kernel
def _refined(excess: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Move each node across once, always the one that gains most, and keep the best split seen."""
    size = len(sides)
    sides, best, moved = sides.copy(), sides.copy(), np.zeros(size, np.bool_)
    pulls = (excess * sides).sum(axis=1)
    gained = most = 0.0
    for _ in range(size):
        chosen, gain = 0, -np.inf
        for node in range(size):
            own = excess[node, node] - sides[node] * pulls[node]
            if not moved[node] and own > gain:
                chosen, gain = node, own
        sides[chosen], moved[chosen] = -sides[chosen], True
        for node in range(size):
            pulls[node] += 2 * sides[chosen] * excess[chosen, node]
        gained += gain
        if gained > most + _LEAST_GAIN:
            most, best = gained, sides.copy()
    return best
