"""Where the scan shows only fluid in place of white matter, as after a stroke or surgery.

A tracker would keep its course through such a place, and so mend a tract that was cut.
"""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.lesions import LESION_LABEL
from connectome_wf.core.sampling import sample_linear, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

_VENTRICLES = [4, 5, 14, 15, 31, 43, 44, 63, 72]
_BESIDE_CISTERNS = [7, 46, 28, 60, 85]  # the white matter that fluid borders on in any brain
_WATER_MD, _HIGHEST_B_FOR_WATER = 3e-3, 1200  # mm²/s and s/mm²
# Heuristic, as are all that follow. At b=1000 this is 2.3e-3 mm²/s; oedema reaches about 1.8e-3.
_FLUID_LEVEL, _LEAST_OVER_WHITE = 0.7, 1.7
_BALL_MM = 3.0  # a cavity holds a ball of this radius, and a sulcus seldom does
_MISPLACED_MM = 4.0  # so far may a ventricle lie beside its label
_WALL_MM, _LEAST_WHITE_WALL, _LEAST_WHITE_INSIDE = 8.0, 0.6, 0.9


def with_cavities(tissue: Volume, parcellation: Volume, md: Volume, bvalue: float) -> Volume:
    """Close the places that hold only fluid to fascicles.

    Wide fluid whose wall is mostly cerebral white matter becomes ``Tissue.CAVITY``, whatever its
    label. Other fluid where the labels have white matter becomes CSF, if it is wide, lies apart
    from the ventricles and sulci, or is in a drawn lesion. The aparc+aseg is on the grid of
    ``tissue``, the mean diffusivity ``md`` is in mm²/s, and all three are in one world frame.
    ``bvalue`` is that of the lowest shell.
    """
    centres = apply_affine(md.affine, np.moveaxis(np.indices(md.shape), 0, -1))
    labels, classes = sample_nearest(parcellation, centres), sample_nearest(tissue, centres)
    white, ventricles = classes == Tissue.WHITE, np.isin(labels, _VENTRICLES)
    level = _fluid_level(md.data, white, ventricles & (bvalue > _HIGHEST_B_FOR_WATER))
    fluid = md.data > level
    wide = _wide(fluid, ventricles, md.voxel_size)
    wall = ndimage.maximum_filter(wide, 3) & ~fluid & (labels != 0) & (classes != Tissue.CSF)
    cerebral = wall & white & ~np.isin(labels, _BESIDE_CISTERNS)
    cavities = wide & (_share_nearby(cerebral, wall, md.voxel_size) > _LEAST_WHITE_WALL)
    pieces, _ = ndimage.label(fluid)
    white_share = ndimage.mean(white, pieces, np.arange(pieces.max() + 1))
    lacunes = fluid & (white_share > _LEAST_WHITE_INSIDE)[pieces]
    closed = cavities | lacunes | wide & white | fluid & (labels == LESION_LABEL)
    if not closed.any():
        return tissue

    # The labels' voxels are finer than the scan's, so the border is drawn among them.
    nearness = ndimage.maximum_filter(closed.astype(np.uint8) + cavities, 3)
    to_scan = md.world_to_voxel @ tissue.affine
    near = ndimage.affine_transform(nearness, to_scan, output_shape=tissue.shape, order=0)
    voxels = tuple(np.nonzero((near > 0) & ~np.isin(parcellation.data, _VENTRICLES)))
    own = tissue.data[voxels]
    wet = sample_linear(md, apply_affine(tissue.affine, np.column_stack(voxels))) > level
    in_cavity = (near[voxels] == 2) & (wet | np.isin(own, [Tissue.UNLABELLED, Tissue.CSF]))
    result = tissue.data.copy()
    result[voxels] = np.select(
        [in_cavity, wet & (own == Tissue.WHITE)], [Tissue.CAVITY, Tissue.CSF], own
    )
    return Volume(result, tissue.affine)


def _fluid_level(md: np.ndarray, white: np.ndarray, ventricles: np.ndarray) -> float:
    """Choose the diffusivity above which a voxel is fluid.

    At a high b-value fluid has only noise left, and seems slower. The ventricles show by how much.
    """
    if not (white := white & (md > 0)).any():
        return np.inf
    low = float(np.median(md[white]))
    high = (
        min(float(np.quantile(md[ventricles], 0.75)), _WATER_MD) if ventricles.any() else _WATER_MD
    )
    return max(low + _FLUID_LEVEL * (high - low), _LEAST_OVER_WHITE * low)


def _wide(fluid: np.ndarray, ventricles: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """Find the fluid in and about the balls that fit into it, away from the ventricles."""

    def distance_from(voxels: np.ndarray) -> np.ndarray:
        if not voxels.any():
            return np.full(voxels.shape, np.inf)
        return np.asarray(ndimage.distance_transform_edt(~voxels, voxel_size))

    apart = fluid & (distance_from(ventricles) > _MISPLACED_MM)
    centres = distance_from(~apart) > _BALL_MM + voxel_size.mean() / 4
    near = fluid & ~ventricles & (distance_from(centres) <= _BALL_MM + _MISPLACED_MM)
    return np.asarray(ndimage.binary_propagation(centres, mask=near))


def _share_nearby(part: np.ndarray, whole: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """Give the share of ``whole`` about each voxel that is ``part``.

    A resection opens into the fluid around the brain, so only the wall nearby can tell them apart.
    """
    parts, wholes = (
        ndimage.gaussian_filter(each, _WALL_MM / voxel_size, output=np.float32)
        for each in (part, whole)
    )
    return parts / np.maximum(wholes, 1e-20)
