"""The group level: gather the participants' connectomes into study-level files, and test them."""

import logging
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from connectome_wf.cli.terminal import say, showing_progress
from connectome_wf.connectome.measures import GraphMeasures, graph_measures
from connectome_wf.core.compiled import thread_stream
from connectome_wf.core.progress import report_progress
from connectome_wf.core.wording import abridged
from connectome_wf.inference.compare import ALPHA
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.graph_tables import write_graph_tables
from connectome_wf.io.results.group import (
    GROUP_FORMAT,
    IDENTITY_COLUMNS,
    write_atlas_group,
    write_scans,
)
from connectome_wf.io.results.group_quality import write_quality
from connectome_wf.io.results.profiles import write_study_profiles
from connectome_wf.io.results.stack import Stack
from connectome_wf.io.results.staging import staging
from connectome_wf.io.results.study import find_study
from connectome_wf.io.results.tracts import write_study_tracts
from connectome_wf.plugins.resources import available_cpus
from connectome_wf.settings import Settings
from connectome_wf.study.analysis import check_request, plan_analyses, run_analysis
from connectome_wf.study.gathered import Gathered, dataset_columns, gather

_log = logging.getLogger(__name__)


def run_group(bids_dir: Path, out_dir: Path, settings: Settings) -> None:
    """Write ``out_dir/group`` from the results in ``out_dir``."""
    bids_dir, out_dir, group = bids_dir.absolute(), out_dir.absolute(), settings.group
    threads = min(settings.execution.nprocs or available_cpus(), available_cpus())
    study = find_study(bids_dir, out_dir, settings.inputs)
    testing = bool(group.model or group.tests or group.measures)
    columns = dataset_columns(bids_dir, study, needed=testing)
    if testing:
        check_request(group, columns)

    with staging(out_dir) as stage, tempfile.TemporaryFile(dir=stage) as file, showing_progress():
        gathered = gather(study, columns, settings, file)
        analyses = plan_analyses(gathered, settings) if testing else []
        graphs = {stack.atlas: _measure_graphs(stack, threads) for stack in gathered.stacks}
        _write_study(stage / "group", gathered, graphs)
        tests = dict(run_analysis(each, graphs, out_dir, stage, threads) for each in analyses)
        if settings.outputs.report:
            from connectome_wf.report.group import write_group_report

            write_group_report(out_dir, stage)

    _summarise(gathered, tests, out_dir / "group")
    if settings.outputs.report:
        say(f"Report: {out_dir / 'group.html'}")


def _measure_graphs(stack: Stack, threads: int) -> list[GraphMeasures]:
    graphs, weights, networks = [], stack.matrices(stack.weight_measure), stack.nodes.networks
    for graph in thread_stream(lambda each: graph_measures(each, networks), weights, threads):
        graphs.append(graph)
        report_progress(f"Measuring the graphs of {stack.atlas}", len(graphs) / len(weights))
    return graphs


def _write_study(
    folder: Path, gathered: Gathered, graphs: Mapping[str, list[GraphMeasures]]
) -> None:
    writer, excluded = (
        ResultWriter(folder, "group", {"FormatVersion": GROUP_FORMAT}),
        gathered.excluded,
    )
    for stack in gathered.stacks:
        columns = gathered.columns_of(stack.scans)
        write_scans(writer, f"seg-{stack.atlas}_scans.tsv", stack.scans, columns, Excluded=excluded)
        write_atlas_group(writer, stack)
        write_graph_tables(writer, stack, graphs[stack.atlas])
    if tracts := [
        dict(zip(IDENTITY_COLUMNS, scan.identity, strict=True)) | row
        for scan in gathered.scans
        for row in gathered.tracts.get(scan.source, [])
    ]:
        write_study_tracts(writer, tracts, IDENTITY_COLUMNS)
    if profiles := [
        (scan.identity, gathered.profiles[scan.source])
        for scan in gathered.scans
        if scan.source in gathered.profiles
    ]:
        write_study_profiles(writer, profiles, IDENTITY_COLUMNS)
    write_quality(writer, gathered.study, gathered.quality_atlas, gathered.qualities, excluded)


def _summarise(gathered: Gathered, tests: Mapping[str, Mapping[str, Any]], folder: Path) -> None:
    notes = [*gathered.study.notes, *(note for test in tests.values() for note in test["Notes"])]
    for note in dict.fromkeys(notes):
        _log.warning("%s", note)
    total = len(gathered.study.scans)
    for stack in gathered.stacks:
        say(f"{stack.atlas}: {len(stack.layers)} of {total} scans, {len(stack.nodes)} nodes")
    flagged = {source: each.reasons for source, each in gathered.qualities.items() if each.reasons}
    say(f"Flagged: {len(flagged) or 'none'}")
    for source, reasons in flagged.items():
        say(f"  {source}: {'; '.join(reasons)}", style="yellow")
    if gathered.excluded:
        say(f"Excluded: {abridged(gathered.excluded)}")
    for name, test in tests.items():
        say(f"Test of {test['Term']} in {test['Scans']} scans: {folder / name}")
        for table in test["Tables"]:
            counts = f"{table['Significant']:,} of {table['Tested']:,}"
            say(f"  {table['File']}: {counts} with p_fwe under {ALPHA}")
    say(f"Results: {folder}")
