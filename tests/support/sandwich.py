"""A coefficient's t test with the ordinary and the sandwich error, from statsmodels' fit."""

import numpy as np
from scipy import stats


def cautious_t_test(fitted, name, tested=1):
    """Give the effect, the wider interval's ends, and t, df and p of the less significant test.

    Bell and McCaffrey's degrees of freedom come from the eigenvalues, as their paper has it.
    """
    design, column = fitted.model.exog, list(fitted.params.index).index(name)
    free = np.eye(len(design)) - design @ np.linalg.pinv(design)
    weights = np.linalg.pinv(design)[column] / np.sqrt(np.diag(free))
    values = np.linalg.eigvalsh(weights[:, None] * free * weights)
    errors = np.array([fitted.bse[name], fitted.HC2_se[name]])
    df, effect = (
        np.array([fitted.df_resid, values.sum() ** 2 / (values**2).sum()]),
        fitted.params[name],
    )
    margin = max(errors * np.sqrt(tested * stats.f.ppf(0.95, tested, df)))
    p = 2 * stats.t.sf(abs(effect) / errors, df)
    worse = p.argmax()
    return effect, effect - margin, effect + margin, effect / errors[worse], df[worse], p[worse]
