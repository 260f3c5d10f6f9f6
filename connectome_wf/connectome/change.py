"""The change of a connectome between two scans of one person."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from connectome_wf.connectome.matrices import Connectome

_MEDIAN_Z = NormalDist().inv_cdf(0.75)
_JUDGED_WEIGHT, _FEWEST_JUDGED = 0.9, 10
# Of 1, 1.5 and 2, this held for edges of every size, in a simulated and in a real pair.
_EXCESS_POWER = 1.5


@dataclass(frozen=True)
class Change:
    """The later scan's weights less the earlier one's, and the ``sd`` of that if both have one."""

    earlier: Connectome
    difference: np.ndarray
    sd: np.ndarray | None

    @classmethod
    def between(cls, earlier: Connectome, later: Connectome) -> "Change":
        before, after = (each.matrices[later.weight_measure] for each in (earlier, later))
        sds = [each.uncertainty["sd"] for each in (earlier, later) if "sd" in each.uncertainty]
        sd = calibrated_sd(before, after, np.hypot(*sds)) if len(sds) == 2 else None
        return cls(earlier, after - before, sd)

    @property
    def before(self) -> np.ndarray:
        """The earlier scan's weights."""
        return self.earlier.matrices[self.earlier.weight_measure]


def heaviest_edges(weights: np.ndarray, share: float) -> np.ndarray:
    """Mask a matrix's heaviest edges off its diagonal, which hold this share of them all."""
    ranked = np.sort(weights[np.triu_indices(len(weights), 1)])
    least = ranked[np.searchsorted(ranked.cumsum(), (1 - share) * ranked.sum())]
    return (weights >= least) & (weights > 0) & ~np.eye(len(weights), dtype=bool)


def calibrated_sd(before: np.ndarray, after: np.ndarray, noise_sd: np.ndarray) -> np.ndarray:
    """Widen the sd of ``after - before`` until it explains the median edge's change.

    Resamples share the head's pose, distortion and registration, and two scans do not. What these
    add shows in the bulk of the edges, which have not changed (an empirical null; Efron 2004).
    """
    size = (before + after) / 2
    judged = np.triu(heaviest_edges(size, _JUDGED_WEIGHT)) & (before > 0)
    if judged.sum() < _FEWEST_JUDGED:
        return noise_sd
    before, after = before[judged], after[judged]
    own_change = after - np.median(after / before) * before  # a change of all edges is no error
    unexplained = (own_change / _MEDIAN_Z) ** 2 - noise_sd[judged] ** 2
    excess = max(0.0, float(np.median(unexplained / size[judged] ** _EXCESS_POWER)))
    return np.asarray(np.sqrt(noise_sd**2 + excess * size**_EXCESS_POWER))
