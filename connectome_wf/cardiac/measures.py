"""The paper's measures of a set of fibres."""

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.cardiac.graph import normalised_squares, quadratic_terms
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume


def voxels_of(points: np.ndarray, grid: Volume) -> tuple[np.ndarray, ...]:
    """Find the index into ``grid.data`` of the voxel nearest to each point."""
    voxels = np.rint(apply_affine(grid.world_to_voxel, points)).astype(np.intp)
    return tuple(voxels.clip(0, np.array(grid.shape) - 1).T)


def fibre_errors(fibres: Streamlines, tensors: Volume) -> np.ndarray:
    """Average 1 − ‖T·t‖/‖T‖ along each fibre (eq. 23).

    Each half of a step takes the tensor of the voxel that holds its end.
    """
    owners = np.repeat(np.arange(len(fibres)), fibres.point_counts)
    steps = np.diff(fibres.points.astype(float), axis=0)
    real = np.flatnonzero((owners[1:] == owners[:-1]) & steps.any(axis=1))
    flat = np.ravel_multi_index(voxels_of(fibres.points, tensors), tensors.shape)
    visited, rows = np.unique(flat, return_inverse=True)
    squares = normalised_squares(tensors.data[np.unravel_index(visited, tensors.shape)])
    terms, lengths = quadratic_terms(steps[real]), np.linalg.norm(steps[real], axis=1)
    fits = [np.sqrt(np.abs((squares[rows[real + end]] * terms).sum(axis=1))) for end in (0, 1)]
    totals = np.bincount(owners[real], lengths * (1 - np.mean(fits, axis=0)), len(fibres))
    return totals / fibres.lengths()


def measure_fibres(
    fibres: Streamlines, tensors: Volume, mask: np.ndarray
) -> dict[str, float | None]:
    """Measure the fibres' lengths, errors (eqs. 23 and 24) and coverage; None without fibres."""
    lengths, passed = fibres.lengths(), np.zeros(mask.shape, bool)
    passed[voxels_of(fibres.points, tensors)] = True
    names = ("mean_length_mm", "length_dispersion", "fibre_error", "weighted_error_per_mm")
    means: dict[str, float | None] = dict.fromkeys(names)
    if len(fibres):
        errors = fibre_errors(fibres, tensors)
        values = (
            lengths.mean(),
            lengths.std() / lengths.mean(),
            errors.mean(),
            (errors / lengths).mean(),
        )
        means = dict(zip(names, map(float, values), strict=True))
    return {"count": len(fibres), **means, "coverage": float(passed[mask].mean())}
