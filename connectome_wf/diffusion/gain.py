"""A scanner's gain that drifts through a series (Vos et al. 2017), or steps where runs were joined.

The brain's mean log signal depends on the b-value and, as a quadratic, on the direction. What it
does besides, in the order of the volumes, is the gain's.
"""

from dataclasses import dataclass

import numpy as np

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.series import Series
from connectome_wf.diffusion.dropout import Dropout
from connectome_wf.diffusion.prediction import predictor, volume_groups

LEAST_CHANGE = 0.025
"""Heuristic: a smaller change over the whole series is left alone."""
LEAST_OUTLIER = 0.15  # heuristic: how much too bright or dark a volume must be to be reported

_VOXELS = 20_000
_SHORTEST_RUNS = (3, 2)  # the first, of which one volume is a baseline, and the last
_MOST_TERMS = 8
_COST_OF_A_TERM = 16.0  # heuristic, in twice the log likelihood: four standard errors
_LEAST_SCATTER = 0.004  # heuristic: what motion and crossing fibres leave in any real scan


@dataclass(frozen=True)
class Gains:
    """Each volume's ``factors`` (K,) over the first's, and the volumes at which ``steps`` begin.

    ``outliers`` are single volumes that are far too bright or dark. The change is not ``uniform``
    if fast and slow tissue differ in it, as they do for another b-value or echo time.
    """

    factors: np.ndarray
    steps: tuple[int, ...]
    outliers: tuple[int, ...]
    uniform: bool

    @property
    def change(self) -> float:
        """By how much the brightest part of the series exceeds the darkest."""
        return float(self.factors.max() / self.factors.min() - 1)

    @property
    def worth_removing(self) -> bool:
        """Whether the gain changes, and does so alike in all tissues."""
        return self.uniform and self.change > 0


def sampled_signal(dwi: Series, mask: np.ndarray) -> np.ndarray:
    """Read the ``(n, K)`` signal of some of a mask's voxels."""
    return dwi.signal(_sample(mask))


def sound_signal(
    dwi: Series, gradients: GradientTable, mask: np.ndarray, dropout: Dropout
) -> np.ndarray:
    """Sample the signal with its dropouts filled in, which would pass for a change of gain."""
    sample = _sample(mask)
    signal, slices = dwi.signal(sample), np.nonzero(sample)[dropout.axis]
    for group in volume_groups(gradients):
        lost = dropout.doubtful[:, group]
        for index, member in np.argwhere(lost & ~lost.all(axis=1, keepdims=True)):
            rows, weights = slices == index, predictor(gradients[group], member, ~lost[index])
            signal[rows, group[member]] = signal[np.ix_(rows, group)] @ weights
    return signal


def _sample(mask: np.ndarray) -> np.ndarray:
    voxels, sample = np.flatnonzero(mask), np.zeros(mask.size, bool)
    sample[voxels[fair_sample(len(voxels), _VOXELS)]] = True
    return sample.reshape(mask.shape)


def estimate_gains(signal: np.ndarray, gradients: GradientTable) -> Gains:
    """Estimate each volume's gain from ``(n, K)`` brain signals, in the order of acquisition."""
    count = len(gradients)
    levels = _levels(signal, gradients)
    time = np.linspace(0, 1, count)
    starts = np.arange(_SHORTEST_RUNS[0], count - _SHORTEST_RUNS[1] + 1)
    # Of terms that fit alike the first is taken. A run starts with a b=0 volume if it has one.
    starts = starts[np.argsort(~gradients.is_baseline[starts], kind="stable")]
    drifts = [time, time**2, 1 - (1 - time) ** 3]  # the last levels off, as when a coil warms up
    terms = np.column_stack([*drifts, np.arange(count)[:, None] >= starts, np.eye(count)])
    spare = _beyond_the_protocol(gradients)
    chosen = _choose_terms(spare.T @ terms, spare.T @ levels[:, 0])
    sizes = np.zeros((terms.shape[1], 3))
    sizes[chosen] = np.linalg.lstsq(spare.T @ terms[:, chosen], spare.T @ levels)[0]

    outliers = np.flatnonzero(np.abs(sizes[-count:, 0]) > np.log1p(LEAST_OUTLIER))
    overall, slow, fast = (terms[:, :-count] @ sizes[:-count]).T
    if np.ptp(overall) < np.log1p(LEAST_CHANGE):
        return Gains(np.ones(count), (), tuple(outliers.tolist()), True)
    steps = np.sort(starts[sizes[len(drifts) : -count, 0] != 0])
    uniform = np.ptp(fast - slow) < 0.03 + 0.2 * np.ptp(overall)
    return Gains(np.exp(overall), tuple(steps.tolist()), tuple(outliers.tolist()), bool(uniform))


def _levels(signal: np.ndarray, gradients: GradientTable) -> np.ndarray:
    """Average the log signal of all tissue, and of its slowest and fastest thirds: ``(K, 3)``."""
    weighted = signal[:, ~gradients.is_baseline].mean(axis=1)
    # The brighter half is neither fluid nor the brain's edge, where noise and motion tell.
    signal = signal[weighted >= np.median(weighted)]
    logs = np.log(np.maximum(signal, 1e-2 * np.median(weighted) + 1e-30), dtype=float)
    decay = logs[:, gradients.is_baseline].mean(axis=1) - logs[:, ~gradients.is_baseline].mean(1)
    low, high = np.quantile(decay, [1 / 3, 2 / 3])
    parts = logs, logs[decay <= low], logs[decay >= high]
    return np.column_stack([part.mean(axis=0) for part in parts])


def _beyond_the_protocol(gradients: GradientTable) -> np.ndarray:
    """Find orthonormal columns that span what b-values and directions cannot explain."""
    x, y, z = gradients.directions.T
    quadratic = np.column_stack([x * x, y * y, z * z, x * y, x * z, y * z])
    b = gradients.bvals / gradients.bvals.max()
    columns = [gradients.is_baseline]
    if gradients.is_shelled:
        for shell in gradients.shells:
            member = np.isin(np.arange(len(b)), shell)
            columns += [member, member[:, None] * quadratic]
    else:
        columns += [np.vander(b, 5), b[:, None] * quadratic, b[:, None] ** 2 * quadratic]
    left, strengths, _ = np.linalg.svd(np.column_stack(columns).astype(float))
    return left[:, np.count_nonzero(strengths > 1e-6 * strengths[0]) :]


def _choose_terms(terms: np.ndarray, values: np.ndarray) -> list[int]:
    """Choose columns by forward selection, and keep the set with the lowest penalised error."""
    freedom = len(values)

    def rest(chosen: list[int], of: np.ndarray) -> np.ndarray:
        return of - terms[:, chosen] @ np.linalg.lstsq(terms[:, chosen], of)[0] if chosen else of

    def cost(chosen: list[int]) -> float:
        variance = np.sum(rest(chosen, values) ** 2) / freedom + _LEAST_SCATTER**2
        return freedom * np.log(variance) + _COST_OF_A_TERM * len(chosen)

    def best_addition(chosen: list[int]) -> int:
        left = rest(chosen, terms)
        power = np.sum(left**2, axis=0)
        gains = (values @ left) ** 2 / np.where(power > 1e-3, power, np.inf)
        return int(np.argmax(gains >= gains.max() * (1 - 1e-6)))

    path: list[list[int]] = [[]]
    for _ in range(min(_MOST_TERMS, freedom // 3)):
        chosen = [*path[-1], best_addition(path[-1])]
        for _ in chosen:  # the first choice between two steps is a drift, which is then exchanged
            chosen = [*chosen[1:], best_addition(chosen[1:])]
        path.append(chosen)
    return min(path, key=cost) if freedom else []
