"""What a label image holds: its ids, its sides, and the marks that interpolation leaves."""

from dataclasses import dataclass

import numpy as np

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

LESIONS = {25: "Left-Lesion", 57: "Right-Lesion", 99: "Lesion", 498: "wmsa", 499: "other_wmsa"}
"""FreeSurfer's names for what a user may have drawn into an aparc+aseg."""

_LINES = 150  # along each of the two other axes


@dataclass(frozen=True)
class OddLabel:
    """A lesion or an unknown id, its size, and whether fascicles may run through it."""

    id: int
    mm3: float
    tracked: bool


def label_sizes(labels: Volume) -> dict[int, float]:
    """Measure the volume in mm³ of each id but 0, in order of id."""
    ids, counts = np.unique(labels.data[labels.data != 0], return_counts=True)
    return dict(zip(ids.tolist(), (counts * labels.voxel_volume).tolist(), strict=True))


def blended_share(labels: Volume) -> float:
    """Detect interpolation: the share of borders at which ids pass through a value between.

    Interpolation leaves such a ramp at nearly every border. In a true label image it takes a
    region one voxel thick, whose id happens to lie between its neighbours'.
    """
    ramps = borders = 0
    for axis in range(3):
        lines = np.moveaxis(labels.data, axis, 0)
        lines = lines[:, :: lines.shape[1] // _LINES + 1, :: lines.shape[2] // _LINES + 1]
        rises, falls = lines[1:] > lines[:-1], lines[1:] < lines[:-1]
        for steps in (rises, falls):
            goes_on = steps[1:] & steps[:-1]
            borders += int(np.count_nonzero(steps) - np.count_nonzero(goes_on))
            ramps += int(np.count_nonzero(goes_on) - np.count_nonzero(goes_on[1:] & goes_on[:-1]))
    return ramps / max(borders, 1)


def tissue_and_odd_labels(parcellation: Volume) -> tuple[Volume, list[OddLabel]]:
    """Classify tissue, taking unknown ids that mostly border white matter as white matter."""
    tissue, sizes = tissue_classes(parcellation), label_sizes(parcellation)
    ids = np.array(list(sizes), int)
    known = tissue_classes(Volume(ids, parcellation.affine)).data != Tissue.UNLABELLED
    odd = [OddLabel(id, sizes[id], True) for id in sizes if id in LESIONS]
    if known.all():
        return tissue, odd
    unknown = ids[~known]
    voxels = np.argwhere(np.isin(parcellation.data, unknown))
    owners = np.searchsorted(unknown, parcellation.data[tuple(voxels.T)])
    lead = np.zeros(len(unknown))
    for step in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]):
        beside = tissue.data[tuple(np.clip(voxels + step, 0, np.array(tissue.shape) - 1).T)]
        votes = np.where(beside == Tissue.WHITE, 1.0, -1.0 * (beside != Tissue.UNLABELLED))
        lead += np.bincount(owners, votes, len(unknown))
    tissue.data[tuple(voxels[lead[owners] > 0].T)] = Tissue.WHITE
    odd += [
        OddLabel(id, sizes[id], bool(n > 0)) for id, n in zip(unknown.tolist(), lead, strict=True)
    ]
    return tissue, odd


def left_to_right(parcellation: Volume) -> np.ndarray:
    """Find the unit vector from an aparc+aseg's left grey matter to its right; else +x."""
    points = occupied_points(parcellation, 3)
    labels, nodes = sample_nearest(parcellation, points), node_table("aparc")
    sides = np.array(nodes.hemispheres)
    left, right = (points[np.isin(labels, nodes.ids[sides == side])] for side in "LR")
    if not len(left) or not len(right):
        return np.array([1.0, 0, 0])
    across = right.mean(axis=0) - left.mean(axis=0)
    return across / (np.linalg.norm(across) or 1)
