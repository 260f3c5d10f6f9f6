"""p-values from the statistics of many arrangements."""

from collections.abc import Callable
from functools import partial

import numpy as np

from connectome_wf.core.compiled import blocks, thread_stream
from connectome_wf.core.progress import report_progress
from connectome_wf.inference.distributions import critical_f, parametric_p
from connectome_wf.inference.fit import Fit, FlippedFit, PermutedFit, RedrawnFit
from connectome_wf.inference.model import LinearModel
from connectome_wf.inference.spread import spreads
from connectome_wf.inference.tfnbs import Enhancer

TIE = 1e-9
"""Results that differ by a smaller share are equal but for rounding."""

_TAIL = 0.002  # only statistics with a smaller parametric p are pooled

Scorer = Callable[[np.ndarray], np.ndarray]


def resampled_p(
    model: LinearModel,
    values: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray | None,
    count: int,
    seed: int,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Give these columns' uncorrected and family-wise p: the larger by permuting and by flipping.

    Permuting assumes that all observations vary alike, and flipping that they vary symmetrically.
    The larger p is valid if either holds. Where neither may, because the spread is seen to differ,
    a bootstrap that allows for both must agree too.
    """
    kinds: list[Callable[..., Fit]] = [PermutedFit, FlippedFit]
    stay_with_people = model.scheme == "within" and model.exchange.shuffled
    if not stay_with_people and (uneven := spreads(model, values, columns)) is not None:
        kinds.append(partial(RedrawnFit, spreads=uneven))
    found, observed = [], list[np.ndarray]()
    for done, kind in enumerate(kinds):
        report = partial(_report, f"Testing {':'.join(model.term)}", done, len(kinds))
        fit = kind(model, values, columns)
        # The bootstrap's statistic is that of the permutations.
        observed.append(observed[0] if done == 2 else fit.statistics(fit.draw(seed, 0, 1)))
        found.append(_resample(fit, observed[-1], ends, count, seed, threads, report))
        del fit  # so that only one copy of the residuals is held
    p, p_fwe = np.max(found, axis=0)
    return p, p_fwe


def scorers(ends: np.ndarray | None, tested: int, df: np.ndarray) -> tuple[Scorer, Scorer]:
    """Make what scores ``(arrangements, k)`` statistics, and what gives each row's top score."""
    if ends is not None:
        enhance = Enhancer(ends, tested, df)
        return enhance, lambda statistics: enhance(statistics).max(axis=1)
    # Columns with gaps have fewer degrees of freedom, so only their p-values can be compared.
    distinct = np.unique(df)

    def top(statistics: np.ndarray) -> np.ndarray:
        largest = np.array([np.abs(statistics[:, df == each]).max(axis=1) for each in distinct])
        return -parametric_p(largest, tested, distinct[:, None]).min(axis=0)

    return lambda statistics: -parametric_p(statistics, tested, df), top


def share_reaching(tops: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Give the share of the ``tops`` that reach each score."""
    return (len(tops) - np.searchsorted(np.sort(tops), scores - TIE * np.abs(scores))) / len(tops)


def _resample(
    fit: Fit,
    observed: np.ndarray,
    ends: np.ndarray | None,
    count: int,
    seed: int,
    threads: int,
    report: Callable[[float], None],
) -> tuple[np.ndarray, np.ndarray]:
    tested, df = fit.model.tested, fit.df
    score, top = scorers(ends, tested, df)
    bar, parametric = np.abs(observed[0]) * (1 - TIE) - TIE, parametric_p(observed[0], tested, df)
    tail, ranked = critical_f(_TAIL, tested, df) ** (0.5 if tested == 1 else 1), np.sort(parametric)

    def run(batch: tuple[int, int]) -> tuple[np.ndarray, ...]:
        statistics = fit.statistics(fit.draw(seed, *batch))
        if batch[0] == 0:
            statistics[0] = observed[0]
        sizes = np.abs(statistics)
        far = np.flatnonzero(sizes >= tail)
        chances = parametric_p(sizes.ravel()[far], tested, df[far % len(df)])
        return (sizes >= bar).sum(axis=0), ranked.searchsorted(chances * (1 - TIE)), top(statistics)

    own, pooled, tops = np.zeros(len(df)), np.zeros(len(df) + 1), []
    batches = blocks(count, fit.batch)
    for reached, ranks, found in thread_stream(run, batches, threads):
        own += reached
        pooled += np.bincount(ranks, minlength=len(pooled))
        tops.append(found)
        report(len(tops) / len(batches))
    # With p stuck at one over the count, no single edge of thousands could pass the FDR. Beyond its
    # own arrangements, a statistic is ranked among those of all the columns.
    among_all = pooled.cumsum()[ranked.searchsorted(parametric, "right") - 1].clip(1) / len(df)
    own = np.where((own == 1) & (parametric < _TAIL), np.minimum(among_all, 1), own)
    return own / count, share_reaching(np.concatenate(tops), score(observed)[0])


def _report(activity: str, done: int, parts: int, fraction: float) -> None:
    report_progress(activity, (done + fraction) / parts)
