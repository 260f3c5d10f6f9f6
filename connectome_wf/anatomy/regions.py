"""Choosing the nodes of a label image that comes without a table."""

import numpy as np

from connectome_wf.anatomy.nodes import ATLASES, NodeTable, node_table
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.volume import Volume

# FreeSurfer's cortex that is in no parcel: unknown, corpus callosum, medial wall.
MEDIAL_WALL = (1000, 2000, 1004, 2004, 11100, 12100, 11142, 12142)
_FIRST_CORTICAL_ID = 1000
_MOST_STRANGE_LABELS = 5  # heuristic: labels that FreeSurfer does not use


def labels_in(parcellation: Volume) -> np.ndarray:
    """List the label ids that occur, other than 0."""
    return np.unique(parcellation.data[parcellation.data != 0])


def recognise_atlas(labels: np.ndarray) -> str | None:
    """Name the first FreeSurfer atlas with these cortical labels, if the rest are FreeSurfer's.

    DKT's ids are a subset of aparc's, so it is taken for that.
    """
    cortical = np.setdiff1d(labels[labels >= _FIRST_CORTICAL_ID], MEDIAL_WALL)
    strange = np.count_nonzero(tissue_classes(Volume(labels, np.eye(4))).data == 0)
    if not len(cortical) or strange > _MOST_STRANGE_LABELS:
        return None
    return next((name for name in ATLASES if np.isin(cortical, node_table(name).ids).all()), None)


def numbered_nodes(labels: np.ndarray) -> NodeTable:
    """Make a node for every label, named by its id."""
    return NodeTable(labels, tuple(map(str, labels.tolist())), ("n/a",) * len(labels))
