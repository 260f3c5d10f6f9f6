"""The streamline tracking that Frindel et al. (2010) compare their graph with.

It differs from the package's STT in when it stops: a path ends, and is kept, where FA falls to
0.08 or the direction turns by 20°.
"""

import math

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.cardiac.measures import voxels_of
from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.vectors import dot, moved, row, set_row, transformed
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem, fractional_anisotropy
from connectome_wf.tracking.field import Field, pack_field
from connectome_wf.tracking.rules import stt

_LEAST_FA = 0.08
_LEAST_COSINE = math.cos(math.radians(20))
_LONGEST_HALF_MM = 100.0  # a circular fibre would never end


def streamline(tensors: Volume, mask: np.ndarray, step_voxels: float) -> Streamlines:
    """RK4 from the centre of every voxel, less the fibres under 4 mm and the redundant ones.

    A fibre is redundant if one longer fibre passes all of its voxels.
    """
    values, vectors = eigensystem(tensors.data)
    allowed = mask & (fractional_anisotropy(values) > _LEAST_FA)
    field = pack_field(tensors.data[mask] * 1e3, mask, tensors.affine)
    step = step_voxels * float(tensors.voxel_size.min())
    path, lines = np.empty((int(_LONGEST_HALF_MM / step), 3)), []
    seeds = apply_affine(tensors.affine, np.argwhere(allowed))
    for seed, heading in zip(seeds, vectors[allowed][:, 0], strict=True):
        halves = [
            path[: _follow(field, allowed, np.array([seed, way]), step, path)].copy()
            for way in (heading, -heading)
        ]
        lines.append(np.concatenate([halves[0][::-1], [seed], halves[1]]))
    kept: list[tuple[np.ndarray, set[int]]] = []
    for line in sorted(lines, key=len, reverse=True):
        # Every tenth of a voxel, so that redundancy means the same at any step.
        between = np.linspace(line[:-1], line[1:], math.ceil(10 * step_voxels) + 1).reshape(-1, 3)
        voxels = set(np.ravel_multi_index(voxels_of(between, tensors), mask.shape).tolist())
        if (len(line) - 1) * step >= 4 and not any(voxels <= other for _, other in kept):
            kept.append((line, voxels))
    return Streamlines.from_arrays(line for line, _ in kept)


@lean_kernel
def _follow(
    field: Field, allowed: np.ndarray, start: np.ndarray, step: float, path: np.ndarray
) -> int:
    position, heading = row(start, 0), row(start, 1)
    nx, ny, nz = allowed.shape
    for count in range(len(path)):
        onward = stt(field, position, heading, step)
        position = moved(position, onward, step)
        x, y, z = transformed(field.world_to_voxel, position)
        i, j, k = math.floor(x + 0.5), math.floor(y + 0.5), math.floor(z + 0.5)
        inside = 0 <= i < nx and 0 <= j < ny and 0 <= k < nz
        if not (inside and allowed[i, j, k] and dot(onward, heading) >= _LEAST_COSINE):
            return count
        set_row(path, count, position)
        heading = onward
    return len(path)
