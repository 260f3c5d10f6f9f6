"""Whether the anatomy and the scan belong together."""

from collections.abc import Iterator

import numpy as np

from connectome_wf.anatomy.alignment import CLEAR_MATCH, Alignment
from connectome_wf.anatomy.placement import share_within
from connectome_wf.core.checks import Check
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MIN_AGREEMENT = 0.2
SURE_AGREEMENT = 0.45
MAX_MIRROR_RATIO = 0.75
MAX_MIRROR_LEAD = 0.03
MAX_TURN_DEG = 60.0
MAX_DISPLACED_SHARE = 0.04
MIN_COVERAGE = 0.9
MAX_RESIZING, MAX_RESIZED_LEAD = 0.07, 0.15  # a real scan's distortion gave a lead of 0.09
MIN_EDGE_VOXELS = 1.5

_HINDBRAIN = (7, 46, 16)
_AXES = ("left-right", "front-back", "head-foot")


def check_alignment(alignment: Alignment, remedy: str = "") -> Iterator[Check]:
    """Check that both images show one person, with the same sides, orientation and shape.

    One fault also spoils the figures of those after it, which are then left out. ``remedy`` is
    the advice for distortion that is left. Without one, the user chose to leave it: no failure.
    """
    agreement, mirrored = alignment.agreement, alignment.mirrored
    # A symmetric brain with few folds has only this to show.
    alike = alignment.matched >= CLEAR_MATCH and max(agreement, mirrored) >= MIN_AGREEMENT
    error = max((size - 1 for size in alignment.sizes), key=abs)
    better = alignment.resized >= max(agreement + MAX_RESIZED_LEAD, SURE_AGREEMENT)
    resized = better and abs(error) > MAX_RESIZING
    # In a brain of few voxels, partial volumes alone put the edge about a voxel off.
    coarse = resized and alignment.edge_voxels < MIN_EDGE_VOXELS
    own = alike or coarse or _is_one_brain(agreement, mirrored)
    leads = mirrored > agreement + MAX_MIRROR_LEAD
    swapped = leads and (alike or _is_one_brain(mirrored, agreement))
    if swapped or own:
        yield Check.of(
            not swapped,
            "Left and right",
            mirrored - agreement,
            f"The scan's mirror image fits the anatomy {'better' if swapped else 'no better'}: "
            f"{mirrored:.2f} against {agreement:.2f}.",
            "Left and right are swapped in the scan or in the T1w, so fascicles get the other "
            "side's labels. Convert both again from DICOM.",
            "registration",
            "fail",
        )
    if swapped:
        return
    if resized and not coarse:
        text = (
            f"The scan is {'smaller' if error > 0 else 'larger'} than the T1w: their folds "
            f"correlate at {agreement:.2f}, but at {alignment.resized:.2f} if its voxel size is "
            f"changed by {error:+.0%} along some axes. Check the voxel size in both headers; a "
            "converter may have left out the gap between slices."
        )
        yield Check("Voxel size", "fail", text, error, "registration")
        return
    yield Check.of(
        own,
        "Registration",
        agreement,
        f"The folds of the T1w and of the b=0 image correlate at {agreement:.2f}"
        + ("." if own else f", and with the scan mirrored at {mirrored:.2f}."),
        "The anatomy is another person's, or the registration failed: check the FreeSurfer "
        "folder, and the orientation and voxel size in both headers.",
        "registration",
        "fail",
    )
    if not own:
        return
    yield Check.of(
        alignment.turn_deg <= MAX_TURN_DEG,
        "Orientation",
        alignment.turn_deg,
        f"The head is turned by {alignment.turn_deg:.0f}° between the T1w and the scan.",
        "One header is probably wrong. The registration allows for it, but the outputs keep the "
        "scan's axes, and so do their colours.",
        "registration",
    )
    if coarse:
        return
    axis = axis_name(alignment.axis)
    yield Check.of(
        alignment.displaced <= MAX_DISPLACED_SHARE,
        "Distortion",
        alignment.displaced,
        f"{alignment.displaced:.0%} of the brain lies {alignment.far_mm:.2g} mm or more from its "
        "place in the T1w.",
        f"The scan is distorted along its {axis} axis, so ends there may get a neighbour's label. "
        + (remedy or "A participant-level run with --preprocess distortion corrects that."),
        "registration",
        "fail" if remedy else "warn",
    )


def axis_name(direction: np.ndarray) -> str:
    """Name the anatomical axis that is nearest to a direction in the world."""
    return _AXES[np.abs(direction).argmax()]


def _is_one_brain(agreement: float, mirrored: float) -> bool:
    """Tell one brain from two of a size, which agree no better than when one is mirrored."""
    fair = agreement >= MIN_AGREEMENT and mirrored <= MAX_MIRROR_RATIO * agreement
    return fair or agreement >= SURE_AGREEMENT


def check_coverage(tissue: Volume, scan: Volume, parcellation: Volume | None = None) -> Check:
    """Check how much of the white matter the scan has signal in.

    With a ``parcellation``, a scan that lacks only the cerebellum or the brain stem does not fail.
    """
    view, white = Volume(scan.data > 0, scan.affine), tissue.data == np.uint8(Tissue.WHITE)
    coverage = of_cerebrum = share_within(Volume(white, tissue.affine), view)
    if parcellation and (cerebrum := white & ~np.isin(parcellation.data, _HINDBRAIN)).any():
        of_cerebrum = share_within(Volume(cerebrum, tissue.affine), view)
    enough, whole = min(coverage, of_cerebrum) >= MIN_COVERAGE, of_cerebrum >= MIN_COVERAGE
    return Check.of(
        enough,
        "Coverage",
        coverage,
        f"The scan covers {'' if enough else 'only '}{coverage:.0%} of the white matter.",
        "What it lacks is the hindbrain's, whose connections are missing."
        if whole
        else "Fascicles stop at its edge, so connections are missing all over the matrix. Use a "
        "scan of the whole brain.",
        "registration",
        "warn" if whole else "fail",
    )
