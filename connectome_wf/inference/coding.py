"""A study's columns as the columns of a design matrix.

Numbers are centred, and a factor's indicators are centred over its levels. Beside an interaction, a
main effect is then the mean over the other factor's levels, or that at the other number's mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference.formula import Formula


@dataclass(frozen=True)
class Contrasts:
    """The effects that can be reported, which ``labels`` names.

    Effect ``i`` is the sum of the coefficients ``columns[i]`` times ``factors[i]``. A full matrix
    would grow with the cube of a factor's levels.
    """

    columns: np.ndarray
    factors: np.ndarray
    labels: tuple[str, ...]

    def divided(self, lengths: np.ndarray) -> "Contrasts":
        """Give the same effects for design columns that are divided by these lengths."""
        return Contrasts(self.columns, self.factors / lengths[self.columns], self.labels)

    def clearest(self, weights: np.ndarray, term: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Choose each measure's effect with the largest t.

        The coefficients are ``weights @ term``, as (patterns, q, q) and (patterns, q, measures).
        Returns its number, and its loadings on ``term``, for each measure or for all alike.
        """
        columns, factors = self.columns, self.factors
        best = np.zeros((len(term), 1), int)
        if len(columns) > 1:
            covariance = (weights @ weights.mT)[:, columns[:, :, None], columns[:, None]]
            variances = np.einsum("pcij,ci,cj->pc", covariance, factors, factors)
            sizes = np.einsum("pcik,ci->pck", (weights @ term)[:, columns], factors)
            best = (sizes**2 / variances[:, :, None]).argmax(axis=1)
        rows = weights[np.arange(len(term))[:, None, None], columns[best]]
        return best, np.einsum("pkiq,pki->pqk", rows, factors[best])


@dataclass(frozen=True)
class Coding:
    """The design's columns ``(scans, q)`` for a term, and a factor's levels, reference first."""

    matrix: np.ndarray
    contrasts: Contrasts
    levels: tuple[str, ...] = ()


def is_known(value: Any) -> bool:
    """Tell whether a cell has a value. None, NaN, pandas's NA and empty text have none."""
    if isinstance(value, str):
        return bool(value)
    return isinstance(value, Real | np.bool_) and math.isfinite(value)


def level_of(value: Any) -> str:
    """Convert a cell to the name of a factor's level."""
    return str(value) if isinstance(value, str | bool | np.bool_) else f"{value:.10g}"


def code_column(name: str, values: Sequence[Any], formula: Formula, order: Sequence[str]) -> Coding:
    """Code a column of numbers as a slope, and any other as a factor with levels in ``order``."""
    if len(set(values)) < 2:
        raise BadDataError(
            f"{name} is {level_of(values[0])} for every scan of the test. Take it out of the model."
        )
    text = next((value for value in values if isinstance(value, str | bool | np.bool_)), None)
    if text is None and name not in formula.factors:
        numbers = np.array(values, float)
        slope = Contrasts(np.zeros((1, 1), int), np.ones((1, 1)), (f"per {name}",))
        return Coding((numbers - numbers.mean())[:, None], slope)
    if name in formula.numbers:
        raise BadDataError(f"N({name}) needs numbers, but {name} has the level {text!r}.")

    cells = [level_of(value) for value in values]
    levels = sorted(set(cells), key=float if text is None else lambda each: (each.casefold(), each))
    levels.sort(key=lambda level: order.index(level) if level in order else len(order))
    if (wanted := formula.factors.get(name)) is not None:
        alike = [
            each for each in levels if each.casefold().removeprefix("ses-") == wanted.casefold()
        ]
        if wanted not in levels and len(alike) != 1:
            raise UsageError(f"{name} has no level {wanted!r}. Choose from {abridged(levels)}.")
        levels.insert(0, levels.pop(levels.index(wanted if wanted in levels else alike[0])))
    codes = np.eye(len(levels))[:, 1:] - 1 / len(levels)
    pairs = np.column_stack(np.triu_indices(len(levels), 1))
    # The reference has no coefficient of its own.
    labels = tuple(f"{levels[b]} - {levels[a]}" for a, b in pairs)
    contrasts = Contrasts((pairs - 1).clip(0), (pairs > 0) * [-1.0, 1.0], labels)
    return Coding(codes[[levels.index(cell) for cell in cells]], contrasts, tuple(levels))


def code_term(parts: Sequence[Coding]) -> Coding:
    """Code the interaction of some columns; for a single one, that column."""

    def product(a: Coding, b: Coding) -> Coding:
        first, second = a.contrasts, b.contrasts
        columns = np.kron(first.columns * b.matrix.shape[1], np.ones_like(second.columns))
        columns += np.kron(np.ones_like(first.columns), second.columns)
        labels = tuple(f"{one}, {other}" for one in first.labels for other in second.labels)
        return Coding(
            np.einsum("si,sj->sij", a.matrix, b.matrix).reshape(len(a.matrix), -1),
            Contrasts(columns, np.kron(first.factors, second.factors), labels),
        )

    return reduce(product, parts)
