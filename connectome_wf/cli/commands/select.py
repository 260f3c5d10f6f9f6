"""Select from any tractogram with BlueMatter, and write weights for MRtrix3.

OUT_DIR/weights.txt has a line for each streamline of TRACTOGRAM: its cross-section in mm², or 0
if it was rejected. Give it to 'connectome-wf label --weights' or 'tck2connectome -tck_weights_in'.
"""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.cli.commands.common.files import provenance, refuse_overwriting, thread_count
from connectome_wf.cli.commands.common.running import quality_of, results_of
from connectome_wf.cli.commands.common.scan import add_scan_arguments, checked_scan, sized_settings
from connectome_wf.cli.commands.common.verdicts import conclude, screened
from connectome_wf.cli.options import add_flags
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.terminal import say
from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.files import require_file
from connectome_wf.io.formats.images import read_volume, write_volume
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.formats.tractograms import (
    read_tractogram,
    tractogram_format,
    write_tractogram,
    write_weights,
)
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.quality.tractogram import check_placement, white_matter
from connectome_wf.workflows.single_stage import init_select_wf

_MAPS = ("residual", "fill")
_CHECKED_STREAMLINES = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("tractogram", type=Path, metavar="TRACTOGRAM", help=".tck, .trk or .trx")
    add_scan_arguments(parser)
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="where the results go")
    add_flags(parser, "--mpi-ranks", "--mpi-launcher")


def run(args: argparse.Namespace) -> None:
    """Select, and write the weights, the selected streamlines and the maps of the fit."""
    settings = settings_from(args)
    selection, out_dir = settings.selection, args.out_dir
    if selection.method != "bluematter":
        raise UsageError(
            f"'select' runs BlueMatter, but {args.config} asks for {selection.method}. "
            "Remove selection.method from it."
        )
    selected_file = out_dir / f"selected.{tractogram_format(args.tractogram)}"
    refuse_overwriting(args, [selected_file, *(out_dir / f"{m}.nii.gz" for m in _MAPS)], "out_dir")
    require_file(args.tractogram)
    scan = checked_scan(args, settings)
    settings, size = sized_settings(args, settings)
    workflow = init_select_wf(
        scan=scan,
        tractogram=args.tractogram.absolute(),
        settings=settings,
        omp_nthreads=thread_count(settings),
    )
    sample = read_tractogram(args.tractogram).streamlines
    sample = sample.take(fair_sample(len(sample), _CHECKED_STREAMLINES))
    with results_of(workflow, out_dir) as nodes:
        results = nodes["select"].trait_get()
        quality = screened(quality_of(nodes, [*size, _placement(args, sample, nodes)]), settings)
        selected = read_tractogram(results["projectome"])
        if not len(selected):
            raise BadDataError(
                f"No streamline of {args.tractogram} helps to explain {args.dwi}. "
                "Check that it was tracked on this scan, and that the gradient table is right."
            )
        selected = selected.take(np.argsort(selected.data["candidate"], kind="stable"))
        summary = read_json(Path(results["summary"]))
        count = sum(summary["candidates"].values())
        rows, areas = selected.data["candidate"], selected.data["area"]
        write_weights(out_dir / "weights.txt", np.bincount(rows, areas, minlength=count))
        write_tractogram(selected_file, selected, read_volume(nodes["load"].b0))
        write_weights(out_dir / "selected_weights.txt", areas)
        for name in _MAPS:
            write_volume(out_dir / f"{name}.nii.gz", read_volume(results[name]))
        used = provenance(
            args, random_seed=settings.random_seed, selection=asdict(settings.selection)
        )
        ResultWriter(out_dir, "", used).recording(quality).describe("summary.json", summary)
    say(f"Selected {len(rows):,} of {count:,} streamlines. Results: {out_dir}")
    conclude(quality, settings, out_dir)


def _placement(args: argparse.Namespace, lines: Streamlines, nodes: dict[str, Any]) -> Check:

    white = white_matter(read_volume((nodes.get("register") or nodes["anatomy"]).tissue))
    names = args.tractogram.name, (args.mask or args.parcellation).name
    return check_placement(names, lines, white, white)
