"""Flags for end labelling and the files that are written."""

import argparse

from connectome_wf.cli.options import add_setting


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``OutputSettings``."""
    group = parser.add_argument_group("outputs")
    add_setting(
        group,
        "--label-radius",
        "outputs.label_radius_mm",
        type=float,
        metavar="MM",
        help="how far a fascicle's end may lie from its region (default: {default})",
    )
