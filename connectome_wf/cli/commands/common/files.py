"""What ``label`` and ``lesion`` share, and the checks on any one stage's plain files."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.label_images import label_sizes, tissue_and_odd_labels
from connectome_wf.anatomy.nodes import (
    STEM_PARTS,
    SUBCORTICAL_NODES,
    NodeTable,
    node_table,
    with_whole_stem,
)
from connectome_wf.anatomy.regions import labels_in, numbered_nodes, recognise_atlas
from connectome_wf.cli.commands.common.verdicts import screened
from connectome_wf.cli.options import add_flag, add_flags
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.terminal import say
from connectome_wf.core.checks import Check
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.formats.atlases import read_node_table
from connectome_wf.io.formats.images import read_labels, read_placed_header
from connectome_wf.io.formats.tractograms import read_weights
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.plugins.resources import available_cpus
from connectome_wf.quality.labels import check_atlas_sides, check_regions, refuse_blended
from connectome_wf.quality.tractogram import check_joined, check_placement, white_matter
from connectome_wf.settings import Settings
from connectome_wf.settings.inputs import PARCELLATION_FILES

_MOST_NODES = 10_000


def add_labelling_arguments(parser: argparse.ArgumentParser) -> None:
    """Add TRACTOGRAM and PARCELLATION, and the flags that say how ends get their nodes."""
    parser.add_argument(
        "tractogram", type=Path, metavar="TRACTOGRAM", help=".tck, .trk or .trx, or its .gz"
    )
    parser.add_argument(
        "parcellation",
        type=Path,
        metavar="PARCELLATION",
        help="a label image in the tractogram's world frame, on any grid",
    )
    nodes = parser.add_mutually_exclusive_group()
    nodes.add_argument(
        "--atlas",
        choices=[*PARCELLATION_FILES, "all"],
        help="whose labels are the nodes; 'all' takes every label (default: told from the image)",
    )
    nodes.add_argument(
        "--lut", type=Path, metavar="TABLE", help="the nodes, as a dseg.tsv or another tool's table"
    )
    parser.add_argument(
        "--weights",
        type=Path,
        metavar="FILE",
        help="a weight for each streamline, as 'select' or MRtrix3's tcksift2 writes them",
    )
    add_flag(parser, "--label-radius", "--radius")
    add_flags(parser, "--accept", "--strict", "--nprocs")


def thread_count(settings: Settings) -> int:
    """Return ``--nprocs``, or else all the CPUs that this process may use."""
    return settings.execution.nprocs or available_cpus()


def provenance(args: argparse.Namespace, **settings: Any) -> dict[str, Any]:
    """Record the files that a command was given, and these settings, for its sidecars."""
    return {
        "Sources": [path.absolute().as_uri() for path in _given_files(args, "out_dir")],
        "Settings": settings,
    }


def _given_files(args: argparse.Namespace, output: str) -> list[Path]:
    values = [value for name, value in vars(args).items() if name != output]
    values += [each for value in values if isinstance(value, list) for each in value]
    return [value for value in values if isinstance(value, Path)]


def refuse_overwriting(args: argparse.Namespace, written: Iterable[Path], own: str) -> None:
    """Stop if an output would replace the file of any argument but ``own``."""
    given = _given_files(args, own)
    for path in written:
        if path.exists() and any(each.exists() and path.samefile(each) for each in given):
            raise UsageError(f"{path} is an input, and would be replaced. Choose another output.")


def read_weights_of(
    args: argparse.Namespace, tractogram: "Tractogram"
) -> tuple[np.ndarray | None, str]:
    """Read the streamlines' weights if they have any, and name the measure that sums them."""
    if args.weights:
        return read_weights(args.weights, len(tractogram)), "weight"
    return tractogram.data.get("area"), "area"


def read_parcellation(args: argparse.Namespace) -> tuple[Volume, NodeTable]:
    """Read the label image, choose its nodes, and print how they were chosen."""
    read_placed_header(args.parcellation)
    parcellation = read_labels(args.parcellation)
    refuse_blended(args.parcellation, parcellation)
    labels = labels_in(parcellation)
    nodes, origin = _choose_nodes(args, labels)
    listed = set(zip(nodes.ids.tolist(), nodes.names, strict=True))
    if SUBCORTICAL_NODES[-1][:2] in listed and not np.isin(STEM_PARTS, nodes.ids).any():
        parcellation = with_whole_stem(parcellation)
    if not np.isin(nodes.ids, labels).any():
        raise BadDataError(
            f"{args.parcellation} holds none of the nodes ({origin}). "
            "Check the image, or name its nodes with --atlas or --lut."
        )
    if len(nodes) > _MOST_NODES:
        raise BadDataError(
            f"{args.parcellation} has {len(nodes):,} labels, and the limit is {_MOST_NODES:,}. "
            "Check that it is a label image."
        )
    say(f"{len(nodes)} nodes: {origin}")
    return parcellation, nodes


def _choose_nodes(args: argparse.Namespace, labels: np.ndarray) -> tuple[NodeTable, str]:

    path = args.parcellation
    if args.lut:
        return read_node_table(args.lut), f"from {args.lut}"
    beside = path.with_name(path.name.removesuffix("dseg.nii.gz") + "nodeindices.tsv")
    if not args.atlas and beside.exists():
        return read_connectome(beside).nodes, f"from {beside}"
    atlas = args.atlas or recognise_atlas(labels)
    if (
        not args.atlas
        and atlas == "aparc"
        and "dkt" in f"{path.name} {path.resolve().name}".lower()
    ):
        atlas = "DKT"
    if atlas in PARCELLATION_FILES:
        return node_table(atlas), f"FreeSurfer's {atlas}"
    if not atlas and {2, 41} <= set(labels) and len(labels) < labels.max() / 2:
        raise BadDataError(
            f"{path} is no known atlas, and has labels 2 and 41, which are FreeSurfer's white "
            "matter. As nodes they would take the cortex's ends. List the nodes with --lut, "
            "or give --atlas all if every label is a region."
        )
    return numbered_nodes(labels), "every label in the image"


def check_labelling(
    args: argparse.Namespace,
    tractogram: Tractogram,
    parcellation: Volume,
    nodes: NodeTable,
    ends: np.ndarray,
    more: Iterable[Check] = (),
) -> QualityRecord:
    """Check that the tractogram, the image and its nodes match, and refuse them if not."""
    if not (ends >= 0).any():
        raise BadDataError(
            f"No streamline of {args.tractogram} ends near a node of {args.parcellation}. "
            "They must be in the same world frame: register the label image to the scan."
        )
    names, sizes = (args.tractogram.name, args.parcellation.name), label_sizes(parcellation)
    regions, white = Volume(np.isin(parcellation.data, nodes.ids), parcellation.affine), None
    if {2, 41} <= sizes.keys() and recognise_atlas(np.array(list(sizes))):
        white = white_matter(tissue_and_odd_labels(parcellation)[0])
    checks = [
        *check_regions(str(args.parcellation), sizes, nodes),
        *check_atlas_sides(names[1], parcellation, nodes, across=np.array([1.0, 0, 0])),
        check_placement(names, tractogram.streamlines, regions, white),
        check_joined(names, ends),
        *more,
    ]
    return screened(QualityRecord(checks=checks), settings_from(args))
