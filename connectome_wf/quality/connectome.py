"""Checks of the labelled fascicles and their matrix."""

from collections.abc import Iterator, Sequence

import numpy as np

from connectome_wf.connectome.matrices import Connectome
from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged

END_LABELS = "End labels"
# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MIN_LABELLED_SHARE = 0.9
MAX_EMPTY_SHARE = 0.05
MIN_INTERHEMISPHERIC_SHARE = 0.02

_MOST_NAMED = 5


def check_ends(end_labels: np.ndarray) -> Check:
    """Check the share of fascicles with two labelled ends. Ids are ``(n, 2)``; 0 is none."""
    labelled = float((end_labels != 0).all(axis=1).mean()) if len(end_labels) else 0.0
    return Check.of(
        labelled >= MIN_LABELLED_SHARE,
        END_LABELS,
        labelled,
        f"{labelled:.1%} of the fascicles end in a region at both ends.",
        "The others are in no matrix. The scan or the atlas may not cover the whole brain.",
        "fascicles",
    )


def reachable_nodes(ids: np.ndarray, labels: Volume, tissue: Volume, b0: Volume) -> np.ndarray:
    """Flag the nodes that border white matter which the scan covers."""
    white = occupied_points(Volume(tissue.data == np.uint8(Tissue.WHITE), tissue.affine), 3)
    white = white[sample_nearest(b0, white) > 0]
    steps = 2 * np.vstack([tissue.affine[:3, :3].T, -tissue.affine[:3, :3].T])
    return np.isin(ids, sample_nearest(labels, white + steps[:, None]))


def check_matrix(connectome: Connectome, reachable: np.ndarray) -> Iterator[Check]:
    """Check for ``reachable`` regions without an edge, and for too little between hemispheres."""
    weights = np.array(connectome.matrices[connectome.weight_measure], float)
    np.fill_diagonal(weights, 0)
    connected = weights.any(axis=0)
    present = connected | reachable
    empty = np.array(connectome.nodes.names)[present & ~connected].tolist()
    yield Check.of(
        present.any() and len(empty) <= max(MAX_EMPTY_SHARE * present.sum(), 1),
        "Regions",
        len(empty),
        f"{connected.sum()} of the {present.sum()} regions that border white matter are connected."
        + exceptions(empty),
        "They may lie outside the scan, or need more --candidates.",
        "connectome",
    )

    sides = np.array(connectome.nodes.hemispheres)
    left, right = present & (sides == "L"), present & (sides == "R")
    if left.any() and right.any():
        across = 2 * weights[np.ix_(left, right)].sum() / (weights.sum() or 1)
        yield Check.of(
            across >= MIN_INTERHEMISPHERIC_SHARE,
            "Hemispheres",
            across,
            f"{across:.1%} of the connection weight joins left to right.",
            "A mirrored gradient table does this, by breaking the corpus callosum.",
            "connectome",
        )


def exceptions(names: Sequence[str]) -> str:
    """Name the first few exceptions in a sentence, if there are any."""
    return f" Not so: {abridged(names, _MOST_NAMED)}." if names else ""
