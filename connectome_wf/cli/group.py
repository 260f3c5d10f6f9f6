"""The group level: run what the settings ask for, and say what came of it."""

import logging
from collections.abc import Iterable
from pathlib import Path

from connectome_wf.cli.terminal import say, showing_progress
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.inference.distributions import ALPHA
from connectome_wf.plugins.resources import available_cpus
from connectome_wf.settings import Settings
from connectome_wf.study.level import gather_and_map, gather_and_test
from connectome_wf.study.saving import keeps_whole_study
from connectome_wf.study.study import Study

_log = logging.getLogger(__name__)


def run_group(bids_dir: Path, out_dir: Path, settings: Settings) -> None:
    """Gather and test the results in ``out_dir``, or lay lesions on them."""
    if settings.group.lesions:
        _run_lesions(bids_dir, out_dir, settings)
        return
    threads = min(settings.execution.nprocs or available_cpus(), available_cpus())
    with showing_progress():
        study, tests = gather_and_test(bids_dir, out_dir, settings, threads)
    _warn(study, (note for test in tests.values() for note in test.record["Notes"]))
    for atlas, stack in study.stacks.items():
        say(f"{atlas}: {len(stack.layers)} of {len(study.chosen)} scans, {len(stack.nodes)} nodes")
    say(f"Flagged: {len(study.flagged) or 'none'}")
    for source, reasons in study.flagged.items():
        say(f"  {source}: {'; '.join(reasons)}", style="yellow")
    _say_excluded(study)
    for folder, test in tests.items():
        say(f"Test of {test.record['Term']} in {test.record['Scans']} scans: {folder}")
        for table in test.record["Tables"]:
            counts = f"{table['Significant']:,} of {table['Tested']:,}"
            say(f"  {table['File']}: {counts} with p_fwe under {ALPHA}")
    if tests and keeps_whole_study(study):
        say("The stacks and tables of the whole study stay as they were.")
    say(f"Results: {study.out_dir / 'group'}")
    if settings.outputs.report:
        say(f"Report: {study.out_dir / 'group.html'}")


def _run_lesions(bids_dir: Path, out_dir: Path, settings: Settings) -> None:
    with showing_progress():
        study, maps, folders = gather_and_map(bids_dir, out_dir, settings)
    _warn(study, (note for each in maps for note in each.notes))
    _say_excluded(study)
    for each, folder in zip(maps, folders, strict=True):
        if folder:
            say(f"{each.title}: {folder}")
    if refusals := [each.refusal for each in maps if each.refusal]:
        raise BadDataError("\n".join(refusals))


def _warn(study: Study, notes: Iterable[str]) -> None:
    for note in dict.fromkeys([*study.notes, *notes]):
        _log.warning("%s", note)


def _say_excluded(study: Study) -> None:
    if study.excluded:
        say(f"Excluded: {abridged(study.excluded)}")
