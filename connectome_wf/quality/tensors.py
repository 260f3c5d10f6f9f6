"""Checks of a scan's tensors against its labels. Both are in the DWI's world frame."""

from collections.abc import Iterator

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from connectome_wf.anatomy.lesions import largest_hole
from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.vibration import cortical_anisotropy
from connectome_wf.quality.alignment import axis_name
from connectome_wf.quality.lesions import HOLES_CHECK, LESION_ADVICE

# Tuned: three real scans reach 0.14, or 3 times their median. A premature infant's whole cortex
# is anisotropic, so both limits must be passed.
MAX_CORTICAL_ANISOTROPY, MAX_OVER_USUAL = 0.2, 3.5
MAX_FA_IN_HOLE = 0.2  # heuristic: fluid and dead tissue stay below it

_FIRST_PARCEL, _FIRST_WHITE_PARCEL, _FIRST_DESTRIEUX = 1000, 3000, 11000


def check_vibration(tensors: Volume, parcellation: Volume) -> Iterator[Check]:
    """Check that no large piece of cortex looks like one bundle of fibres."""
    ids = parcellation.data
    cortex = (ids >= _FIRST_PARCEL) & ((ids < _FIRST_WHITE_PARCEL) | (ids > _FIRST_DESTRIEUX))
    if not (found := cortical_anisotropy(tensors, Volume(cortex, parcellation.affine))):
        return
    if found.highest <= max(MAX_CORTICAL_ANISOTROPY, MAX_OVER_USUAL * found.usual):
        text = "No part of the cortex loses signal under one direction of the gradient."
        yield Check("Vibration", "pass", text, found.highest, "scan")
        return
    text = (
        f"Around ({', '.join(f'{mm:.0f}' for mm in found.place)}) mm, the cortex loses signal "
        f"under {axis_name(found.direction)} gradients, as when they make the table vibrate. That "
        "reads as fibres which are not there. Exclude the scan; full k-space or a longer "
        "repetition time may spare later ones."
    )
    yield Check("Vibration", "fail", text, found.highest, "fault", place=found.place)


def check_fibres_in_hole(fa: Volume, parcellation: Volume) -> Iterator[Check]:
    """Fail labels whose largest hole holds fibres, since no fascicle can enter it."""
    if not (hole := largest_hole(parcellation)):
        return
    if (level := float(np.median(sample_nearest(fa, hole.points)))) > MAX_FA_IN_HOLE:
        text = (
            f"The labels leave out {hole.mm3 / 1000:.0f} mL that holds fibres, with an FA of "
            f"{level:.2f}. {LESION_ADVICE}"
        )
        yield Check(HOLES_CHECK, "fail", text, level, "fault", place=tuple(hole.centre.tolist()))


def check_cavities(tissue: Volume) -> Iterator[Check]:
    """Note the cavities that the scan shows, and where the largest lies."""
    if not (cavities := tissue.data == Tissue.CAVITY.value).any():
        return
    pieces, _ = ndimage.label(cavities)
    largest = np.argmax(np.bincount(pieces[cavities]))
    place = tuple(apply_affine(tissue.affine, np.argwhere(pieces == largest).mean(axis=0)).tolist())
    ml = cavities.sum() * tissue.voxel_volume / 1000
    text = (
        f"The scan shows {ml:.2g} mL of fluid in place of white matter, the most of it around "
        f"({', '.join(f'{mm:.0f}' for mm in place)}) mm. No fascicle crosses it."
    )
    yield Check("Cavities", "pass", text, ml, "registration", note=True, place=place)
