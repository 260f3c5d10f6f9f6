"""Flags for what is read."""

import argparse
from pathlib import Path

from connectome_wf.cli.options import add_setting
from connectome_wf.settings.inputs import PARCELLATION_FILES


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of ``InputSettings``."""
    group = parser.add_argument_group("inputs")
    add_setting(
        group,
        "--participant-label",
        "inputs.participant_labels",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="participants to process, with or without sub- (default: all)",
    )
    add_setting(
        group,
        "--session-label",
        "inputs.session_labels",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="sessions to process, with or without ses- (default: all)",
    )
    add_setting(
        group,
        "--bids-filter-file",
        "inputs.bids_filter_file",
        type=Path,
        metavar="FILE",
        help='JSON that chooses scans by entity, such as {"dwi": {"direction": "AP"}}',
    )
    add_setting(
        group,
        "--fs-subjects-dir",
        "inputs.fs_subjects_dir",
        type=Path,
        metavar="DIR",
        help="FreeSurfer's subjects (default: derivatives/freesurfer or sourcedata/freesurfer in "
        "BIDS_DIR, then $SUBJECTS_DIR)",
    )
    add_setting(
        group,
        "--atlases",
        "inputs.atlases",
        nargs="+",
        action="extend",
        choices=list(PARCELLATION_FILES),
        help="atlases to make matrices for, all from one selection (default: {default})",
    )
