"""A volume atlas on a template: its label image, its table and the template's T1w."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.placement import share_within
from connectome_wf.anatomy.surface_atlas import with_networks
from connectome_wf.connectome.matrices import node_geometry
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.atlases import read_node_table
from connectome_wf.io.formats.images import read_labels, read_placed_header, read_volume
from connectome_wf.io.formats.masks import frame_of_space, space_in_name

_ORDER = "--template-atlas takes the label image, its table, and the template's T1w."
_LEAST_IN_TEMPLATE = 0.85  # of the labelled voxels; empirical, as is the next
_LEAST_EVEN = 0.3  # the share of a label image's voxels that equal the next

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TemplateAtlas:
    """A label ``image`` in the world frame of a T1w ``template``."""

    image: Path
    template: Path
    nodes: NodeTable

    @property
    def sources(self) -> tuple[Path, ...]:
        """The images that the atlas is made from."""
        return self.image, self.template

    def labels(self) -> Volume:
        """Read the image, with 0 wherever there is no node."""
        image = read_labels(self.image)
        return Volume(np.where(np.isin(image.data, self.nodes.ids), image.data, 0), image.affine)


def read_template_atlas(image: Path, table: Path, template: Path) -> TemplateAtlas:
    """Read the labels, their table and the template, and refuse them unless they match."""
    for path in (image, template):
        if read_placed_header(path).volumes != 1:
            raise BadDataError(f"{path} holds several volumes, not one. {_ORDER}")
    spaces = space_in_name(image), space_in_name(template)
    if all(spaces) and len({frame_of_space(str(space)).lower() for space in spaces}) > 1:
        raise BadDataError(
            f"By their names, {image} is in the space {spaces[0]}, and {template} in {spaces[1]}. "
            "Give the T1w of the template that the atlas was made in."
        )
    nodes = with_networks(read_node_table(table))
    labels, t1w = read_labels(image), read_volume(template)
    if _evenness(labels.data) < _LEAST_EVEN:
        raise BadDataError(f"{image} changes from voxel to voxel, so it holds no regions. {_ORDER}")
    if np.array_equal(labels.data, t1w.data):
        raise BadDataError(f"{template} is the atlas again, not a T1w. {_ORDER}")
    _check_ids(image, table, np.unique(labels.data[labels.data != 0]), nodes)
    positions = Volume(positions_among(labels.data, nodes.ids), labels.affine)
    head = Volume(t1w.data > 0.1 * np.nanmean(t1w.data), t1w.affine)
    inside = share_within(Volume(positions.data >= 0, labels.affine), head)
    if inside < _LEAST_IN_TEMPLATE:
        raise BadDataError(
            f"Only {inside:.0%} of the regions in {image} lie within the head in {template}. "
            "Give the T1w of the template that the atlas was made in."
        )
    across, sides = node_geometry(positions, len(nodes))[1][:, 0], np.array(nodes.hemispheres)
    left, right = (across[(sides == side) & ~np.isnan(across)] for side in "LR")
    if len(left) and len(right) and np.median(left) > np.median(right):
        raise BadDataError(
            f"The regions that {table} calls left lie on the right in {image}. "
            "Give the table that belongs to this image, or mend the image's orientation."
        )
    return TemplateAtlas(image, template, nodes)


def _check_ids(image: Path, table: Path, present: np.ndarray, nodes: NodeTable) -> None:
    absent = np.setdiff1d(nodes.ids, present)
    if len(absent) == len(nodes):
        raise BadDataError(
            f"{image} holds none of the label ids in {table}, but "
            f"{abridged(present) or 'only zeros'}. Give the table that belongs to this image."
        )
    if len(absent):
        _log.warning("%s lacks labels %s; they are rows of zeros.", image.name, abridged(absent))
    if len(unlisted := np.setdiff1d(present, nodes.ids)):
        _log.warning(
            "%s: labels %s are no nodes of %s.", image.name, abridged(unlisted), table.name
        )


def _evenness(labels: np.ndarray) -> float:
    labelled = labels[1:] != 0
    return float(np.mean(labels[1:][labelled] == labels[:-1][labelled])) if labelled.any() else 1.0
