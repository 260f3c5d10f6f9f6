"""Writing a study's stacks, tables, tests and page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from connectome_wf.errors import UsageError
from connectome_wf.io.results import findings
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json
from connectome_wf.io.results.graph_tables import write_graph_tables
from connectome_wf.io.results.group import (
    GROUP_FORMAT,
    IDENTITY_COLUMNS,
    with_identity,
    write_atlas_group,
    write_scans,
)
from connectome_wf.io.results.profiles import write_study_profiles
from connectome_wf.io.results.staging import staging
from connectome_wf.io.results.tracts import write_study_tracts
from connectome_wf.study.analysis import Findings, carry_out
from connectome_wf.study.loading import is_subset
from connectome_wf.study.planning import Plan
from connectome_wf.study.quality import write_quality
from connectome_wf.study.study import Study

_VERSION = {"FormatVersion": GROUP_FORMAT}


def save_study(study: Study, tests: Sequence[Findings] = (), *, threads: int = 1) -> list[Path]:
    """Write a ``study`` and its ``tests`` to ``OUT_DIR/group`` and ``group.html``.

    Graphs are measured on ``threads`` threads. Returns each test's folder. If the study has only
    some of the scans and there are tests, the whole study's stacks and tables stay as they are.
    """
    if any(test.plan.study is not study for test in tests):
        raise UsageError("A test is of another study. Save each test with the study that it is of.")
    with staging(study.out_dir) as stage:
        return list(write_group(study, tests, stage, threads))


def write_group(
    study: Study, tests: Sequence[Findings | Plan], stage: Path, threads: int
) -> dict[Path, Findings]:
    """Write under ``stage`` as if it were OUT_DIR. Give each test by its final folder."""
    if not (tests and keeps_whole_study(study)):
        _write_study(stage / "group", study, threads)
    saved = dict(_write_test(study, test, stage, threads) for test in tests)
    if study.settings.outputs.report:
        from connectome_wf.report.group import write_group_report

        write_group_report(study.out_dir, stage)
    return saved


def keeps_whole_study(study: Study) -> bool:
    """Tell whether this is a part of a study whose whole has its files in OUT_DIR."""
    earlier = read_own_json(study.out_dir / "group/group_quality.json")
    return is_subset(study.settings) and earlier is not None and not earlier.get("Subset")


def _write_study(folder: Path, study: Study, threads: int) -> None:
    accepted = study.acceptances([scan.source for scan in study.scans])
    writer = ResultWriter(folder, "group", {**_VERSION, **accepted})
    for atlas, stack in study.stacks.items():
        columns = study.columns_of(stack.scans)
        columns = {
            name: columns[name] for name in columns if name not in study.tables.questionnaires
        }
        listed = with_identity(stack.scans, columns, stacked=True)
        write_scans(writer, f"seg-{atlas}_scans.tsv", listed, Excluded=study.excluded)
        write_atlas_group(writer, stack)
        write_graph_tables(writer, stack, study.graphs(atlas, threads))
    if tracts := [
        dict(zip(IDENTITY_COLUMNS, scan.identity, strict=True)) | row
        for scan in study.scans
        for row in study.tracts.get(scan.source, [])
    ]:
        write_study_tracts(writer, tracts, IDENTITY_COLUMNS)
    if profiles := [
        (scan.identity, study.profiles[scan.source])
        for scan in study.scans
        if scan.source in study.profiles
    ]:
        write_study_profiles(writer, profiles, IDENTITY_COLUMNS)
    about = {
        "Atlas": study.quality_atlas,
        "Notes": study.notes,
        "Subset": is_subset(study.settings),
    }
    write_quality(writer, study.chosen, study.qualities, study.excluded, about)


def _write_test(
    study: Study, test: Findings | Plan, stage: Path, threads: int
) -> tuple[Path, Findings]:
    plan, group = test.plan if isinstance(test, Findings) else test, study.out_dir / "group"
    taken = [path.name for path in (stage / "group").glob("test-*")]
    name, earlier = findings.choose_folder(group, plan.model.term, plan.question, taken)
    # Measures that were asked for earlier are tested again, so that the folder is of one run.
    measures = list(dict.fromkeys([*earlier.get("Measures", []), *plan.group.measures]))
    if not isinstance(test, Findings) or set(measures) != set(test.record["Measures"]):
        test = carry_out(plan, measures, threads)
    writer = ResultWriter(stage / "group" / name, "", _VERSION)
    for file, table in test.tables.items():
        findings.write_effects(writer, file, table, test.about)
    stacks = study.stacks.items()
    anatomy = {atlas: findings.describe_anatomy(stack, study.out_dir) for atlas, stack in stacks}
    writer.describe(findings.FIGURES, {"Tables": test.figures, "Anatomy": anatomy})
    scans = [study.scans[row] for row in np.flatnonzero(plan.model.used)]
    columns, names = study.columns_of(scans), [*plan.formula.columns, plan.families]
    listed = with_identity(scans, {name: columns[name] for name in names if name in columns})
    write_scans(writer, "scans.tsv", listed)
    writer.describe(findings.RECORD, test.record)
    return group / name, test
