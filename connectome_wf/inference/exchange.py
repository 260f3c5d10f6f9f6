"""Which observations may change places: multi-level block permutation (Winkler et al. 2015)."""

from dataclasses import dataclass

import numpy as np

# Heuristic: if permuting leaves more of the term in place, it costs over 15% of a t statistic.
_MOST_KEPT = 0.25


@dataclass(frozen=True)
class Exchange:
    """Each observation's unit, and the kind of that unit.

    Whole units change places with others of their kind, which are of one size. If ``shuffled``,
    the observations of a unit also change places with each other.
    """

    units: np.ndarray
    kinds: np.ndarray
    shuffled: bool

    @classmethod
    def free(cls, count: int) -> "Exchange":
        """Let any observation take any place."""
        return cls(np.arange(count), np.zeros(count, int), False)

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draw ``(count, observations)`` orders: place ``i`` gets observation ``order[i]``."""
        shape = count, len(self.units)
        keys = [random.random(shape)] if self.shuffled else []
        keys.append(random.random((count, self.units.max() + 1))[:, self.units])
        orders = np.empty(shape, np.int64)
        places = np.lexsort((self.units, self.kinds))
        orders[:, places] = np.lexsort((*keys, np.broadcast_to(self.kinds, shape)))
        return orders

    def redraw(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Draw as `draw` does, but give each place a whole unit of its kind with replacement."""
        places = np.lexsort((self.units, self.kinds))
        kinds, sizes = self.kinds[places], np.bincount(self.units)[self.units[places]]
        first, after = (kinds.searchsorted(kinds, side) for side in ("left", "right"))
        shares = random.random((count, self.units.max() + 1))[:, self.units[places]]
        units = (shares * ((after - first) // sizes)).astype(int)
        sources = np.empty((count, len(places)), np.int64)
        sources[:, places] = places[first + units * sizes + positions_in(self.units)[places]]
        return sources

    def share_kept(self, term: np.ndarray) -> float:
        """Give the share of orthonormal columns that the mean of all orders leaves in place."""
        classes = self.kinds * len(term) + (0 if self.shuffled else positions_in(self.units))
        _, classes, sizes = np.unique(classes, return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), term.shape[1]))
        np.add.at(sums, classes, term)
        return float((sums**2 / sizes[:, None]).sum() / term.shape[1])


def between_people(families: np.ndarray, term: np.ndarray) -> Exchange:
    """Exchange families of one size, unless the ``term`` goes with a family's size."""
    sizes = np.bincount(families)[families]
    whole = Exchange(families, sizes, True)
    if sizes.max() > 1 and whole.share_kept(term) <= _MOST_KEPT:
        return whole
    return Exchange.free(len(families))


def within_people(people: np.ndarray, term: np.ndarray) -> Exchange:
    """Exchange people's whole courses if the ``term`` compares those, and else their scans."""
    whole = Exchange(people, np.bincount(people)[people], False)
    return whole if whole.share_kept(term) <= _MOST_KEPT else Exchange(people, people, True)


def positions_in(groups: np.ndarray) -> np.ndarray:
    """Count how many earlier members each one's group has."""
    order = np.argsort(groups, kind="stable")
    positions = np.empty(len(groups), int)
    positions[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return positions
