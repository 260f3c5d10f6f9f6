"""Which properties of the scans go with the tested term."""

from collections.abc import Mapping

import numpy as np

from connectome_wf.inference.distributions import ALPHA
from connectome_wf.inference.estimates import estimate
from connectome_wf.inference.model import LinearModel


def confounds(model: LinearModel, properties: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Find the properties on which the term has an effect, and put each effect in words.

    What the model's other terms explain does not count. The p-values are ordinary ones, and not
    corrected, so that even a tiny study is told if its groups do not overlap.
    """
    names = list(properties)
    found = estimate(model, np.array([*properties.values()], float).reshape(-1, len(model.used)).T)
    labels = model.contrasts.labels
    return {
        names[found.columns[row]]: f"{labels[found.contrast[row]]}: {found.effect[row]:+.3g}"
        for row in np.flatnonzero(found.p_ordinary < ALPHA)
    }
