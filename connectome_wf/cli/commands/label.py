"""Label the ends of any tractogram, and build its matrices.

OUT_DIR/assignments.txt has the label ids of each streamline's two ends, and 0 for none.
"""

import argparse
from pathlib import Path

from connectome_wf.cli.commands.common import files
from connectome_wf.cli.commands.common.verdicts import conclude
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.terminal import say
from connectome_wf.connectome.matrices import build_connectome, end_label_ids
from connectome_wf.connectome.sampling import measure_lengths
from connectome_wf.io.formats.tractograms import read_given_tractogram
from connectome_wf.io.results.connectomes import write_connectome
from connectome_wf.io.results.derivatives import ResultWriter, write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    files.add_labelling_arguments(parser)
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="where the results go")


def run(args: argparse.Namespace) -> None:
    """Write the assignments, the node table and the matrices."""
    settings = settings_from(args)
    radius, threads = settings.outputs.label_radius_mm, files.thread_count(settings)
    parcellation, nodes = files.read_parcellation(args)
    tractogram = read_given_tractogram(args.tractogram)
    weights, measure = files.read_weights_of(args, tractogram)
    connectome, ends = build_connectome(
        tractogram.streamlines,
        parcellation,
        nodes,
        radius,
        means={"length": measure_lengths(tractogram.streamlines, threads)},
        weights=weights,
        weight_measure=measure,
        threads=threads,
    )
    quality = files.check_labelling(args, tractogram, parcellation, nodes, ends)
    joined = int((ends >= 0).all(axis=1).sum())

    writer = ResultWriter(args.out_dir, "", files.provenance(args, label_radius_mm=radius))
    writer = writer.recording(quality)
    files.refuse_overwriting(args, [writer.path("nodeindices.tsv")], "out_dir")
    write_connectome(writer, None, connectome, args.parcellation.name)
    assignments = "".join(f"{a} {b}\n" for a, b in end_label_ids(ends, nodes).tolist())
    write_text(writer.path("assignments.txt"), assignments)
    say(f"{joined:,} of {len(ends):,} streamlines join two nodes. Results: {args.out_dir}")
    conclude(quality, settings, args.out_dir)
