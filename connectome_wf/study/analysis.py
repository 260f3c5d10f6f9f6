"""One test of the group level: its model, its warnings and its folder."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.connectome.measures import GraphMeasures
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference import tfnbs
from connectome_wf.inference.coding import is_known, level_of
from connectome_wf.inference.compare import compare_columns
from connectome_wf.inference.confounds import confounds
from connectome_wf.inference.formula import Formula, parse_formula
from connectome_wf.inference.model import LinearModel, linear_model
from connectome_wf.io.bids.participants import Column
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.results import findings, group_quality
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.findings import Family
from connectome_wf.io.results.group import GROUP_FORMAT, IDENTITY_COLUMNS, write_described
from connectome_wf.io.results.profile_findings import describe_profile_findings
from connectome_wf.io.results.study import StudyScan
from connectome_wf.settings import GroupSettings, Settings
from connectome_wf.study.families import (
    edge_family,
    graph_families,
    profile_family,
    tract_family,
)
from connectome_wf.study.gathered import NAMED, Gathered


def formula_of(settings: GroupSettings) -> str:
    """The model. Without one, the tested terms stand alone."""
    return settings.model or " + ".join(settings.tests)


def check_request(settings: GroupSettings, columns: Mapping[str, Column]) -> None:
    """Refuse what cannot work, before any matrix is read."""
    if not settings.tests:
        raise UsageError("--model and --measures need a term to test. Add one, as in --test group.")
    formula = parse_formula(formula_of(settings))
    formula.require_columns([*columns, "session_id", *group_quality.COLUMNS])
    for term in settings.tests:
        formula.find(term)
    for name in (name for name in formula.columns if name in columns):
        column = columns[name]
        if fault := column.conflict or ("" if name in formula.factors else column.not_numbers):
            raise BadDataError(fault)


@dataclass(frozen=True)
class Analysis:
    """The test of one term. An atlas that only some scans have gets a model of its own."""

    gathered: Gathered
    settings: Settings
    formula: Formula
    model: LinearModel
    atlas_models: dict[str, LinearModel]
    notes: list[str]

    @property
    def question(self) -> dict[str, Any]:
        """All that tells this test from another. The same question may be asked of newer data."""
        inputs, group = self.settings.inputs, self.settings.group
        return {
            "Terms": sorted(map(sorted, self.formula.terms)),
            "Factors": self.formula.factors,
            "Test": sorted(self.model.term),
            "Participants": sorted(inputs.participant_labels),
            "Sessions": sorted(inputs.session_labels),
            "Filter": read_json(inputs.bids_filter_file) if inputs.bids_filter_file else None,
            "Exclude": [name for name, why in self.gathered.excluded.items() if why == NAMED],
            "ExcludeFlagged": group.exclude_flagged,
            "MinPresence": group.min_presence,
            "Permutations": group.permutations,
            "RandomSeed": self.settings.random_seed,
        }


def plan_analyses(gathered: Gathered, settings: Settings) -> list[Analysis]:
    """Build every model, so that one that cannot be estimated stops the run early."""
    known = {measure for stack in gathered.stacks for measure in stack.measures}
    if unknown := [measure for measure in settings.group.measures if measure not in known]:
        raise UsageError(
            f"Not all scans have the measure {abridged(unknown)}. "
            f"Choose --measures from {abridged(sorted(known))}."
        )
    formula = parse_formula(formula_of(settings.group))
    terms = {formula.find(term): term for term in settings.group.tests}
    return [_plan(gathered, settings, formula, term) for term in terms.values()]


def run_analysis(
    analysis: Analysis,
    graphs: Mapping[str, Sequence[GraphMeasures]],
    out_dir: Path,
    stage: Path,
    threads: int,
) -> tuple[str, dict[str, Any]]:
    """Write the test's folder under ``stage``, and return its name and its record."""
    gathered, model, group = analysis.gathered, analysis.model, analysis.settings.group
    taken = [path.name for path in (stage / "group").glob("test-*")]
    name, earlier = findings.choose_folder(out_dir / "group", model.term, analysis.question, taken)
    writer = ResultWriter(stage / "group" / name, "", {"FormatVersion": GROUP_FORMAT})
    # Measures that were asked for earlier are tested again, so that the folder is of one run.
    measures = list(dict.fromkeys([*earlier.get("Measures", []), *group.measures]))
    about = {
        "Model": formula_of(group),
        "Term": ":".join(model.term),
        "Statistic": "t" if model.tested == 1 else "F",
        "TermDegreesOfFreedom": model.tested,
        "Permuted": model.scheme,
        "Permutations": group.permutations,
        "Excluded": gathered.excluded,
    }
    tables = []
    for family, own, scans in _families(analysis, graphs, measures):
        found = compare_columns(
            family.values,
            own,
            ends=family.ends,
            permutations=group.permutations,
            seed=analysis.settings.random_seed,
            threads=threads,
        )
        if len(found.index) == 0:
            analysis.notes.append(f"Nothing could be tested for {family.file}.")
        table = findings.write_effects(writer, family, found, _per(analysis), about)
        names, columns = [scan.source for scan in scans], _term_values(analysis, own, scans)
        if "position" in family.keys:
            table["Profiles"] = describe_profile_findings(family, found, columns, own.levels)
        tables.append(table | {"Scans": names, "Columns": columns})

    anatomy = {stack.atlas: findings.describe_anatomy(stack, out_dir) for stack in gathered.stacks}
    writer.describe(findings.FIGURES, {"Tables": tables, "Anatomy": anatomy})
    _write_scans(writer, analysis)
    record = about | {
        "Question": analysis.question,
        "Measures": measures,
        "Scans": int(model.used.sum()),
        "People": int(model.people.max()) + 1,
        "Levels": model.levels,
        "Incomplete": [gathered.scans[row].source for row in np.flatnonzero(~model.used)],
        "Enhancement": {"E": tfnbs.EXTENT_EXPONENT, "H": tfnbs.HEIGHT_EXPONENT, "dh": tfnbs.STEP},
        "Tables": [
            {key: each[key] for key in ("File", "Tested", "Significant")} for each in tables
        ],
        "Notes": analysis.notes,
    }
    writer.describe(findings.RECORD, record)
    return name, record


def _plan(gathered: Gathered, settings: Settings, formula: Formula, term: str) -> Analysis:
    def model_of(scans: Sequence[StudyScan]) -> LinearModel:
        values = {name: column.values for name, column in gathered.columns_of(scans).items()}
        people = [scan.identity[1] for scan in scans]
        return linear_model(formula_of(settings.group), values, term, people=people)

    scans, notes = gathered.scans, list[str]()
    columns = gathered.columns_of(scans)
    for name in formula.columns:
        cells = zip(scans, columns[name].values, strict=True)
        lacking = [scan.source for scan, value in cells if not is_known(value)]
        if len(lacking) == len(scans):
            raise BadDataError(f"No scan has a value of {name}. Take it out of the model.")
        if lacking:
            notes.append(f"Left out, for lack of a value of {name}: {abridged(lacking)}.")
        notes += columns[name].notes
    model, atlas_models = model_of(scans), {}
    notes += [*model.notes, *_confounds(gathered, model)]
    for stack in gathered.stacks:
        try:
            atlas_models[stack.atlas] = model_of(stack.scans)
        except (BadDataError, UsageError) as error:
            notes.append(f"{stack.atlas} is not tested, since too few scans have it. {error}")
    return Analysis(gathered, settings, formula, model, atlas_models, notes)


def _confounds(gathered: Gathered, model: LinearModel) -> Iterator[str]:
    """A difference in how the scans were acquired can pass for one in their brains."""
    qualities = [gathered.qualities[scan.source] for scan in gathered.scans]
    noise = {name: [each.figures[name] for each in qualities] for name in qualities[0].acquired}
    protocols = list(map(_protocol, gathered.scans))
    protocol = {
        name: [each.get(name, np.nan) for each in protocols]
        for name in dict.fromkeys(name for each in protocols for name in each)
    }
    found = confounds(model, {name: np.array(row) for name, row in (noise | protocol).items()})
    term = ":".join(model.term)
    for name in (name for name in noise if name in found and name not in model.term):
        yield (
            f"{term} goes with a difference in {name} ({found[name]}), which can pass for an "
            f"effect. Add {name} to the model, or exclude the worst scans."
        )
    if differing := [f"{name} ({found[name]})" for name in protocol if name in found]:
        yield (
            f"{term} goes with a difference in protocol, which can pass for an effect: "
            f"{abridged(differing, 3)}. Add a column that names the protocol to the model, or "
            "compare scans of one protocol."
        )


def _protocol(scan: StudyScan) -> dict[str, float]:
    """From the quality file, which results of every release have."""
    quality = scan.metadata("quality.json")
    shells = quality.get("Shells", [])
    figures = {
        "number of shells": len(shells) or np.nan,
        "highest b-value": max(shells, default=np.nan),
        "lowest b-value": min(shells, default=np.nan),
        "number of directions": quality.get("Volumes", np.nan) - quality.get("Baselines", np.nan),
        "voxel volume": np.prod(quality.get("VoxelSize", np.nan)),
    }
    # Scanners round differently, which is no difference in protocol.
    return {name: float(f"{value:.2g}") for name, value in figures.items()}


def _families(
    analysis: Analysis, graphs: Mapping[str, Sequence[GraphMeasures]], measures: Sequence[str]
) -> Iterator[tuple[Family, LinearModel, list[StudyScan]]]:
    """One at a time, since the edges of a large study take much memory."""
    gathered, least = analysis.gathered, analysis.settings.group.min_presence
    if gathered.tracts:
        tables = [gathered.tracts.get(scan.source, []) for scan in gathered.scans]
        yield tract_family(tables, analysis.model, least), analysis.model, gathered.scans
    if any(each.has_values for each in gathered.profiles.values()):
        profiles = [gathered.profiles.get(scan.source) for scan in gathered.scans]
        yield profile_family(profiles, analysis.model, least), analysis.model, gathered.scans
    for stack in gathered.stacks:
        if model := analysis.atlas_models.get(stack.atlas):
            for measure in dict.fromkeys([stack.weight_measure, *measures]):
                if measure in stack.measures:
                    yield edge_family(stack, measure, model, least), model, stack.scans
            for family in graph_families(stack, graphs[stack.atlas]):
                yield family, model, stack.scans


def _per(analysis: Analysis) -> str:
    """What follows the unit of an effect that is a slope."""
    model, columns = analysis.model, analysis.gathered.columns
    numbers = [name for name in model.term if name not in model.levels]
    units = {name: str(columns[name].about.get("Units", "1")) for name in numbers}
    return "".join(f" per {f'unit of {name}' if u == '1' else u}" for name, u in units.items())


def _term_values(
    analysis: Analysis, model: LinearModel, scans: Sequence[StudyScan]
) -> dict[str, list[Any]]:
    """Each scan's value in each column of the term; None if it is left out."""
    columns = analysis.gathered.columns_of(scans)
    values: dict[str, list[Any]] = {}
    for name in model.term:
        plain = level_of if name in model.levels else float
        cells = zip(columns[name].values, model.used, strict=True)
        values[name] = [plain(value) if used else None for value, used in cells]
    return values


def _write_scans(writer: ResultWriter, analysis: Analysis) -> None:
    scans = [analysis.gathered.scans[row] for row in np.flatnonzero(analysis.model.used)]
    columns = analysis.gathered.columns_of(scans)
    names = [name for name in analysis.formula.columns if name not in IDENTITY_COLUMNS]
    rows = (
        [*scan.identity, *(columns[name].values[row] for name in names)]
        for row, scan in enumerate(scans)
    )
    described = IDENTITY_COLUMNS | {name: columns[name].about for name in names}
    write_described(writer, "scans.tsv", described, rows)
