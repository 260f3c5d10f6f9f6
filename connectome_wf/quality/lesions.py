"""Signs that a brain has a lesion which its labels do not account for."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.label_images import label_sizes
from connectome_wf.anatomy.lesions import largest_hole, shares_of_twins, within
from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.placement import share_within
from connectome_wf.core.checks import Check
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError

# Heuristic. The labels of three healthy brains pass.
MAX_HOLE_ML = 3.0
MIN_SHARE_OF_TWIN = 0.4

LESION_CHECK, HOLES_CHECK = "Lesion mask", "Holes"

_VENTRICLES, _LEAST_BRAIN_ML = {4, 43}, 600
LESION_ADVICE = (
    "Tracts there may be missing. If it is a lesion, draw it on the T1w and give it to "
    "--lesion-mask."
)


def check_given_lesion(name: str, mask: Volume, parcellation: Volume) -> Check:
    """Note a user's mask, and refuse one that lies beside the brain."""
    near = ndimage.binary_fill_holes(ndimage.maximum_filter(parcellation.data != 0, 15))
    if (share := share_within(mask, Volume(near, parcellation.affine))) < 0.25:
        raise BadDataError(
            f"Only {share:.0%} of the lesion mask {name} lies in the brain. Draw it on the T1w "
            "from which the labels were made."
        )
    ml = np.count_nonzero(mask.data) * mask.voxel_volume / 1000
    text = f"{name} marks {ml:.3g} mL, which is tracked through and left out of the registrations."
    return Check(LESION_CHECK, "pass", text, ml, "registration", note=True)


def check_wholeness(name: str, parcellation: Volume, mask: Volume | None) -> Iterator[Check]:
    """Look for a hole and for a shrunken region, in an aparc+aseg of a whole human brain.

    A user's ``mask`` is labelled already, and explains the regions that it touches.
    """
    sizes = label_sizes(parcellation)
    if not (sizes.keys() >= _VENTRICLES and sum(sizes.values()) > 1000 * _LEAST_BRAIN_ML):
        return
    ml, finding = 0.0, f"{name} has no hole in the brain."
    if (hole := largest_hole(parcellation)) and (ml := hole.mm3 / 1000) > MAX_HOLE_ML:
        place = ", ".join(f"{mm:.0f}" for mm in hole.centre)
        finding = f"{name} leaves {ml:.0f} mL within the brain unlabelled, around ({place}) mm."
    yield Check.of(ml <= MAX_HOLE_ML, HOLES_CHECK, ml, finding, LESION_ADVICE, "registration")

    shares, nodes = shares_of_twins(sizes), node_table("aparc")
    if mask:
        touched = parcellation.data[ndimage.maximum_filter(within(mask, parcellation), 5)]
        explained = set(np.unique(touched).tolist())
        shares = {
            label: share
            for label, share in shares.items()
            if label in sizes and label not in explained
        }
    names = dict(zip(nodes.ids.tolist(), nodes.names, strict=True))
    small = [
        f"{names[label]} has {shares[label]:.0%}"
        for label in sorted(shares, key=shares.__getitem__)
        if shares[label] < MIN_SHARE_OF_TWIN
    ]
    finding = f"No large region of {name} is far smaller than its twin on the other side."
    if small:
        finding = f"In {name}, {abridged(small, 4)} of the volume of its twin on the other side."
    least = min(shares.values(), default=1.0)
    yield Check.of(not small, "Twin regions", least, finding, LESION_ADVICE, "registration")
