"""The tails of t and F, also where they are tiny."""

import numpy as np
from scipy import special

ALPHA = 0.05
"""A result is called significant if its ``p_fwe`` is below this."""

Numbers = np.ndarray | float


def tail_of_f(f: np.ndarray, tested: Numbers, df: Numbers) -> np.ndarray:
    """Give the chance of an F above ``f``, if the errors are normal."""
    return special.betainc(df / 2, tested / 2, df / (df + tested * f))


def critical_f(p: Numbers, tested: int, df: np.ndarray) -> np.ndarray:
    """Invert `tail_of_f`. Unlike SciPy's quantile of F, this holds for a tiny ``p``."""
    share = special.betaincinv(df / 2, tested / 2, p).clip(1e-200)
    return df / tested * (1 - share) / share


def parametric_p(statistics: np.ndarray, tested: int, df: np.ndarray) -> np.ndarray:
    """Give the two-sided p of t, or that of F for a term of several columns."""
    return tail_of_f(statistics**2 if tested == 1 else statistics, tested, df)
