"""A linear model of a study's scans, with one term to test."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from connectome_wf.inference.coding import Contrasts
from connectome_wf.inference.exchange import Exchange
from connectome_wf.inference.formula import Term

TOLERANCE = 1e-7
"""Below this, a singular value of design columns that are scaled to a length of one is zero."""


@dataclass(frozen=True)
class LinearModel:
    """A design matrix with one term to test. Make it with `linear_model`.

    Attributes
    ----------
    term : tuple of str
        The columns that the tested term multiplies.
    used : ndarray of bool, shape (scans,)
        The scans that are tested. The others lack a value, or cannot show a change.
    scheme : {"scans", "between", "within"}
        What is compared: single scans, the means of whole people, or each person's own scans.
    levels : dict
        For each factor, the number of scans at each level. The reference level is first.
    single_case : bool
        Whether the term sets one person against all the others.
    least_p : float
        No p-value can be smaller with so few people.
    notes : tuple of str
        What a reader of the result should know.

    The other attributes are private.
    """

    term: Term
    used: np.ndarray
    scheme: Literal["scans", "between", "within"]
    levels: dict[str, dict[str, int]]
    people: np.ndarray  # a number for the person of each used scan
    # A row for each observation, which is a person if the scheme is "between" and else a scan.
    # The tested columns are last. Within people, each person's rows sum to zero.
    matrix: np.ndarray
    tested: int  # how many columns the term has: one gives a t statistic, and more give an F
    contrasts: Contrasts
    clusters: np.ndarray  # a number for each observation; those of different ones are independent
    exchange: Exchange
    of_people: np.ndarray | None = None  # within people, each one's mean row of the design
    single_case: bool = False
    least_p: float = 0.0
    notes: tuple[str, ...] = ()

    def observations(self, values: np.ndarray) -> np.ndarray:
        """Give the rows of ``(scans, k)`` values that go with the design matrix."""
        used = values[self.used]
        return means_by(self.people, used) if self.scheme == "between" else used

    def permutations(self, seed: int, start: int, stop: int) -> np.ndarray:
        """Draw rearrangements ``(stop - start, observations)``. Number 0 leaves all in place."""
        orders = self.exchange.draw(np.random.default_rng([seed, start]), stop - start)
        if start == 0:
            orders[0] = np.arange(len(self.matrix))
        return orders

    def flips(self, seed: int, start: int, stop: int) -> np.ndarray:
        """Draw signs ``(stop - start, observations)``, one for each cluster. Number 0 has all +."""
        random = np.random.default_rng([seed, start, 1])
        signs = 2.0 * random.integers(2, size=(stop - start, self.clusters.max() + 1)) - 1
        if start == 0:
            signs[0] = 1
        return signs[:, self.clusters]


def means_by(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average the rows of each group, for groups that are numbered from 0."""
    shares = 1 / np.bincount(groups)[groups]
    return sparse.csr_array((shares, (groups, np.arange(len(groups))))) @ values


def centred(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Subtract from each row the mean row of its group."""
    return values - means_by(groups, values)[groups]
