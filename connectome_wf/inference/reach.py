"""The least p-value that a design can give."""

import math

import numpy as np

from connectome_wf.inference.distributions import ALPHA
from connectome_wf.inference.model import LinearModel
from connectome_wf.inference.resampling import resampled_p

_EFFECT = 10  # in standard deviations of the noise
_TRIALS = 15


def least_p(model: LinearModel) -> float:
    """Bound p by the number of arrangements, and by a trial with an overwhelming effect.

    The trial also covers what is hard to count, such as three patients among many controls: only
    their own signs matter, and a quarter of all flips leave those alike.
    """
    if model.single_case:
        return 1 / len(model.matrix)
    term = model.matrix[:, -model.tested :]
    least = 2 * 0.5 ** (int(model.clusters.max()) + 1)
    if model.scheme != "within":
        _, counts = np.unique(term.round(9), axis=0, return_counts=True)
        ways = math.lgamma(len(term) + 1) - sum(math.lgamma(count + 1) for count in counts)
        # Two groups of one size give the same statistic when they swap.
        least = max(least, math.exp(-ways) * (1 + (len(counts) == 2 and counts[0] == counts[1])))

    effect = term @ np.arange(1, model.tested + 1)
    observed = np.random.default_rng(0).normal(size=(len(term), _TRIALS))
    observed += (_EFFECT * effect / np.ptp(effect))[:, None]
    values = np.zeros((len(model.used), _TRIALS))
    values[model.used] = observed[model.people] if model.scheme == "between" else observed
    for count, enough in [(150, ALPHA / 3), (4000, ALPHA)]:
        p = float(np.median(resampled_p(model, values, np.arange(_TRIALS), None, count, 0, 1)[0]))
        if p < enough or least >= ALPHA:
            return least
    return p
