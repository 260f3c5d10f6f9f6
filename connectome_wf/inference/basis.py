"""Orthonormal bases of a design, for the observations that each measure has.

Arrays here have a first axis of patterns. Measures without gaps share one pattern, and any other
has its own, so values are ``(1, rows, measures)`` or ``(measures, rows, 1)``. A gap is a row of 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from connectome_wf.core.compiled import blocks
from connectome_wf.inference.exchange import positions_in
from connectome_wf.inference.model import TOLERANCE, LinearModel

BUDGET = 2**20
"""About how many numbers a temporary array may hold."""


@dataclass(frozen=True)
class Chunk:
    """Some ``columns`` of a table, their ``values``, and which are ``known`` (patterns, rows)."""

    columns: np.ndarray
    values: np.ndarray
    known: np.ndarray

    def by_column(self, array: np.ndarray) -> np.ndarray:
        """Turn ``(patterns, 1 or measures)`` into one value for each of the columns."""
        return np.broadcast_to(array, self.values.shape[::2]).ravel()


@dataclass(frozen=True)
class Basis:
    """``vectors = design @ weights`` is orthonormal, and ends with what the tested term adds.

    Vectors that add nothing are zero. ``df`` is the error's, and 0 if the term cannot be tested.
    """

    vectors: np.ndarray
    weights: np.ndarray
    df: np.ndarray


def chunks_of(model: LinearModel, values: np.ndarray, columns: np.ndarray) -> Iterator[Chunk]:
    """Cut these columns of ``(scans, k)`` values into chunks, those without gaps first."""
    whole = np.isfinite(values).all(axis=0, where=model.used[:, None])[columns]
    size = max(1, BUDGET // model.matrix.size)
    for has_gaps, own in enumerate((columns[whole], columns[~whole])):
        for start, stop in blocks(len(own), size):
            observed = model.observations(values[:, own[start:stop]])
            observed = observed.T[:, :, None] if has_gaps else observed[None]
            known = np.isfinite(observed[:, :, 0])
            yield Chunk(own[start:stop], np.where(known[:, :, None], observed, 0), known)


def within_rows(model: LinearModel, known: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Keep the known rows, less their person's mean if the model is one of change."""
    array = array * known[:, :, None]
    if model.scheme != "within":
        return array
    means = _by_person(model, array) / _by_person(model, known[:, :, None]).clip(1)
    return array - means[:, model.people] * known[:, :, None]


def basis_of(model: LinearModel, known: np.ndarray) -> Basis:
    """Find the basis of the model's design in the known observations."""
    rows = known.sum(axis=1)
    if model.scheme == "within":
        rows -= np.count_nonzero(_by_person(model, known[:, :, None]), axis=(1, 2))
    return _orthonormal(within_rows(model, known, model.matrix), model.tested, rows)


class Figures:
    """Each cluster, such as a person or a family, reduced to the figures that bear on the term.

    A figure is a projection of the cluster's observations on its part of the tested columns, after
    those are freed of the covariates. It may be a person's slope, or the mean or the difference of
    twins. Least squares on the figures gives the same effect as on the observations, but the
    figures of different clusters are independent. Each cluster has ``depth`` rows of figures, some
    of which may be 0.
    """

    def __init__(self, model: LinearModel, known: np.ndarray) -> None:
        self._model, self._known, self._axes = model, known, None
        self.basis, self.depth = basis_of(model, known), 1
        sizes = np.bincount(model.clusters)
        if sizes.max() > 1:
            self._cells = model.clusters, positions_in(model.clusters)
            self._shape = len(sizes), sizes.max()
            term = self._padded(self.basis.vectors[..., -model.tested :])
            axes, lengths, _ = np.linalg.svd(term, full_matrices=False)
            self._axes, self.depth = axes * (lengths > TOLERANCE)[:, :, None], lengths.shape[2]
            rows = np.count_nonzero(lengths > TOLERANCE, axis=(1, 2)) * (self.basis.df > 0)
            self.basis = _orthonormal(self.of(model.matrix), model.tested, rows)

    def of(self, array: np.ndarray) -> np.ndarray:
        """Reduce a row for each observation to a row for each figure."""
        array = within_rows(self._model, self._known, array)
        if self._axes is None:
            return array
        return (self._axes.mT @ self._padded(array)).reshape(len(array), -1, array.shape[2])

    def spread(self, figures: np.ndarray) -> np.ndarray:
        """Give the least observations that have these figures."""
        if self._axes is None:
            return figures
        by_cluster = figures.reshape(len(figures), -1, self.depth, figures.shape[2])
        return (self._axes @ by_cluster)[:, *self._cells]

    def _padded(self, array: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(array), *self._shape, array.shape[2]))
        padded[:, *self._cells] = array
        return padded


def _by_person(model: LinearModel, array: np.ndarray) -> np.ndarray:
    """Sum each person's rows."""
    patterns, rows, width = array.shape
    members = sparse.csr_array((np.ones(rows), (model.people, np.arange(rows))))
    sums = members @ array.transpose(1, 0, 2).reshape(rows, -1)
    return sums.reshape(-1, patterns, width).transpose(1, 0, 2)


def _orthonormal(design: np.ndarray, tested: int, rows: np.ndarray) -> Basis:
    patterns, _, width = design.shape
    weights = np.zeros((patterns, width, width))
    _, sizes, directions = np.linalg.svd(design[..., :-tested], full_matrices=False)
    weights[:, :-tested, : sizes.shape[1]] = directions.mT * _inverse(sizes)[:, None]
    df = rows - np.count_nonzero(sizes > TOLERANCE, axis=1) - tested
    # The tested columns, less what the covariates explain of them.
    added = np.eye(width)[:, -tested:] - weights @ ((design @ weights).mT @ design[..., -tested:])
    _, sizes, directions = np.linalg.svd(design @ added, full_matrices=False)
    # Turning back by the same directions keeps the signs.
    weights[..., -tested:] = added @ (directions.mT * _inverse(sizes)[:, None]) @ directions
    return Basis(design @ weights, weights, df.clip(0) * (sizes.min(axis=1) > TOLERANCE))


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return (sizes > TOLERANCE) / sizes.clip(TOLERANCE)
