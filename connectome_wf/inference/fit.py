"""The statistics of many measures at once, with their residuals permuted, flipped or redrawn.

The first two take the residuals of the model without the tested term, rearrange them, and fit
the whole model to them (Freedman and Lane 1983; Winkler et al. 2014). With an orthonormal basis of
the design, each such fit needs only the projections of the residuals on that basis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from connectome_wf.core.compiled import blocks, inlined, kernel, lean_kernel
from connectome_wf.inference.basis import (
    BUDGET,
    Basis,
    Chunk,
    Figures,
    basis_of,
    chunks_of,
    within_rows,
)
from connectome_wf.inference.estimates import ROUNDING
from connectome_wf.inference.model import LinearModel

BATCH = 50
"""Arrangements are drawn this many at a time, however many threads there are."""

_MOST_KEPT = 8 * BUDGET  # numbers in the bases of measures with gaps


@dataclass(frozen=True)
class _Gaps:
    """The measures ``rows`` have gaps. Their bases' ``weights`` are kept, if there is room."""

    rows: slice
    known: np.ndarray
    weights: np.ndarray | None


class Fit(ABC):
    """One model fitted to these ``columns`` of ``(scans, k)`` values, in which NaN is no value."""

    def __init__(self, model: LinearModel, values: np.ndarray, columns: np.ndarray) -> None:
        self.model, (size, width) = model, model.matrix.shape
        self._residuals, self._gaps = np.empty((len(columns), size)), list[_Gaps]()
        self._complete, self.batch = 0, BATCH
        self._places, self.df = np.empty(len(columns), int), np.empty(len(columns), int)
        with_gaps = (~np.isfinite(values)).any(axis=0, where=model.used[:, None])[columns].sum()
        if not (keep := with_gaps * width**2 <= max(_MOST_KEPT, values.size // 2)):
            self.batch = max(BATCH, _MOST_KEPT // 2 // len(columns))  # each finds the bases anew
        done, frame = 0, None
        for chunk in chunks_of(model, values, columns):
            if frame is None or not chunk.known.all():
                frame = self._frame(chunk.known)
            basis, residuals = self._null_fit(frame, chunk)
            rows = slice(done, done := done + len(chunk.columns))
            self._residuals[rows] = residuals.mT.reshape(-1, size)
            self._places[rows] = np.searchsorted(columns, chunk.columns)
            self.df[self._places[rows]] = chunk.by_column(basis.df[:, None])
            if chunk.known.all():
                self._complete, self._vectors = done, model.matrix @ basis.weights[0]
            else:
                self._gaps.append(_Gaps(rows, chunk.known, basis.weights if keep else None))
        self._squares = np.einsum("ki,ki->k", self._residuals, self._residuals)

    def statistics(self, arrangements: np.ndarray) -> np.ndarray:
        """Give t, or F for a term of several columns, as ``(len(arrangements), columns)``."""
        found = np.empty((len(arrangements), len(self.df)))
        size, width = self.model.matrix.shape

        def store(block: slice, rows: slice, projections: np.ndarray, squares: np.ndarray) -> None:
            places, tested = self._places[rows], self.model.tested
            _statistics(projections, squares, places, self.df, tested, found[block])

        for first, last in blocks(len(found) * bool(self._complete), 1 + BUDGET // (size * width)):
            # Moving the basis the other way has the same effect, and is one matrix product.
            moved = self._moved(self._vectors, arrangements[first:last]).reshape(size, -1)
            for start, stop in blocks(self._complete, 64 + BUDGET // 8 // moved.shape[1]):
                rows = slice(start, stop)
                projections = (self._residuals[rows] @ moved).reshape(stop - start, -1, width)
                squares = self._moved_squares(rows, arrangements[first:last])
                store(slice(first, last), rows, projections, squares)
        for gaps in self._gaps:
            weights = self._weights(gaps.known) if gaps.weights is None else gaps.weights
            for first, last in blocks(len(found), 1 + BUDGET // gaps.known.size):
                sums, squares = self._sums_with_gaps(gaps, arrangements[first:last])
                store(slice(first, last), gaps.rows, sums @ weights, squares)
        return found

    def _moved_squares(self, rows: slice, arrangements: np.ndarray) -> np.ndarray:
        return self._squares[rows, None]

    def _weights(self, known: np.ndarray) -> np.ndarray:
        frame = self._frame(known)
        return (frame if isinstance(frame, Basis) else frame.basis).weights

    @abstractmethod
    def draw(self, seed: int, start: int, stop: int) -> np.ndarray:
        """Draw the arrangements with these numbers. Number 0 is the observed one."""

    @abstractmethod
    def _frame(self, known: np.ndarray) -> Basis | Figures: ...

    @abstractmethod
    def _null_fit(self, frame: Basis | Figures, chunk: Chunk) -> tuple[Basis, np.ndarray]:
        """Give the basis, and the residuals of the model without the term."""

    @abstractmethod
    def _moved(self, design: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        """Rearrange a design, as ``(observations, arrangements, columns)``."""

    @abstractmethod
    def _sums_with_gaps(
        self, gaps: _Gaps, arrangements: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give ``rearranged residuals @ design`` and their sums of squares, by measure."""


class PermutedFit(Fit):
    """Observation ``i`` gets the residual of ``order[i]``. That is exact for skewed errors."""

    def draw(self, seed: int, start: int, stop: int) -> np.ndarray:
        return self.model.permutations(seed, start, stop)

    def _frame(self, known: np.ndarray) -> Basis:
        return basis_of(self.model, known)

    def _null_fit(self, frame: Basis | Figures, chunk: Chunk) -> tuple[Basis, np.ndarray]:
        assert isinstance(frame, Basis)
        values = within_rows(self.model, chunk.known, chunk.values)
        covariates = frame.vectors[..., : -self.model.tested]
        return frame, values - covariates @ (covariates.mT @ values)

    def _moved(self, design: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        return design[np.argsort(arrangements).T]

    def _sums_with_gaps(
        self, gaps: _Gaps, arrangements: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._sums_past_gaps(gaps, arrangements, arrangements, np.ones(gaps.known.shape[1]))

    def _sums_past_gaps(
        self, gaps: _Gaps, sources: np.ndarray, orders: np.ndarray, spreads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        model, residuals = self.model, self._residuals[gaps.rows]
        people = model.people if model.scheme == "within" else np.zeros(0, int)
        moved, squares = _past_gaps(residuals, gaps.known, sources, orders, spreads, people)
        sums = moved.reshape(-1, moved.shape[2]) @ model.matrix
        return sums.reshape(*squares.shape, -1), squares


class RedrawnFit(PermutedFit):
    """A bootstrap: the whole model's residuals are drawn with replacement, and scaled from their
    own observations' ``spreads`` to those of their new ones. That allows skewed errors whose spread
    differs, but is not exact. No arrangement gives the observed statistics.
    """

    def __init__(
        self, model: LinearModel, values: np.ndarray, columns: np.ndarray, spreads: np.ndarray
    ) -> None:
        self._spreads = spreads[:, None]
        super().__init__(model, values, columns)

    def draw(self, seed: int, start: int, stop: int) -> np.ndarray:
        return self.model.exchange.redraw(np.random.default_rng([seed, start, 2]), stop - start)

    def _null_fit(self, frame: Basis | Figures, chunk: Chunk) -> tuple[Basis, np.ndarray]:
        assert isinstance(frame, Basis)
        values = within_rows(self.model, chunk.known, chunk.values)
        residuals = (values - frame.vectors @ (frame.vectors.mT @ values)) / self._spreads
        known = chunk.known[:, :, None]
        mean = residuals.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
        return frame, (residuals - mean) * known

    def _moved(self, design: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        count, size = arrangements.shape
        cells = (arrangements * count + np.arange(count)[:, None]).T.ravel()
        takers = np.ones(cells.size), cells, np.arange(size + 1) * count
        summed = sparse.csc_array(takers, (size * count, size)) @ (design * self._spreads)
        return summed.reshape(size, count, -1)

    def _moved_squares(self, rows: slice, arrangements: np.ndarray) -> np.ndarray:
        return self._residuals[rows] ** 2 @ self._moved(self._spreads, arrangements)[..., 0]

    def _sums_with_gaps(
        self, gaps: _Gaps, arrangements: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        following = np.roll(np.arange(gaps.known.shape[1]), -1)
        orders = np.tile(following, (len(arrangements), 1))
        return self._sums_past_gaps(gaps, arrangements, orders, self._spreads[:, 0])


class FlippedFit(Fit):
    """Each cluster's figures keep or change their sign together. That allows any spread."""

    def draw(self, seed: int, start: int, stop: int) -> np.ndarray:
        return self.model.flips(seed, start, stop)

    def _frame(self, known: np.ndarray) -> Figures:
        return Figures(self.model, known)

    def _null_fit(self, frame: Basis | Figures, chunk: Chunk) -> tuple[Basis, np.ndarray]:
        """Fit the covariates mostly to the figures that have little say in the term.

        An even fit would take up a part of what a few patients share by chance, so that no flip
        could reach the observed statistic, and it would be called significant too often.
        """
        assert isinstance(frame, Figures)
        values, tested, vectors = frame.of(chunk.values), self.model.tested, frame.basis.vectors
        covariates, say = vectors[..., :-tested], (vectors[..., -tested:] ** 2).sum(axis=2)
        usual = tested / np.count_nonzero(say, axis=1)
        weighted = covariates / (say / usual[:, None] + 1)[..., None]
        # Vectors that add nothing are zero, and get a coefficient of zero.
        unused = np.eye(covariates.shape[2]) * ~covariates.any(axis=1, keepdims=True)
        coefficients = np.linalg.solve(weighted.mT @ covariates + unused, weighted.mT @ values)
        return frame.basis, frame.spread(values - covariates @ coefficients)

    def _moved(self, design: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
        return arrangements.T[:, :, None] * design[:, None]

    def _sums_with_gaps(
        self, gaps: _Gaps, arrangements: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        products = self._residuals[gaps.rows, :, None] * self.model.matrix
        return arrangements @ products, self._squares[gaps.rows, None]


@lean_kernel
def _statistics(
    projections: np.ndarray,
    squares: np.ndarray,
    places: np.ndarray,
    df: np.ndarray,
    tested: int,
    found: np.ndarray,
) -> None:
    """Fill ``found[:, places]`` from projections ``(measures, arrangements, basis)``."""
    measures, count, width = projections.shape
    for number in range(count):
        for measure in range(measures):
            own, place = projections[measure, number], places[measure]
            total = squares[measure, min(number, squares.shape[1] - 1)]
            term = _sum_of_squares(own, width - tested, width)
            left = total - term - _sum_of_squares(own, 0, width - tested)
            variance = max(left, ROUNDING * total, 1e-300) / df[place]
            if tested == 1:
                found[number, place] = own[width - 1] / np.sqrt(variance)
            else:
                found[number, place] = term / tested / variance


@inlined
def _sum_of_squares(values: np.ndarray, start: int, stop: int) -> float:
    total = 0.0
    for index in range(start, stop):
        total += values[index] ** 2
    return total


@kernel
def _past_gaps(
    residuals: np.ndarray,
    known: np.ndarray,
    sources: np.ndarray,
    orders: np.ndarray,
    spreads: np.ndarray,
    people: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take residuals from their ``sources``, as ``(measures, orders, observations)``, with squares.

    An order is followed on past each gap. That permutes the other observations uniformly, and as
    nearly alike for all measures as their gaps allow. With ``people``, each one's mean is removed.
    """
    measures, size = residuals.shape
    moved, squares = np.zeros((measures, len(orders), size)), np.zeros((measures, len(orders)))
    sums, counts = np.empty(size), np.empty(size)
    for measure in range(measures):
        has = known[measure]
        rows = np.flatnonzero(has)
        for number in range(len(orders)):
            own, order = moved[measure, number], orders[number]
            for row in rows:
                source = sources[number, row]
                while not has[source]:
                    source = order[source]
                own[row] = residuals[measure, source] * spreads[row]
            if len(people):
                sums[:], counts[:] = 0, 0
                for row in rows:
                    sums[people[row]] += own[row]
                    counts[people[row]] += 1
                for row in rows:
                    own[row] -= sums[people[row]] / counts[people[row]]
            squares[measure, number] = _sum_of_squares(own, 0, size)
    return moved, squares
