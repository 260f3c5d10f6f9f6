"""How well an atlas lies on a participant's grey matter."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from connectome_wf.core.sampling import fair_sample, occupied_points, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

_PROBES = 4000
_REACHES = (3, 6)  # in the anatomy's voxels


@dataclass(frozen=True)
class AtlasFit:
    """The share of the atlas ``in_brain`` and ``in_grey`` matter, the share of the grey matter
    that it ``covers``, and the ``gain`` in ``overlap`` from the best shift, of ``shift_mm``.
    """

    in_brain: float
    in_grey: float
    covers: float
    gain: float
    shift_mm: float

    @property
    def overlap(self) -> float:
        """The larger of ``in_grey`` and ``covers``, since a sound atlas may have only one high."""
        return max(self.in_grey, self.covers)


def fit_atlas(regions: Volume, tissue: Volume) -> AtlasFit:
    """Measure the overlap of an atlas's ``regions``, a mask, with anatomy in the same frame."""
    is_grey = (tissue.data == np.uint8(Tissue.GREY)) | (tissue.data == np.uint8(Tissue.STEM))
    grey = Volume(is_grey, tissue.affine)
    own, greys = some_points(regions), some_points(grey)
    directions = np.array(list(product([0, -1, 1], repeat=3)))[1:]
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    steps = [reach * np.cbrt(tissue.voxel_volume) * directions for reach in _REACHES]
    shifts = np.vstack([np.zeros(3), *steps])[:, None]
    in_grey = sample_nearest(grey, own + shifts).mean(axis=1)
    covers = sample_nearest(regions, greys - shifts).mean(axis=1)
    overlaps = np.maximum(in_grey, covers)
    return AtlasFit(
        in_brain=float((sample_nearest(tissue, own) != 0).mean()),
        in_grey=float(in_grey[0]),
        covers=float(covers[0]),
        gain=float(overlaps.max() - overlaps[0]),
        shift_mm=float(np.linalg.norm(shifts[overlaps.argmax()])),
    )


def some_points(mask: Volume) -> np.ndarray:
    """Sample a few thousand of a mask's voxels, as world positions."""
    points = occupied_points(mask, 2 if np.count_nonzero(mask.data) > 8 * _PROBES else 1)
    return points[fair_sample(len(points), _PROBES)]
