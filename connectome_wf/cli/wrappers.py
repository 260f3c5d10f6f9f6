"""Flags that the wrappers of BIDS Apps pass to every program."""

import argparse
import os
from pathlib import Path

from connectome_wf.cli.terminal import say

_IDLE = {
    ("--skip-bids-validation", "--skip-bids-validator"): "only the files that are used are checked",
    ("--notrack",): "nothing is ever reported about a run",
    ("--stop-on-first-crash",): "a scan that fails does not stop the others",
    ("-v", "--verbose"): "the log in OUT_DIR/logs always has every detail",
}


def add_wrapper_flags(parser: argparse.ArgumentParser) -> None:
    """Add those that no setting stands for."""
    group = parser.add_argument_group("as other BIDS Apps take them")
    text = "FreeSurfer's licence, for --run-freesurfer (default: $FS_LICENSE)"
    group.add_argument("--fs-license-file", type=Path, metavar="FILE", help=text)
    for flags, reason in _IDLE.items():
        options = {"dest": "idle_flags", "const": flags, "help": f"has no effect: {reason}"}
        group.add_argument(*flags, action="append_const", **options)  # type: ignore[arg-type]


def heed_wrapper_flags(args: argparse.Namespace) -> None:
    """Hand the licence on to ``recon-all``, and say which flags have no effect."""
    if args.fs_license_file:
        os.environ["FS_LICENSE"] = str(args.fs_license_file.absolute())
    for flags in dict.fromkeys(args.idle_flags or ()):
        say(f"Note: {' or '.join(flags)} has no effect, since {_IDLE[flags]}.")
