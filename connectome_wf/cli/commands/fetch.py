"""Download the network's weights and the atlases, for machines without a network.

Files that the data folder already holds are checked and left alone. Give the same folder to
--data-dir, or name it in $CONNECTOME_WF_DATA, on the cluster or in the container.
"""

import argparse

from connectome_wf.cli.options import add_flags
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.terminal import say
from connectome_wf.io.data_files import COLLECTIONS
from connectome_wf.io.data_folder import data_folder, obtain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument(
        "--only",
        choices=list(COLLECTIONS),
        help="the weights for --parcellate-t1w (1.6 MB), or the atlases (22 MB) (default: both)",
    )
    add_flags(parser, "--data-dir")


def run(args: argparse.Namespace) -> None:
    """Obtain each file, and print where it is."""
    folder = data_folder(settings_from(args).execution.data_dir)
    for collection in [args.only] if args.only else COLLECTIONS:
        for file in COLLECTIONS[collection]:
            say(str(obtain(file, folder)))
    if args.only != "meshnet":
        say(
            "The atlas glasser (HCP-MMP1) is under the Human Connectome Project's terms, which ask "
            "you to acknowledge it. fsaverage's surfaces are under FreeSurfer's licence."
        )
    say(f"Every checksum is right. Use these files with --data-dir {folder}")
