"""Grouping the nodes of a large atlas by lobe, for figures in which names would not fit."""

from dataclasses import replace

import numpy as np

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.report.colours import LOBES, without_side
from connectome_wf.report.graphs import MOST_NAMED_NODES

_ONE_SIDED = 0.9


def needs_lobes(connectome: Connectome) -> bool:
    """Tell whether an atlas has too many nodes to name in a figure, and no networks."""
    return len(connectome.nodes) > MOST_NAMED_NODES and not connectome.nodes.networks


def with_lobes(connectome: Connectome, labels: Volume, parcellation: Volume) -> Connectome:
    """Set each node's network to the lobe of an aparc+aseg that holds most of it.

    A node whose table gives no side gets the one on which nearly all of it lies.
    """
    aparc, nodes = node_table("aparc"), connectome.nodes
    rank = {name: row for row, (_, names) in enumerate(LOBES.values()) for name in names.split()}
    lobe_of = np.array([rank[without_side(name)] for name in aparc.names])
    points = occupied_points(labels)
    own = positions_among(sample_nearest(labels, points), nodes.ids)
    under = positions_among(sample_nearest(parcellation, points), aparc.ids)
    both = (own >= 0) & (under >= 0)
    overlap = np.zeros((len(nodes), len(LOBES)))
    np.add.at(overlap, (own[both], lobe_of[under[both]]), 1)
    lobes = tuple(list(LOBES)[row.argmax()] if row.any() else "n/a" for row in overlap)
    sides = np.array(nodes.hemispheres, object)
    for side in "LR":
        there = np.array(aparc.hemispheres)[under[both]] == side
        share = np.bincount(own[both], there, len(nodes)) / np.maximum(overlap.sum(axis=1), 1)
        sides[(sides == "n/a") & (share > _ONE_SIDED)] = side
    return replace(connectome, nodes=replace(nodes, networks=lobes, hemispheres=tuple(sides)))
