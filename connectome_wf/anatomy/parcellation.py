"""Desikan labels and a brain image from a T1w alone, or the reason why there can be none."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.conforming import cleaned
from connectome_wf.anatomy.fusion import VENTRICLE, fuse
from connectome_wf.anatomy.opinions import Networks, Opinions, ask_networks, share_near
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.sides import FIRST_PARCEL, PARCELS, WHITE, fit_midplane, with_sides
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

# Heuristic, and tried on the people of benchmarks/parcellation.py.
_BRAIN_ML = (600, 2200)
_CORTEX_PER_WHITE = (0.65, 2.2)
_LEAST_SYMMETRY = 0.35
_MOST_LOST_PARCELS = 6
_MOST_CORTEX_LEVEL = 0.96
_MOST_CUT_MM2 = {False: 800, True: 250}  # by whether the skull is stripped; about 2 and 10 mL
_CUT_DEPTH_MM, _TISSUE_LEVEL, _BARE_LEVEL = 2.0, 0.6, 0.9
_LEAST_SCALP_ML, _LEAST_PLEXUS_MM3 = 100, 100
_WHITE_LEVEL = 110  # as in FreeSurfer's brain.mgz


@dataclass(frozen=True)
class Parcellation:
    """``labels`` like an aparc+aseg and the ``brain`` on one 1 mm grid in the T1w's world frame,
    and the ``measures`` that they were judged by.
    """

    labels: Volume
    brain: Volume
    measures: dict[str, float]


def parcellate(t1w: Volume, networks: Networks, threads: int = 1) -> Parcellation:
    """Label a T1w, with or without its skull. A ``BadDataError`` says why it could not be."""
    t1w = cleaned(t1w)
    found = _concluded(t1w, ask_networks(t1w, networks, threads))
    refuse_if_implausible(found.measures)
    return found


def _concluded(t1w: Volume, opinions: Opinions) -> Parcellation:
    classes, evened = fuse(opinions), opinions.evened
    white, cortex = classes.data == WHITE, classes.data >= FIRST_PARCEL
    if not (white.any() and cortex.any()):
        raise BadDataError("the network found almost no cortex or no white matter in it")
    midplane = fit_midplane(classes)
    labels = with_sides(classes, midplane)
    # With the fluid in the sulci, as in FreeSurfer's brain.mgz.
    near = share_near(classes.data > 0, 2.5)
    inside = ndimage.binary_fill_holes((near > 0.3) | (classes.data > 0))
    scalp = round(np.count_nonzero((evened.data > _TISSUE_LEVEL) & (near < 0.05)) / 1000)
    bright = evened.data[classes.data == VENTRICLE] > 1
    measures = {
        "BrainVolume": round(np.count_nonzero(classes.data) / 1000),
        "CortexPerWhiteMatter": round(float(cortex.sum() / white.sum()), 3),
        "CortexIntensity": round(float(np.median(evened.data[cortex])), 3),
        "Symmetry": round(midplane.symmetry, 3),
        "MissingParcels": int(PARCELS - np.sum(np.bincount(labels.data.ravel())[1000:] >= 50)),
        "ScalpVolume": scalp,
        "CutArea": cut_area(t1w, evened, white | cortex, scalp < _LEAST_SCALP_ML),
        # Contrast agent lights up the choroid plexus; other weightings, the whole ventricle.
        "BrightPlexus": int(bright.sum()) if 2 * bright.sum() < len(bright) else 0,
    }
    levels = np.rint(np.minimum(_WHITE_LEVEL * evened.data * inside, 255)).astype(np.uint8)
    labels, brain = crop_to_content([labels, Volume(levels, evened.affine)])
    return Parcellation(labels, brain, measures)


def cut_area(t1w: Volume, evened: Volume, cerebrum: np.ndarray, stripped: bool) -> int:
    """Measure the area, in mm², at which the cerebrum ends in blank voxels or at the image's edge.

    Stripping the skull leaves cortex there, so then only the largest patch of white matter counts.
    ``evened`` has 1 mm voxels, white matter at 1 and the grid of the mask ``cerebrum``.
    """
    reach = np.maximum(np.floor(_CUT_DEPTH_MM / t1w.voxel_size + 0.01), 1).astype(int)
    # Noise leaves single zeros, and a sulcus a sheet of them.
    blank = ndimage.maximum_filter(t1w.data > 0, 2 * reach + 1, mode="constant") == 0
    blank = ndimage.maximum_filter(blank, 2 * reach + 1)
    edge = np.zeros_like(blank)
    for axis, voxels in enumerate(reach):
        edge |= ndimage.maximum_filter1d(blank, 2 * voxels + 1, axis, mode="constant", cval=True)
    edge &= ~blank
    points = apply_affine(t1w.affine, np.argwhere(edge))
    near = Volume(ndimage.maximum_filter(cerebrum, 5), evened.affine)
    level = _BARE_LEVEL if stripped else _TISSUE_LEVEL
    edge[edge] = (sample_nearest(evened, points) > level) & sample_nearest(near, points)
    sizes = np.bincount(ndimage.label(edge, np.ones((3, 3, 3)))[0][edge], minlength=1)
    mm3 = (sizes.max() if stripped else sizes.sum()) * t1w.voxel_volume
    return round(mm3 / np.max(reach * t1w.voxel_size))


def refuse_if_implausible(measures: dict[str, float]) -> None:
    """Raise a ``BadDataError`` with the cause, if the labels cannot be those of a whole brain."""
    if measures["CutArea"] > _MOST_CUT_MM2[measures["ScalpVolume"] < _LEAST_SCALP_ML]:
        raise BadDataError(
            "the brain is cut. Defacing, skull stripping or too small a field of view has taken "
            "a part of it"
        )
    size, ratio = measures["BrainVolume"], measures["CortexPerWhiteMatter"]
    if (level := measures["CortexIntensity"]) > _MOST_CORTEX_LEVEL:
        fault = f"the cortex is {level:.2f} times as bright as the white matter, and not about 0.7"
    elif not _CORTEX_PER_WHITE[0] <= ratio <= _CORTEX_PER_WHITE[1]:
        fault = (
            f"the cortex came out at {ratio:.2f} of the white matter's volume, where about 1 is "
            "usual, so the network cannot tell the two apart"
        )
    elif not _BRAIN_ML[0] <= size <= _BRAIN_ML[1]:
        fault = f"the brain came out at {size} mL, where 900 to 1700 is usual"
    elif measures["MissingParcels"] > _MOST_LOST_PARCELS:
        fault = f"{measures['MissingParcels']} of the {PARCELS} parcels were not found"
    elif (symmetry := measures["Symmetry"]) < _LEAST_SYMMETRY:
        fault = f"only {symmetry:.0%} of the labels match their mirror image, and not over half"
    else:
        return
    if measures["BrightPlexus"] > _LEAST_PLEXUS_MM3:
        fault += (
            ". Its choroid plexus is bright, so it seems to have been taken with contrast agent"
        )
    raise BadDataError(fault)
