"""Other anatomies for a fibre model: a smaller brain, large ventricles, or a cavity.

Fibres and labels move together. Each fibre keeps its share of the tissue that it runs through, so
a brain that has shrunk has smaller true areas.
"""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine
from scipy import fft, ndimage

from benchmarks.simulate import WHITE, FibreModel

_VENTRICLES, _CSF = [4, 5, 31, 43, 44, 63], 24
_CELL = 2  # mm; flows are held on this grid


def reshaped(model: FibreModel, size: float = 1.0, ventricles_ml: float = 0.0) -> FibreModel:
    """Grow the ventricles to a volume, then multiply every length by ``size``."""
    warp = _Warp(model)
    while np.isin(coarse := warp.labels(_CELL), _VENTRICLES).sum() * _CELL**3 < 1e3 * ventricles_ml:
        warp.follow(0.25 * _swelling(coarse))
    if size != 1:
        from_centre = (np.indices(coarse.shape).T - (np.array(coarse.shape) - 1) / 2).T * _CELL
        for _ in range(2):
            warp.follow(np.log(size) / 2 * from_centre)
    start, end = np.split(warp.points, 2)
    moved = replace(model, labels=warp.labels(1), start=start, step=end - start)
    volume = np.bincount(model.fibre, model.step_mm * warp.growth[: len(start)])
    return replace(moved, area=model.area * volume / moved.length_mm)


def with_cavity(model: FibreModel, x: float, y: float, z: float, radius: float) -> FibreModel:
    """Label a ball in the T1w's world as CSF. ``Scan.cut`` removes the fibres in it."""
    places = apply_affine(model.affine, np.moveaxis(np.indices(model.labels.shape), 0, -1))
    inside = np.linalg.norm(places - (x, y, z), axis=-1) <= radius
    return replace(model, labels=np.where(inside, _CSF, model.labels))


class _Warp:
    """The ``points`` at both ends of a model's segments, and the ``growth`` in volume at each."""

    def __init__(self, model: FibreModel) -> None:
        self._labels = model.labels
        self.points = np.vstack([model.start, model.start + model.step])
        self.growth = np.ones(len(self.points))
        self._back = np.zeros((3, *model.labels[::_CELL, ::_CELL, ::_CELL].shape))

    def labels(self, spacing: int) -> np.ndarray:
        """Sample the moved labels on a grid of this many mm."""
        grid = np.indices(self._labels[::spacing, ::spacing, ::spacing].shape) * spacing
        places = grid.reshape(3, -1).T
        origins = places + _sample(self._back, places)
        return ndimage.map_coordinates(self._labels, origins.T, order=0).reshape(grid.shape[1:])

    def follow(self, flow: np.ndarray) -> None:
        """Move everything by a small ``(3, X, Y, Z)`` flow."""
        jacobian = np.stack([np.stack(np.gradient(part, _CELL), -1) for part in flow], -2)
        self.growth *= _sample([np.linalg.det(jacobian + np.eye(3))], self.points)[:, 0]
        self.points += _sample(flow, self.points)
        before = cells = np.indices(flow.shape[1:]).reshape(3, -1).T * _CELL
        for _ in range(3):
            before = cells - _sample(flow, before)
        self._back = (before + _sample(self._back, before) - cells).T.reshape(flow.shape)


def _sample(field, points: np.ndarray) -> np.ndarray:
    parts = (ndimage.map_coordinates(f, points.T / _CELL, order=1, mode="nearest") for f in field)
    return np.column_stack(list(parts))


def _swelling(labels: np.ndarray) -> np.ndarray:
    """Solve for the flow that grows the ventricles at a rate of 1, at the white matter's cost."""
    ventricles, white = (np.isin(labels, ids).astype(float) for ids in (_VENTRICLES, WHITE))
    source = ndimage.gaussian_filter(ventricles - white * ventricles.sum() / white.sum(), 0.7)
    waves = np.meshgrid(*(2 * np.pi * fft.fftfreq(n, _CELL) for n in source.shape), indexing="ij")
    potential = -fft.fftn(source) / np.maximum(sum(wave**2 for wave in waves), 1e-9)
    return np.stack([fft.ifftn(1j * wave * potential).real for wave in waves])
