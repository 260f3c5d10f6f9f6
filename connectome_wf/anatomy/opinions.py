"""Showing a T1w to two networks, each in the way that suits it.

The 18-class network is hardly misled by contrast, atrophy or lesions, but its borders are coarse.
The 50-class one draws fine borders and knows the parcels, but only in an image that looks young and
healthy. So the first one's answer prepares the image for the second.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy import conforming
from connectome_wf.anatomy.meshnet import CERTAIN, Layer, classify
from connectome_wf.anatomy.resolution import blurred, coarsened
from connectome_wf.anatomy.shading import world_points
from connectome_wf.anatomy.sides import fit_midplane
from connectome_wf.core.progress import report_progress
from connectome_wf.core.volume import Volume, voxel_axes
from connectome_wf.errors import BadDataError


class Coarse(IntEnum):
    """Some classes of the 18-class network."""

    NONE = 0
    WHITE = 1
    CORTEX = 2
    VENTRICLE = 3
    CEREBELLUM = 6
    CAUDATE = 8
    PUTAMEN = 9


# Tuned on MNE's sample subject, two old people and one with multiple sclerosis.
_FLUID_LEVEL, _CORTEX_LEVEL = 0.3, 0.7  # where white matter has 1
_LEVELS = [0.35, 1, 0.68, 0.3, 0.3, 1, 0.75, 0.92, 0.78, 0.88, 0.98, 0.3, 0.3, 0.98, 0.72, 0.74]
_LEVELS += [0.78, 0.98]  # of each coarse class in a healthy brain
_COARSE_GAIN, _FINE_GAIN = 0.55, 1.03
_DARK_LEVEL, _FILLED_LEVEL = 0.88, 0.97  # of a lesion in the white matter
_DRAWN_SHARE = 0.45
_LOST_SHARES = (0.02, 0.10)
_LEVEL_SCALE_MM = 12.0
_MARGIN_MM = 11.0  # the networks lose cortex that lies nearer to the edge of what they compute
_STRIPPED_ML, _HEAD_ML = 1600, 2600
_SURVEY_VOXELS = 2e6
_STRAIGHT_DEGREES = 8.0
_STRIATUM_ELEVATION = np.radians(41.0)  # as seen from the cerebellum
_STAGE = "labelling the T1w"


class Networks(NamedTuple):
    """The layers of the 18-class and of the 50-class MeshNet."""

    coarse: list[Layer]
    fine: list[Layer]


class Opinions(NamedTuple):
    """The networks' probabilities, as from ``classify``, on the grid of two forms of the T1w.

    In ``evened``, white matter is 1 everywhere. ``image`` has a standard contrast too.
    ``doubt`` grows from 0 to 1 with the share of the brain that the first fine pass lost.
    """

    evened: Volume
    image: np.ndarray
    coarse: np.ndarray
    fine: tuple[np.ndarray, np.ndarray]
    doubt: float


def ask_networks(t1w: Volume, networks: Networks, threads: int = 1) -> Opinions:
    """Find the brain in a ``cleaned`` T1w, even it out, turn it upright and classify it."""
    report_progress(_STAGE, 0)
    head = conforming.find_head(t1w)
    t1w = conforming.roughly_evened(t1w, head)
    survey = _survey(t1w, head, networks.coarse, threads)
    t1w = _evened(t1w, survey)
    brain = Volume(_regridded(survey, head) > 0, head.affine)
    where = conforming.widened(brain, _MARGIN_MM)
    evened, region = conforming.resampled(t1w, where, _head_axes(survey, t1w))

    report_progress(_STAGE, 0.3)
    coarse = classify(networks.coarse, np.minimum(_COARSE_GAIN * evened.data, 1), region, threads)
    classes = likeliest(coarse)
    cortex = np.clip(np.median(evened.data[classes == Coarse.CORTEX]), 0.4, 0.93)
    fluid = np.quantile(np.append(evened.data[classes == Coarse.VENTRICLE], 0), 0.25)
    knots = [0, np.clip(fluid, 0.01, 0.8 * cortex), cortex, 1, 2]
    image = np.interp(evened.data, knots, [0.24, _FLUID_LEVEL, _CORTEX_LEVEL, 1, 1.6])
    image = image.astype(np.float32)

    report_progress(_STAGE, 0.5)
    plain = np.minimum(evened.data, 2) ** np.float32(np.log(0.72) / np.log(cortex))
    plain[wide_lesions(image, classes)] = _FILLED_LEVEL
    first = classify(networks.fine, _FINE_GAIN * plain, region, threads)
    report_progress(_STAGE, 0.7)
    lost = 1 - np.count_nonzero(first[0][region] < CERTAIN / 2) / np.count_nonzero(classes)
    doubt = float(np.interp(lost, _LOST_SHARES, [0, 1]))
    healthy = _FINE_GAIN * (plain + doubt * (_healthier(evened, image, coarse, classes) - plain))
    # Mirrored, so that the two passes' errors differ more.
    second = classify(networks.fine, healthy[::-1], region[::-1], threads)
    for share in second:
        share[:] = share[::-1]
    report_progress(_STAGE, 0.9)
    return Opinions(evened, image, coarse, (first, second), doubt)


def likeliest(shares: np.ndarray) -> np.ndarray:
    """Compute ``shares.argmax(axis=0)`` as uint8, without its copy of the array."""
    classes, highest = np.zeros(shares[0].shape, np.uint8), shares[0].copy()
    for number, share in enumerate(shares):
        np.putmask(classes, share > highest, number)
        np.maximum(highest, share, out=highest)
    return classes


def share_near(mask: np.ndarray, mm: float) -> np.ndarray:
    """Compute the share of a mask of 1 mm voxels in a Gaussian of this σ around each voxel."""
    return blurred(Volume(mask, np.eye(4)), mm).data


def _survey(t1w: Volume, head: Volume, layers: list[Layer], threads: int) -> Volume:
    """Classify the whole head coarsely, shrinking it a little if it is large."""
    ml = head.data.sum() * head.voxel_volume / 1000
    where = conforming.widened(head, np.interp(ml, [_STRIPPED_ML, _HEAD_ML], [_MARGIN_MM, 2.5]))
    mm = max(1, np.cbrt(where.data.sum() * where.voxel_volume / _SURVEY_VOXELS))
    image, region = conforming.resampled(t1w, where, mm * voxel_axes(t1w.affine))
    classes = likeliest(classify(layers, np.minimum(_COARSE_GAIN * image.data, 1), region, threads))
    classes *= conforming.largest_part(classes > 0)
    if min(np.sum(classes == Coarse.WHITE), np.sum(classes == Coarse.CORTEX)) < 50_000:
        raise BadDataError("the network found almost no cortex or no white matter in it")
    return Volume(classes, image.affine)


def _regridded(labels: Volume, grid: Volume) -> np.ndarray:
    to_labels = labels.world_to_voxel @ grid.affine
    return ndimage.affine_transform(labels.data, to_labels, output_shape=grid.shape, order=0)


def _evened(t1w: Volume, survey: Volume) -> Volume:
    """Correct the bias field by the white matter."""
    coarse = coarsened(t1w, 2.0)
    white = ndimage.binary_erosion(survey.data == Coarse.WHITE, iterations=2)
    white = _regridded(Volume(white, survey.affine), coarse)
    if not white.any():
        raise BadDataError("the network found almost no white matter in it")
    typical, level = np.median(coarse.data[white]), np.zeros_like(coarse.data)
    for _ in range(2):  # the second time without the lesions
        sound = white & (coarse.data > 0.92 * level)
        total, weight = (
            blurred(Volume(values, coarse.affine), _LEVEL_SCALE_MM).data
            for values in (sound * coarse.data, sound)
        )
        level = (total + 1e-3 * typical) / (weight + np.float32(1e-3))
    return conforming.divided(t1w, Volume(level, coarse.affine))


def _head_axes(survey: Volume, t1w: Volume) -> np.ndarray:
    """Estimate the head's right, front and top. Image axes near those are kept, to avoid blur."""
    own = voxel_axes(t1w.affine)
    ends = [
        world_points(Volume(np.isin(survey.data, end), survey.affine))
        for end in ([Coarse.CAUDATE, Coarse.PUTAMEN], [Coarse.CEREBELLUM])
    ]
    if not all(map(len, ends)):
        return own
    right = fit_midplane(survey).right
    top = np.cross(right, ends[0].mean(axis=0) - ends[1].mean(axis=0))
    top /= np.linalg.norm(top)
    front = np.cos(_STRIATUM_ELEVATION) * np.cross(top, right) - np.sin(_STRIATUM_ELEVATION) * top
    axes = np.column_stack([right, front, np.cross(right, front)])
    degrees = np.degrees(np.arccos(np.clip((np.trace(own.T @ axes) - 1) / 2, -1, 1)))
    return axes if _STRAIGHT_DEGREES < degrees < 70 else own


def wide_lesions(image: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Find broad patches of dark, deep white matter, beside which the fine network loses nuclei."""
    outer = share_near((classes == Coarse.NONE) | (classes == Coarse.CORTEX), 2.0)
    dark = (classes == Coarse.WHITE) & (image < _DARK_LEVEL) & (outer < 0.25)
    return dark & (share_near(share_near(dark, 2.0) > 0.65, 3.0) > 0.01)


def _healthier(
    evened: Volume, image: np.ndarray, coarse: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    """Remove the image's deep lesions, and blend it with a drawing of the coarse classes."""
    drawn = np.zeros_like(image)
    for share, level in zip(coarse, _LEVELS, strict=True):
        drawn += share * np.float32(level / CERTAIN)
    outer = share_near((classes == Coarse.NONE) | (classes == Coarse.CORTEX), 2.0)
    deep = np.maximum(1 - outer / 0.15, 0) * (classes == Coarse.WHITE)
    filled = np.maximum(
        image, np.maximum(_FILLED_LEVEL * deep, 0.7 * np.minimum(drawn, _CORTEX_LEVEL))
    )
    blend = (1 - _DRAWN_SHARE) * filled + _DRAWN_SHARE * drawn
    return np.where(share_near(classes > 0, 4.0) > 0.12, blend, np.minimum(evened.data, 2))
