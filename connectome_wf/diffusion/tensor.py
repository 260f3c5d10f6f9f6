"""The diffusion tensor: its fit, its maps and the uncertainty of its principal direction.

Tensors are rows of six, in the order 11 12 13 22 23 33, in world axes and mm²/s.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.series import Series
from connectome_wf.diffusion.small_matrices import eliminate, symmetric_eigen
from connectome_wf.errors import BadDataError

GAUSSIAN_MAX_B = 1200.0
"""Heuristic: above this b-value (s/mm²) tissue stops looking like a single tensor."""

_ROWS, _COLUMNS = np.triu_indices(3)
_B_UNIT = 1000.0  # b in ms/µm² keeps the normal equations well scaled
_BLOCK = 2048


def tensor_volumes(gradients: GradientTable) -> np.ndarray:
    """Choose the volumes to fit: baselines and shells up to b=1200, else the lowest shell.

    Higher shells join only while the chosen ones are too few to determine a tensor.
    """
    chosen = np.flatnonzero(gradients.is_baseline)
    groups = gradients.shells
    if not gradients.is_shelled:  # then the lowest twelve at least, and one at a time after them
        rising = np.argsort(gradients.bvals, kind="stable")[len(chosen) :]
        groups = np.split(rising, range(12, len(rising)))
    for shell in groups:
        if gradients.bvals[shell].mean() > GAUSSIAN_MAX_B and _determined(gradients[chosen]):
            break
        chosen = np.union1d(chosen, shell)
    if not _determined(gradients[chosen]):
        raise BadDataError(
            "The gradient table cannot determine a tensor. "
            "A scan needs a b=0 volume and at least six independent directions."
        )
    return chosen


def fit_tensor(signal: np.ndarray, gradients: GradientTable, threads: int = 1) -> np.ndarray:
    """Fit diffusion tensors by weighted least squares.

    The weights are the squared signal that an ordinary fit predicts (Salvador et al. 2005).
    A voxel without signal gets a zero tensor.

    Parameters
    ----------
    signal : (..., K) array
        In any units. Shells above b = 1200 s/mm² are used only if the lower ones are too few.
    gradients : GradientTable, K volumes
        b-values in s/mm², and directions in world axes.
    threads
        The result is the same on any number.

    Returns
    -------
    (..., 6) float32
        In mm²/s and world axes, in the order xx xy xz yy yz zz.

    Examples
    --------
    >>> axes = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]])
    >>> table = GradientTable(np.r_[0, [1000] * 6], np.vstack([[0, 0, 0], axes / 2**0.5]))
    >>> signal = np.exp(-table.bvals * (table.directions**2 @ [1.7e-3, 3e-4, 3e-4]))
    >>> round(float(tensor_maps(fit_tensor(signal[None], table))["fa"][0]), 2)
    0.8
    """
    volumes = tensor_volumes(gradients)
    design, voxels = _Design(gradients[volumes]), signal.reshape(-1, signal.shape[-1])
    parts = thread_map(
        lambda block: design.fit(voxels[slice(*block)][:, volumes]),
        blocks(len(voxels), _BLOCK) or [(0, 0)],
        threads,
    )
    return np.concatenate(parts).reshape(*signal.shape[:-1], 6)


def fit_tensors_in(
    dwi: Series, gradients: GradientTable, mask: np.ndarray, threads: int = 1
) -> np.ndarray:
    """Fit tensors in the voxels of a mask, reading only the volumes that the fit uses."""
    volumes = tensor_volumes(gradients)
    fit = _Design(gradients[volumes]).fit
    return np.concatenate(dwi.map_blocks(fit, mask, volumes, threads))


def without_deviations(tensors: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Correct ``(n, 6)`` tensors for gradients that were ``(I + L)·g`` and not the table's ``g``.

    With A = I + L, the table's fit is A'·D·A (Bammer et al. 2003). So undoing that gives exactly
    the fit with each voxel's own table. ``deviations`` is L: ``(n, 3, 3)``, in world axes.
    """
    fitted, inverse = np.empty(deviations.shape), np.linalg.inv(np.eye(3) + deviations)
    fitted[:, _ROWS, _COLUMNS] = fitted[:, _COLUMNS, _ROWS] = tensors
    return (inverse.transpose(0, 2, 1) @ fitted @ inverse)[:, _ROWS, _COLUMNS].astype(np.float32)


def eigensystem(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute eigenvalues ``(..., 3)``, largest first, and unit row vectors ``(..., 3, 3)``."""
    values, vectors = symmetric_eigen(tensors.reshape(-1, 6))
    return values.reshape(*tensors.shape[:-1], 3), vectors.reshape(*tensors.shape[:-1], 3, 3)


def fractional_anisotropy(eigenvalues: np.ndarray) -> np.ndarray:
    """Compute FA from ``(..., 3)`` eigenvalues; negative ones, made by noise, count as zero."""
    a, b, c = np.maximum(np.moveaxis(eigenvalues, -1, 0), 0, order="C")
    spread = (a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2
    return np.sqrt(0.5 * spread / np.maximum(a**2 + b**2 + c**2, 1e-30))


class ScalarMap(NamedTuple):
    """A map of the tensors. One with a ``mean_title`` is also averaged along edges and tracts."""

    title: str
    units: str
    of_eigenvalues: Callable[[np.ndarray], np.ndarray]
    mean_title: str = ""


SCALAR_MAPS = {
    "fa": ScalarMap(
        "Fractional anisotropy", "1", fractional_anisotropy, "Mean fractional anisotropy"
    ),
    "md": ScalarMap(
        "Mean diffusivity",
        "mm^2/s",
        lambda v: (v[..., 0] + v[..., 1] + v[..., 2]) / 3,
        "Mean diffusivity",
    ),
    "ad": ScalarMap("Axial diffusivity", "mm^2/s", lambda v: v[..., 0]),
    "rd": ScalarMap("Radial diffusivity", "mm^2/s", lambda v: (v[..., 1] + v[..., 2]) / 2),
}
"""The workflows compute, write and describe every map that is listed here."""

AVERAGED_MAPS = {name: each for name, each in SCALAR_MAPS.items() if each.mean_title}


def tensor_maps(tensors: np.ndarray) -> dict[str, np.ndarray]:
    """Compute FA, the diffusivities and colour FA from tensors (Basser and Pierpaoli 1996).

    Parameters
    ----------
    tensors : (..., 6) array
        As ``fit_tensor`` gives them, in mm²/s.

    Returns
    -------
    dict of float32 arrays
        ``fa`` from 0 to 1, and ``md``, ``ad`` and ``rd`` in mm²/s, each of shape (...). ``colorfa``
        is (..., 3): FA times the size of the principal direction along each axis.
    """
    values, vectors = eigensystem(tensors)
    values = np.maximum(values, 0)
    maps = {name: each.of_eigenvalues(values) for name, each in SCALAR_MAPS.items()}
    maps["colorfa"] = maps["fa"][..., None] * np.abs(vectors[..., 0, :])
    return {name: image.astype(np.float32) for name, image in maps.items()}


def principal_spread(
    dwi: Series, gradients: GradientTable, mask: np.ndarray, threads: int = 1
) -> np.ndarray:
    """Estimate the wild bootstrap's spread of the principal direction e1, in radians.

    To first order e1 tilts towards vj by vj'·δD·e1 / (λ1 − λj), and δD is linear in the
    resampled residuals, so the bootstrap's variance has a closed form and needs no draws.
    """
    volumes = tensor_volumes(gradients)
    design = _Design(gradients[volumes])
    return np.concatenate(dwi.map_blocks(design.spread, mask, volumes, threads))


class _Design:
    """The regression of log signals on one gradient table. Inside, the voxel is the last axis."""

    def __init__(self, gradients: GradientTable) -> None:
        self.matrix = _design(gradients)
        self._ordinary = np.linalg.pinv(self.matrix).astype(np.float32)
        self._doubled = (2 * self.matrix).astype(np.float32)
        rows, columns = np.triu_indices(7)
        self._products = (self.matrix[:, rows] * self.matrix[:, columns]).T
        self._product_of = np.zeros((7, 7), int)
        self._product_of[rows, columns] = self._product_of[columns, rows] = range(len(rows))

    def fit(self, signal: np.ndarray) -> np.ndarray:
        """Fit ``(n, 6)`` tensors to ``(n, K)`` signals."""
        tensors = np.empty((len(signal), 6), np.float32)
        for start, stop in blocks(len(signal), _BLOCK):
            solved, _ = self._solve(_log_signal(signal[start:stop]), inverse=False)
            tensors[start:stop] = solved[:6, 0].T / _B_UNIT
        return tensors

    def spread(self, signal: np.ndarray) -> np.ndarray:
        """Estimate the spread of the principal direction, as ``principal_spread`` describes it."""
        logarithm = _log_signal(signal)
        solved, weights = self._solve(logarithm, inverse=True)
        solution, inverse = solved[:, 0], solved[:, 1:]
        rows, columns = np.triu_indices(7)
        twice = np.where(rows == columns, 1, 2)
        leverage = weights * ((self._products.T * twice) @ inverse[rows, columns])
        variance = (weights * (logarithm - self.matrix @ solution)) ** 2
        variance /= np.maximum(1 - leverage, 1e-2)
        values, vectors = eigensystem(solution[:6].T)
        total = np.zeros(len(signal))
        for j in (1, 2):
            pull = np.einsum("pqn,nq->pn", inverse[:, :6], _bilinear(vectors[:, j], vectors[:, 0]))
            gap = np.maximum(values[:, 0] - values[:, j], 1e-9)
            total += np.einsum("kn,kn->n", (self.matrix @ pull) ** 2, variance) / gap**2
        return np.arctan(np.sqrt(total))

    def _solve(self, logarithm: np.ndarray, inverse: bool) -> tuple[np.ndarray, np.ndarray]:
        """Solve for ``(7, 1, n)``, with the inverse beside it if asked; also give the weights."""
        weights = np.exp(self._doubled @ (self._ordinary @ logarithm)).astype(float)
        systems = np.empty((7, 15 if inverse else 8, logarithm.shape[1]))
        products = self._products @ weights
        for row, places in enumerate(self._product_of):
            products.take(places, axis=0, out=systems[row, :7], mode="clip")
        systems[:, 7] = self.matrix.T @ (weights * logarithm)
        if inverse:
            systems[:, 8:] = np.eye(7)[..., None]
        eliminate(systems)
        return systems[:, 7:], weights


def _bilinear(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Compute the coefficients of a tensor's six components in u'·D·v."""
    both = u[..., _ROWS] * v[..., _COLUMNS] + u[..., _COLUMNS] * v[..., _ROWS]
    return both * np.where(_ROWS == _COLUMNS, 0.5, 1.0)


def _design(gradients: GradientTable) -> np.ndarray:
    q = gradients.directions
    attenuation = -gradients.bvals[:, None] / _B_UNIT * _bilinear(q, q)
    return np.column_stack([attenuation, np.ones(len(q))])


def _determined(gradients: GradientTable) -> bool:
    return len(gradients) >= 7 and np.linalg.matrix_rank(_design(gradients), tol=1e-2) == 7


def _log_signal(signal: np.ndarray) -> np.ndarray:
    """Take ``(K, n)`` logarithms relative to each voxel's brightest, so scale cannot matter."""
    values = np.fmax(signal.T, np.float32(1e-30), dtype=np.float32, order="C")
    if np.isinf(brightest := values.max(axis=0)).any():
        values[np.isinf(values)] = 1e-30
        brightest = values.max(axis=0)
    values /= brightest
    return np.log(np.maximum(values, 1e-3, out=values), out=values)
