"""A user's scalar maps: which frame each is in, and whether it fits there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from connectome_wf.anatomy.map_fit import misplacement_mm, share_with_values, shows_another_brain
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.images import read_header, read_placed_header
from connectome_wf.io.formats.masks import frame_of_space, space_in_name

_REMEDY = (
    "Bring it to the participant's T1w or DWI. A map in the DWI's frame needs the DWI's grid, or "
    "space-dwi in its name."
)
# Empirical values, not taken from a paper.
_LEAST_COVERED = 0.25
_FARTHEST_MM = 3.0


@dataclass(frozen=True)
class EdgeMap:
    """One scan's scalar image, the ``frame`` that it is taken to be in, and the reason."""

    path: Path
    frame: Literal["DWI", "T1w"]
    reason: str


def find_edge_map(path: Path, dwi: Path) -> EdgeMap:
    """Decide from a map's header and name whether it is in the DWI's frame or the T1w's."""
    header = read_placed_header(path)
    if header.volumes != 1:
        raise BadDataError(f"{path} holds {header.volumes} volumes. Give a map with one.")
    space = space_in_name(path) or "T1w"
    if header.same_grid_in_any_order(read_header(dwi)):
        return EdgeMap(path, "DWI", "it is on the DWI's grid")
    if frame_of_space(space) == "dwi":
        return EdgeMap(path, "DWI", "it is named space-dwi")
    if frame_of_space(space) != "T1w" and space == space_in_name(dwi):
        return EdgeMap(path, "DWI", f"it is named space-{space}, as the DWI is")
    if frame_of_space(space) != "T1w":
        raise BadDataError(f"By its name, {path} is in the space {space}. {_REMEDY}")
    return EdgeMap(path, "T1w", "it is neither on the DWI's grid nor named space-dwi")


def check_fit(edge_map: EdgeMap, image: Volume, brain: Volume, tissue: Volume) -> float:
    """Refuse a map that lies elsewhere; else give the share of the white matter that it covers.

    The three images are in one world frame.
    """
    path, frame = edge_map.path, edge_map.frame
    covered = share_with_values(image, Volume(tissue.data == Tissue.WHITE, tissue.affine))
    if covered < _LEAST_COVERED:
        raise BadDataError(
            f"Taken in the {frame}'s frame, {path} has values in only {covered:.0%} of the white "
            f"matter, so it is in another space, or empty. {_REMEDY}"
        )
    if (distance := misplacement_mm(image, brain)) > _FARTHEST_MM:
        raise BadDataError(
            f"Taken in the {frame}'s frame, {path} shows a brain that lies {distance:.0f} mm from "
            f"the participant's, so it is in another space. {_REMEDY}"
        )
    if shows_another_brain(image, brain):
        raise BadDataError(
            f"Taken in the {frame}'s frame, {path} shows a brain of another shape than the "
            f"participant's, so it is in a template's space, or another person's. {_REMEDY}"
        )
    return covered
