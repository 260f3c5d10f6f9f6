"""Checks of label images. What cannot give a true matrix is refused, and the rest is judged."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.atlas_fit import AtlasFit, some_points
from connectome_wf.anatomy.label_images import LESIONS, OddLabel, blended_share
from connectome_wf.anatomy.nodes import ATLASES, NodeTable, node_table
from connectome_wf.anatomy.regions import MEDIAL_WALL
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError

# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MAX_BLENDED_SHARE = 0.27
MAX_FOREIGN_CORTEX = 0.15
MAX_UNPARCELLATED = 0.01
MIN_T1_SEPARATION = 0.8
MIN_IN_BRAIN = 0.7
MIN_OVERLAP = 0.4
GOOD_OVERLAP = 0.6
MAX_SHIFT_GAIN = 0.15

_LEAD = 0.03
_FIRST_PARCEL = 1000
_UNPARCELLATED = (3, 42)


def refuse_blended(name: str, labels: Volume) -> None:
    """Refuse an interpolated label image, whose borders hold the ids of unrelated regions."""
    if (share := blended_share(labels)) > MAX_BLENDED_SHARE:
        raise BadDataError(
            f"{name} was interpolated: at {share:.0%} of its borders the ids blend into those of "
            "other regions. Resample the original again with nearest-neighbour interpolation."
        )


def check_odd_labels(name: str, odd: Sequence[OddLabel]) -> Check:
    """Report lesions and unknown ids in the image that gives the tissue classes."""
    if not odd:
        return Check("Labels", "pass", f"{name} holds only FreeSurfer's usual labels.", 0)
    sentences = []
    for tracked, fate in ((True, "are tracked through"), (False, "end no fascicle, and stop them")):
        if listed := [
            f"label {each.id} ({LESIONS.get(each.id, 'unknown')}, {each.mm3:,.6g} mm³)"
            for each in odd
            if each.tracked == tracked
        ]:
            sentences.append(f"These {fate}: {abridged(listed, 8)}.")
    text = f"{name} holds lesions or labels that are not in an aparc+aseg. {' '.join(sentences)}"
    return Check("Labels", "warn", text, sum(each.mm3 for each in odd), "registration")


def check_labels_on_t1(name: str, t1: Volume, tissue: Volume, across: np.ndarray) -> Check:
    """Check that the labels follow the T1w's contrast, with their left on its left."""
    white, grey = (
        sample_nearest(t1, some_points(Volume(tissue.data == np.uint8(kind), tissue.affine)))
        for kind in (Tissue.WHITE, Tissue.GREY)
    )
    brighter = float(np.searchsorted(np.sort(grey), white).mean() / len(grey))
    separation = max(brighter, 1 - brighter)  # an infant's contrast is reversed
    if across[0] < -0.5:
        text = (
            f"The left labels of {name} lie on the right. Its header is mirrored or turned, or its "
            "sides were swapped: check it in a viewer."
        )
        return Check("Labels on the T1w", "fail", text, separation, "registration")
    return Check.of(
        separation >= MIN_T1_SEPARATION,
        "Labels on the T1w",
        separation,
        f"The T1w tells the white matter of {name} from its grey in {separation:.0%} of pairs.",
        "The two are not of one person, or not in one space: take both from one recon-all.",
        "registration",
        "fail",
    )


def check_regions(path: str, sizes: Mapping[int, float], nodes: NodeTable) -> Iterator[Check]:
    """Check that an image, with these mm³ of each id, holds its table's regions and no others."""
    name, listed = Path(path).name, set(nodes.ids.tolist())
    others = [label for label in sizes if label not in listed]
    if len(others) == len(sizes):
        raise BadDataError(
            f"{path} holds none of its table's label ids, but {abridged(others) or 'only zeros'}. "
            "Give the table that belongs to this image."
        )
    if builtin := [atlas for atlas in ATLASES if np.array_equal(node_table(atlas).ids, nodes.ids)]:
        unlisted = _foreign_cortex(path, sizes, others, builtin[0])
    else:
        unlisted = _unlisted(others, nodes)
    if unlisted:
        mm3 = sum(sizes[label] for label in unlisted)
        text = (
            f"{name}: labels {abridged(unlisted)} are not in its table, so their {mm3:,.6g} mm³ "
            "are in no region. Check that the table and the image are of one atlas."
        )
        yield Check("Atlas labels", "warn", text, len(unlisted), "registration")
    if absent := [
        n for i, n in zip(nodes.ids.tolist(), nodes.names, strict=True) if i not in sizes
    ]:
        text = (
            f"{name} lacks {len(absent)} of its table's {len(nodes)} regions, which are rows of "
            f"zeros: {abridged(absent, 6)}."
        )
        yield Check("Absent regions", "pass", text, len(absent), "connectome", note=True)


def _unlisted(others: list[int], nodes: NodeTable) -> list[int]:
    """List the ids that the table lacks, other than an aparc+aseg's white matter and fluid."""
    others = [label for label in others if label not in nodes.omitted]
    if not {2, 41} <= set(others) or {1, 3, 40, 42} & set(nodes.ids.tolist()):
        return others
    classes = tissue_classes(Volume(np.array(others), np.eye(4))).data
    return [
        label
        for label, kind in zip(others, classes, strict=True)
        if kind not in (Tissue.WHITE, Tissue.CSF) and label not in (*MEDIAL_WALL, 80)
    ]


def _foreign_cortex(
    name: str, sizes: Mapping[int, float], others: list[int], atlas: str
) -> list[int]:
    """List the cortical ids that are not the atlas's. Many mean that it is another atlas."""
    ids = np.array(list(sizes))
    grey = tissue_classes(Volume(ids, np.eye(4))).data == Tissue.GREY
    cortex = ids[grey & ((ids >= _FIRST_PARCEL) | np.isin(ids, _UNPARCELLATED))].tolist()
    foreign = [label for label in cortex if label in others and label not in MEDIAL_WALL]
    share = sum(sizes[label] for label in foreign) / (sum(sizes[label] for label in cortex) or 1)
    if share > MAX_FOREIGN_CORTEX:
        owners = [each for each in ATLASES if np.isin(foreign, node_table(each).ids).all()]
        whose = f"those of {owners[0]}" if owners else "those of another atlas, or of none"
        raise BadDataError(
            f"{name} does not hold the atlas {atlas}: {share:.0%} of its cortex has the labels "
            f"{abridged(foreign, 4)}, which are {whose}. Restore FreeSurfer's own file, or give "
            "this one with its table to --custom-atlas."
        )
    # recon-all itself leaves a few voxels of cortex without a parcel.
    return [label for label in foreign if label not in _UNPARCELLATED or share > MAX_UNPARCELLATED]


def check_atlas_frame(path: str, fits: Mapping[str, AtlasFit]) -> tuple[str, Check]:
    """Find the frame in which an atlas fits best. The first is preferred by a small margin."""
    name, first = Path(path).name, next(iter(fits))
    frame = max(fits, key=lambda f: fits[f].in_grey + fits[f].covers + _LEAD * (f == first))
    fit = fits[frame]
    shares = " and ".join(f"{each.overlap:.0%} in {key} space" for key, each in fits.items())
    if fit.in_brain < MIN_IN_BRAIN or fit.overlap < MIN_OVERLAP or fit.gain > MAX_SHIFT_GAIN:
        cause = f"Its overlap with the grey matter is {shares}"
        if fit.in_brain < MIN_IN_BRAIN:
            cause += f", and only {fit.in_brain:.0%} of it lies within FreeSurfer's brain"
        elif fit.gain > MAX_SHIFT_GAIN:
            cause += f", but {fit.overlap + fit.gain:.0%} after a shift of {fit.shift_mm:.2g} mm"
        raise BadDataError(
            f"{path} is not in this participant's T1w space. {cause}. "
            "Warp it there, with nearest-neighbour interpolation."
        )
    finding = f"{name} was taken to be in {frame} space: it overlaps the grey matter by {shares}."
    if fit.overlap >= GOOD_OVERLAP:
        return frame, Check("Atlas space", "pass", finding, fit.overlap, "registration", note=True)
    advice = "That is little: see that it is this participant's, and was warped well."
    return frame, Check("Atlas space", "warn", f"{finding} {advice}", fit.overlap, "registration")


def check_lesion_mask(name: str, mask: Volume, parcellation: Volume) -> Check:
    """Check that a lesion lies within the labels' extent. It is often unlabelled itself."""
    labelled, points = occupied_points(parcellation, 1), some_points(mask)
    reach = parcellation.voxel_size.max()
    within = (points >= labelled.min(axis=0) - reach) & (points <= labelled.max(axis=0) + reach)
    share = float(within.all(axis=1).mean())
    return Check.of(
        share >= 0.5,
        "Mask",
        share,
        f"{1 - share:.0%} of {name} lies outside the parcellation.",
        "Move it into the same world frame.",
        otherwise="fail",
    )


def check_atlas_sides(
    name: str, labels: Volume, nodes: NodeTable, across: np.ndarray
) -> Iterator[Check]:
    """Check that regions named as left lie on the left. ``across`` points to the right."""
    points = some_points(labels)
    ids, sides = sample_nearest(labels, points), np.array(nodes.hemispheres)
    left, right = (points[np.isin(ids, nodes.ids[sides == side])] @ across for side in "LR")
    if len(left) and len(right):
        agreeing = float(np.searchsorted(np.sort(left), right).mean() / len(left))
        yield Check.of(
            agreeing >= 0.9,
            "Atlas sides",
            agreeing,
            f"In {name}, a left region lies to the left of a right one in {agreeing:.0%} of pairs.",
            "The image is mirrored, or its table numbers the regions in another order.",
            "registration",
            "fail",
        )
