"""Putting anatomical volumes into the DWI's world frame without resampling them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.volume import Volume

_MARGIN_VOXELS = 4


def crop_to_content(volumes: Sequence[Volume]) -> list[Volume]:
    """Cut away the empty border. Volumes that share a grid still share one afterwards."""
    cropped = []
    for volume in volumes:
        filled = np.any([other.data != 0 for other in volumes if _same(volume, other)], axis=0)
        (box,) = ndimage.find_objects((filled | ~filled.any()).astype(np.uint8))
        start = [max(part.start - _MARGIN_VOXELS, 0) for part in box]
        stop = [part.stop + _MARGIN_VOXELS for part in box]
        affine = volume.affine.copy()
        affine[:, 3] = volume.affine @ [*start, 1]
        cropped.append(Volume(volume.data[tuple(map(slice, start, stop))].copy("K"), affine))
    return cropped


def moved(volume: Volume, transform: np.ndarray) -> Volume:
    """Apply a 4×4 transform of world coordinates to an image's affine, without resampling."""
    return Volume(volume.data, transform @ volume.affine)


def share_within(region: Volume, other: Volume) -> float:
    """Measure the share of a region's voxels that falls on non-zero voxels of another image."""
    points = occupied_points(region, 2 if region.data[::2, ::2, ::2].any() else 1)
    return float(np.mean(sample_nearest(other, points) != 0)) if region.data.any() else 0.0


def _same(first: Volume, second: Volume) -> bool:
    return first.shape == second.shape and np.allclose(first.affine, second.affine, atol=1e-3)
