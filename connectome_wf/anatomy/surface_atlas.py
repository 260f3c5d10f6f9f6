"""The nodes of an atlas that is drawn on the two hemispheres' surfaces."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from connectome_wf.anatomy.custom_atlas import Region, custom_node_table, is_grey_matter
from connectome_wf.anatomy.nodes import SUBCORTICAL_NODES, NodeTable

SIDES = ("L", "R")

_NO_PARCEL = re.compile(r"\?*|none|unlabell?ed|unassigned", re.IGNORECASE)
# As in 17Networks_LH_VisCent_ExStr_1, which is how Schaefer's atlases name their parcels.
_NETWORK = re.compile(r"\d+networks_[LR]H_([^_]+)", re.IGNORECASE)


@dataclass(frozen=True)
class VertexLabels:
    """One hemisphere's file: a key for each vertex, and the ``names`` of the keys."""

    keys: np.ndarray
    names: Mapping[int, str]

    def parcels(self) -> list[int]:
        """List the keys that are grey matter and have vertices. A table may list both sides."""
        return [
            key
            for key in np.unique(self.keys).tolist()
            if not _NO_PARCEL.fullmatch(name := self.names.get(key, ""))
            and is_grey_matter(Region(key, name, ""))
        ]

    def named_sides(self) -> tuple[str, ...]:
        """Read the hemisphere that each parcel's name states, or "n/a"."""
        regions = [Region(key, self.names[key], "") for key in self.parcels()]
        return custom_node_table(regions).hemispheres


def number_parcels(hemispheres: Sequence[VertexLabels]) -> tuple[NodeTable, list[np.ndarray]]:
    """Build the node table, and each vertex's node id (or 0), from both hemispheres' labels.

    As in FreeSurfer, the ids run from 1001 on the left and 2001 on the right, in the order and
    with the gaps of the file's table. The usual subcortical nodes follow.
    """
    keys = [np.array(labels.parcels()) for labels in hemispheres]
    base = 1000 if max(map(len, keys)) < 1000 else 10_000
    rows, vertex_ids = [], []
    for number, (side, labels, own) in enumerate(zip(SIDES, hemispheres, keys, strict=True), 1):
        places = own - own[0] if own[-1] - own[0] < base - 1 else np.arange(len(own))
        ids = number * base + 1 + places
        for label, key, stated in zip(ids, own, labels.named_sides(), strict=True):
            prefix = "" if stated == side else f"ctx-{side.lower()}h-"
            rows.append((label, prefix + labels.names[key], side))
        found = np.searchsorted(own, labels.keys).clip(max=len(own) - 1)
        vertex_ids.append(np.where(own[found] == labels.keys, ids[found], 0))
    all_ids, names, sides = zip(*rows, *SUBCORTICAL_NODES, strict=True)
    return with_networks(NodeTable(np.array(all_ids), names, sides)), vertex_ids


def with_networks(nodes: NodeTable) -> NodeTable:
    """Give nodes the networks that their names state, unless they have some already."""
    found = [_NETWORK.match(name) for name in nodes.names]
    if nodes.networks or not any(found):
        return nodes
    return replace(nodes, networks=tuple(match[1] if match else "n/a" for match in found))
