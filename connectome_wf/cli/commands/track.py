"""Generate candidate fascicles from one scan, without selecting among them."""

import argparse
from pathlib import Path

from connectome_wf.cli.options.projectome import add_tracking_options
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.plain_scan import add_scan_arguments, fitted_scan
from connectome_wf.cli.stages import refuse_overwriting, thread_count
from connectome_wf.cli.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add_scan_arguments(parser)
    parser.add_argument("output", type=Path, metavar="OUTPUT", help="a .tck, .trk or .trx file")
    add_tracking_options(parser)


def run(args: argparse.Namespace) -> None:
    """Fit the local models, track with each algorithm, and write one tractogram."""
    from dataclasses import replace

    import numpy as np

    from connectome_wf.core.streamlines import Streamlines, Tractogram
    from connectome_wf.interfaces.diffusion import FitOrientations
    from connectome_wf.interfaces.tracking import Track
    from connectome_wf.io.images import read_volume
    from connectome_wf.io.pool import open_candidates
    from connectome_wf.io.tractograms import tractogram_format, write_tractogram

    settings = settings_from(args)
    tracking = replace(settings.tracking, shards=1)
    tractogram_format(args.output)
    refuse_overwriting(args, [args.output], "output")
    with fitted_scan(args, args.output.parent, thread_count(settings)) as scan:
        if set(tracking.algorithms) - {"stt", "tend"}:
            scan.run(FitOrientations())
        pools = [
            scan.run(Track(), algorithm=name, settings=tracking, random_seed=settings.random_seed)
            for name in tracking.algorithms
        ]
        chunks = open_candidates([pool["candidates"] for pool in pools])
        codes = np.array([tracking.algorithms.index(chunk.algorithm) for chunk in chunks], np.uint8)
        candidates = Tractogram(
            Streamlines.concatenate([chunk.load() for chunk in chunks]),
            {"algorithm": codes.repeat([chunk.size for chunk in chunks])},
            {"algorithm": tracking.algorithms},
        )
        write_tractogram(args.output, candidates, read_volume(scan.files["b0"]))
    say(f"Wrote {len(candidates):,} candidates to {args.output}")
