"""One class for each voxel, from the networks' opinions, the image and the rules of anatomy."""

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from connectome_wf.anatomy.conforming import largest_part
from connectome_wf.anatomy.islands import facing_shares, find_islands
from connectome_wf.anatomy.opinions import Coarse, Opinions, likeliest, share_near, wide_lesions
from connectome_wf.anatomy.ribbon import nearest
from connectome_wf.anatomy.sides import CALLOSUM, FIRST_PARCEL, WHITE
from connectome_wf.core.volume import Volume

NONE, VENTRICLE, CAUDATE, CORTEX = 0, 2, 6, FIRST_PARCEL
"""Kinds of tissue are the fine network's classes, with one for all the parcels."""

_KINDS_OF_COARSE = [0, 1, CORTEX, 2, 2, 3, 4, 5, 6, 7, 8, 12, 12, 9, 10, 11, 13, 14]
# Tuned on MNE's sample subject, three people of IXI and two with multiple sclerosis, as are the
# weights and shares below. The intensity at even odds, and the slope of the log odds:
_FLUID_ODDS, _WHITE_ODDS = (0.39, -10.0), (0.8, 6.0)
_HALF_WHITE = 0.65  # the intensity of a voxel that is half fluid and half white matter
_SMOOTHING_STEPS = 6


def fuse(opinions: Opinions) -> Volume:
    """Fuse the evidence into the 50-class network's classes."""
    kinds = _voted(opinions)
    kinds *= largest_part(kinds > 0)
    mend(kinds, likeliest(opinions.coarse), opinions.image, opinions.doubt)
    lead = sum(fine[CALLOSUM].astype(np.int16) - fine[WHITE] for fine in opinions.fine)
    kinds[(kinds == WHITE) & (lead > 0)] = CALLOSUM
    return Volume(_with_parcels(kinds, opinions), opinions.evened.affine)


def mend(kinds: np.ndarray, coarse: np.ndarray, image: np.ndarray, doubt: float) -> None:
    """Make ``kinds`` obey anatomy, in place. The other arguments are as in ``Opinions``."""
    # Dark white matter looks like cortex or a sulcus, but lies deeper than they do.
    outer = share_near((coarse == Coarse.NONE) | (coarse == Coarse.CORTEX), 2.0)
    deep = (outer < 0.25 + 0.2 * doubt) | (share_near(coarse == Coarse.VENTRICLE, 5.0) > 0.005)
    kinds[((kinds == NONE) | (kinds == CORTEX)) & (coarse == Coarse.WHITE) & deep] = WHITE
    # A lesion hides the caudate's border, and the networks then draw it too far out.
    kinds[(kinds == CAUDATE) & (share_near(wide_lesions(image, coarse), 1.5) > 0.2)] = WHITE
    # A ventricle holds fluid, and no cortex lines it.
    kinds[(kinds == CORTEX) & (share_near(kinds == VENTRICLE, 1.5) > 0.03)] = WHITE
    beside_white = share_near(kinds == WHITE, 1.0) > 0.1
    kinds[(kinds == VENTRICLE) & (image > _HALF_WHITE) & beside_white] = WHITE
    kinds[find_islands(kinds == CORTEX, kinds == NONE)] = WHITE
    # A hole in the white matter is a lesion. The diffusion scan shows whether it is only fluid.
    holes, _ = ndimage.label(kinds == NONE)
    kinds[(facing_shares(holes, kinds == WHITE) > 0.8)[holes]] = WHITE
    # Cortex covers the white matter, but for the medial wall, which has no cortex near it.
    kinds[(kinds == NONE) & beside_white & (share_near(kinds == CORTEX, 2.0) > 0.1)] = CORTEX


def _voted(opinions: Opinions) -> np.ndarray:
    """Vote on each voxel's kind, by the three passes and its intensity."""
    doubt, (first, second) = opinions.doubt, opinions.fine
    at = np.flatnonzero(first[1:].any(axis=0) | second[1:].any(axis=0) | opinions.coarse[1:].any(0))
    votes = np.zeros((CORTEX + 1, len(at)), np.float32)
    votes[[NONE, WHITE, CORTEX]] = 1  # so that the intensity can outvote a rounded 0
    fine = [WHITE if each == CALLOSUM else min(each, CORTEX) for each in range(len(first))]
    for shares, kinds, weight in (
        (first, fine, 1 - 0.8 * doubt),
        (second, fine, 1),
        (opinions.coarse, _KINDS_OF_COARSE, 0.2 + 1.2 * doubt),
    ):
        for share, kind in zip(shares, kinds, strict=True):
            votes[kind] += np.float32(weight) * share.take(at)
    level = opinions.image.take(at)
    votes[NONE] *= np.exp(_FLUID_ODDS[1] * (np.minimum(level, 0.6) - _FLUID_ODDS[0]))
    odds = np.exp(_WHITE_ODDS[1] * (np.clip(level, 0.7, 1) - _WHITE_ODDS[0]))
    odds *= votes[WHITE] / votes[CORTEX]
    either = votes[WHITE] + votes[CORTEX]
    votes[WHITE], votes[CORTEX] = either * (odds > 1), either * (odds <= 1)
    found = np.zeros(opinions.image.shape, np.uint8)
    found.flat[at] = likeliest(votes)
    return found


def _with_parcels(kinds: np.ndarray, opinions: Opinions) -> np.ndarray:
    """Share the cortex out among the parcels. Votes spread along it, and so not across a sulcus."""
    cortex = np.pad(kinds == CORTEX, 1)
    at, padded = np.flatnonzero(kinds == CORTEX), np.flatnonzero(cortex)
    votes = np.zeros((len(at), len(opinions.fine[0]) - CORTEX), np.float32)
    for shares, weight in zip(opinions.fine, (1 - 0.4 * opinions.doubt, 1), strict=True):
        votes += np.float32(weight) * np.stack([share.take(at) for share in shares[CORTEX:]], 1)
    numbers = np.full(cortex.size, -1, np.int32)
    numbers[padded] = rows = np.arange(len(at))
    near = numbers[padded[:, None] + [0, *cortex.strides, *np.negative(cortex.strides)]]
    near = np.where(near < 0, rows[:, None], near).ravel()
    step = csr_array((np.ones(len(near), np.float32), near, np.arange(0, len(near) + 1, 7)))
    for _ in range(_SMOOTHING_STEPS):
        votes = step @ votes
    parcels, voted = votes.argmax(axis=1), votes.any(axis=1)
    if voted.any() and not voted.all():
        voxels = np.argwhere(cortex)
        parcels[~voted] = parcels[voted][nearest(voxels[voted], voxels[~voted], 1)[1]]
    classes = kinds.copy()
    classes.flat[at] = CORTEX + parcels
    return classes
