"""Nodes from a user's own list of regions."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable

# As FreeSurfer's colour table and the atlases derived from it spell them.
_NOT_GREY = re.compile(
    r"white[-_ ]?matter|^wm[-_]|ventricle|inf-lat-vent|\bcsf\b|choroid[-_ ]plexus|vessel"
    r"|hypointensit|^cc_(posterior|mid|central|anterior)|corpus[-_ ]?callosum|optic-chiasm"
    r"|unknown|background|medial[-_ ]wall",
    re.IGNORECASE,
)
_SIDES = {"l": "L", "lh": "L", "left": "L", "r": "R", "rh": "R", "right": "R"}


class Region(NamedTuple):
    """A row of an atlas's table. ``hemisphere`` and ``network`` are as written, or empty."""

    id: int
    name: str
    hemisphere: str
    network: str = ""


def is_grey_matter(region: Region) -> bool:
    """Tell whether a region's name suggests grey matter, in which fascicles can end.

    As a node, white matter would take the ends that belong to the cortex beside it.
    """
    return not _NOT_GREY.search(region.name)


def custom_node_table(regions: Iterable[Region]) -> NodeTable:
    """Make nodes of the grey regions, by id. A hemisphere not given is read from the name."""
    listed = sorted(regions)
    ordered = list(filter(is_grey_matter, listed))
    networks = tuple(region.network or "n/a" for region in ordered)
    return NodeTable(
        np.array([region.id for region in ordered]),
        tuple(region.name for region in ordered),
        tuple(_SIDES.get(each.hemisphere.lower()) or _side_in(each.name) for each in ordered),
        networks if set(networks) != {"n/a"} else (),
        tuple(region.id for region in listed if not is_grey_matter(region)),
    )


def _side_in(name: str) -> str:
    words = re.split(r"[^a-z0-9]+", name.lower())
    # A lone letter counts only at either end, as in Precentral_L.
    telling = [word for word in words if len(word) > 1] + [words[0], words[-1]]
    return next((_SIDES[word] for word in telling if word in _SIDES), "n/a")
