"""Find the fascicles that a lesion touches, or dissect a tract, and name the regions they join.

For research, not for clinical use.
"""

import argparse
import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.regions import labels_in, recognise_atlas
from connectome_wf.anatomy.tract_rules import rule_classifier
from connectome_wf.cli.commands.common import files
from connectome_wf.cli.commands.common.mask_frame import FRAMES, frame_named, placed_mask
from connectome_wf.cli.commands.common.verdicts import conclude
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.terminal import say
from connectome_wf.connectome.lesion import affected_regions, disconnection, fascicles_near
from connectome_wf.connectome.matrices import build_connectome
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.formats.tractograms import (
    read_given_tractogram,
    tractogram_format,
    write_tractogram,
)
from connectome_wf.io.results.connectomes import write_connectome
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.lesions import read_territory, write_touched_tracts
from connectome_wf.io.results.spaces import ScanSpaces
from connectome_wf.io.results.tracts import TRACTS
from connectome_wf.quality.labels import check_lesion_mask
from connectome_wf.report.lesion import write_lesion_picture

_COLUMNS = {
    "node_index": {"Description": "The region's label id"},
    "name": {"Description": "The region's name"},
    "count": {"Description": "Touched fascicles with an end in the region"},
    "share": {"Description": "That count, of all the touched fascicles"},
    "disconnected": {"Description": "That count, of all the fascicles with an end in the region"},
}

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    files.add_labelling_arguments(parser)
    parser.add_argument(
        "mask",
        type=Path,
        nargs="?",
        metavar="MASK",
        help="the lesion, on any grid; a dissection needs none",
    )
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="where the results go")
    for flag, meaning in (("--through", "all"), ("--not-through", "none")):
        parser.add_argument(
            flag,
            type=Path,
            nargs="+",
            action="extend",
            default=[],
            metavar="MASK",
            help=f"keep only the fascicles that meet {meaning} of these masks",
        )
    parser.add_argument(
        "--space",
        type=frame_named,
        choices=list(FRAMES),
        help="the masks' frame; dwi is the tractogram's, and from the others the run's own "
        "transforms move them (default: as each one's name or grid says)",
    )
    parser.add_argument(
        "--margin",
        type=float,
        default=0.0,
        metavar="MM",
        help="also take the fascicles that pass this near to a mask (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    """Write the touched fascicles, their regions and tracts, the matrices and a picture."""
    settings = settings_from(args)
    if not 0 <= args.margin < math.inf:
        raise UsageError(f"--margin is {args.margin}. Give a distance of 0 mm or more.")
    radius = settings.outputs.label_radius_mm
    through = list(filter(None, [args.mask, *args.through]))
    paths = list(dict.fromkeys([*through, *args.not_through]))
    if not paths:
        raise UsageError("Give a MASK before OUT_DIR, or --through or --not-through after it.")
    if both := set(through) & set(args.not_through):
        raise UsageError(f"No fascicle can both meet and avoid {both.pop()}. Give it once.")
    masks, frames = {}, {}
    for path in paths:
        masks[path], frames[path] = placed_mask(path, args)
    used = files.provenance(
        args, label_radius_mm=radius, margin_mm=args.margin, space=frames[paths[0]]
    )
    used["Masks"] = [
        {"Source": path.absolute().as_uri(), "Space": frames[path], "Through": path in through}
        for path in paths
    ]
    writer = ResultWriter(args.out_dir, "", used)
    parcellation, nodes = files.read_parcellation(args)
    tractogram = read_given_tractogram(args.tractogram)
    fascicle_file = writer.path(f"fascicles.{tractogram_format(args.tractogram)}")
    files.refuse_overwriting(
        args, [fascicle_file, *map(writer.path, ("regions.tsv", TRACTS))], "out_dir"
    )

    weights, measure = files.read_weights_of(args, tractogram)
    if weights is not None and not weights.all():
        tractogram, weights = tractogram.take(weights > 0), weights[weights > 0]
    whole, ends = build_connectome(
        tractogram.streamlines,
        parcellation,
        nodes,
        radius,
        weights=weights,
        weight_measure=measure,
        threads=files.thread_count(settings),
    )
    meeting = _fascicles_meeting(masks, tractogram, parcellation, args)
    placed = (
        [check_lesion_mask(args.mask.name, masks[args.mask], parcellation)] if args.mask else []
    )
    quality = files.check_labelling(args, tractogram, parcellation, nodes, ends, placed)
    writer = writer.recording(quality)
    touched = np.all([meeting[path] == (path in through) for path in paths], axis=0)
    regions = affected_regions(ends, touched, len(nodes))
    fascicles = tractogram.take(touched)

    write_tractogram(fascicle_file, fascicles, parcellation)
    rows = ([nodes.ids[node], nodes.names[node], *numbers] for node, *numbers in regions)
    writer.table("regions.tsv", _COLUMNS, rows)
    _write_tracts(writer, tractogram, parcellation, touched, weights)
    lost = disconnection(whole, ends, touched, weights)
    write_connectome(replace(writer, source="disconnection"), None, lost, args.parcellation.name)
    finding = f"{len(fascicles):,} of {len(tractogram):,} fascicles {_condition(through, args)}"
    write_lesion_picture(
        writer.path("lesion.png"),
        fascicles.streamlines,
        masks[paths[0]],
        parcellation,
        nodes,
        regions,
        finding,
        *([masks[path] for path in each] for each in (through, args.not_through)),
    )
    say(f"{finding}, and end in {len(regions)} regions. Results: {args.out_dir}")
    conclude(quality, settings, args.out_dir)


def _fascicles_meeting(
    masks: dict[Path, Volume],
    tractogram: Tractogram,
    parcellation: Volume,
    args: argparse.Namespace,
) -> dict[Path, np.ndarray]:
    """Flag the fascicles that meet each mask, and refuse a mask that none could have met."""
    spaces = ScanSpaces.beside(args.tractogram, args.parcellation)
    territory, meeting = read_territory(tractogram.streamlines, spaces, parcellation), {}
    for path, mask in masks.items():
        meeting[path] = fascicles_near(tractogram.streamlines, mask, args.margin)
        reach, touched = territory.reach(mask, args.margin), bool(meeting[path].any())
        if reach.misleads(touched, lesion=path == args.mask):
            raise BadDataError(reach.refusal(str(path)))
        if reach.is_partial:
            _log.warning("Part of %s The result is that of the rest.", reach.finding(path.name))
        elif not touched:
            _log.warning(
                "No fascicle meets %s. They are too sparse to show that a small mask holds no "
                "fibres: try a --margin.",
                path.name,
            )
    return meeting


def _condition(through: list[Path], args: argparse.Namespace) -> str:
    near = f"pass within {args.margin:g} mm of" if args.margin else "pass through"
    parts: list[str] = []
    for verb, paths in ((near, through), ("avoid", args.not_through)):
        if count := len(set(paths)):
            one = "another" if parts else "the mask"
            parts.append(f"{verb} {f'each of {count} masks' if count > 1 else one}")
    return " and ".join(parts)


def _write_tracts(
    writer: ResultWriter,
    tractogram: Tractogram,
    parcellation: Volume,
    touched: np.ndarray,
    weights: np.ndarray | None,
) -> None:
    """Write the touched tracts, naming another program's streamlines by an aparc+aseg."""
    if names := tractogram.names.get("tract"):
        codes = tractogram.data["tract"]
    elif 2 in (labels := labels_in(parcellation)) and recognise_atlas(labels) in ("aparc", "DKT"):
        classifier = rule_classifier(parcellation)
        names, codes = classifier.names, classifier.classify(tractogram.streamlines)
    else:
        say(f"There is no {TRACTS}: it takes a run's .trx, or an aparc+aseg to name the tracts by.")
        writer.withdraw(TRACTS)
        return
    weights = np.ones(len(codes)) if weights is None else weights
    write_touched_tracts(writer, names, codes, touched, weights)
