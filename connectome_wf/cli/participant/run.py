"""The participant level: check everything, run the workflow, say what came of it."""

import logging
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from connectome_wf import __version__
from connectome_wf.cli.participant.folders import (
    claiming,
    refuse_too_many_candidates,
    refuse_writing_to_inputs,
)
from connectome_wf.cli.participant.joint import say_what_is_joined
from connectome_wf.cli.participant.logs import logging_to, new_log_folder
from connectome_wf.cli.participant.runner import Runner
from connectome_wf.cli.participant.summary import raise_if_doubted, raise_if_failed, show_summary
from connectome_wf.cli.terminal import say, showing_progress
from connectome_wf.core.wording import abridged
from connectome_wf.io.bids.dataset import find_scans
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.formats.config import write_config
from connectome_wf.io.results.derivatives import prepare_output_dataset
from connectome_wf.settings import Settings

logger = logging.getLogger(__name__)


def run_participants(
    bids_dir: Path, out_dir: Path, settings: Settings, given: Sequence[Scan] = ()
) -> None:
    """Make the connectome of every chosen or ``given`` scan; raise at the end if any failed."""
    started = time.perf_counter()
    bids_dir, out_dir = bids_dir.absolute(), out_dir.absolute()
    work_dir = settings.execution.work_dir or out_dir / "work"
    refuse_too_many_candidates(settings.tracking.candidates, work_dir)
    with showing_progress(first_line_after=3):
        data_dir = settings.execution.data_dir
        scans = list(given) or find_scans(bids_dir, settings.inputs, out_dir, data_dir)
    for folder in (out_dir, work_dir):
        refuse_writing_to_inputs(folder, bids_dir, scans)
    runner = Runner(scans, bids_dir, out_dir, work_dir, settings)

    prepare_output_dataset(out_dir, bids_dir)
    with claiming(scans, out_dir, settings.execution.work_dir):
        log_folder = new_log_folder(out_dir)
        write_config(log_folder / "config.toml", settings)
        log, place = log_folder / "run.log", given[0].dwi if given else bids_dir
        say(f"connectome-wf {__version__}: {len(scans)} scan{'s' * (len(scans) > 1)} in {place}")
        _say_anatomy(scans)
        _say_frames(scans)
        if settings.inputs.joint_sessions:
            say_what_is_joined(scans, out_dir)
        with logging_to(log):
            logger.info("connectome-wf %s: %s", __version__, shlex.join(sys.argv))
            runner.run(log)
        records, pages = runner.monitor.records_of(scans), list(runner.pages)
        show_summary(records, pages, out_dir, log_folder, time.perf_counter() - started)
    raise_if_failed(records, log)
    if settings.execution.strict:
        raise_if_doubted(records)


def _say_anatomy(scans: Sequence[Scan]) -> None:
    """Print where the anatomy was found, since another study's subject may share its name."""
    places: dict[Path, dict[str, None]] = {}
    for folder in (scan.freesurfer.folder for scan in scans):
        places.setdefault(folder.parent, {})[folder.name] = None
    lines = [f"{place}/{abridged(names, 5)}" for place, names in places.items()]
    for line in lines if len(lines) <= 5 else [abridged(lines, 2)]:
        say(f"Anatomy: {line}")
    if labelled := {f"sub-{scan.subject}" for scan in scans if scan.freesurfer.model_labelled}:
        who = abridged(sorted(labelled), 5)
        say(f"There is no FreeSurfer output for {who}, so a network labels the T1w.")


def _say_frames(scans: Sequence[Scan]) -> None:
    users: dict[str, list[str]] = {}
    for scan in scans:
        for name, each in scan.edge_maps.items():
            line = f"The map {name} is taken in the {each.frame}'s frame, since {each.reason}"
            users.setdefault(line, []).append(scan.source)
        for name in (name for name, how in scan.atlas_origins.items() if how == "projected"):
            line = f"The atlas {name} comes by way of MNI152, since there are no surfaces"
            users.setdefault(line, []).append(scan.source)
    for line, sources in users.items():
        say(f"{line}." if len(sources) == len(scans) else f"{line}: {abridged(sources)}.")
