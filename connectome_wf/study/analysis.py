"""Testing one term on all that a study has measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from connectome_wf.inference import tfnbs
from connectome_wf.inference.coding import level_of
from connectome_wf.inference.compare import compare_columns
from connectome_wf.inference.model import LinearModel
from connectome_wf.io.results.findings import Family, tabulate_effects
from connectome_wf.io.results.profile_findings import describe_profile_findings
from connectome_wf.io.results.study import StudyScan
from connectome_wf.study.families import edge_family, graph_families, profile_family, tract_family
from connectome_wf.study.planning import Plan, plan_tests
from connectome_wf.study.study import Study


@dataclass(frozen=True)
class Findings:
    """What a test of one term found.

    Attributes
    ----------
    tables : dict
        Each table by the name of its file, such as ``"tracts.tsv"``, as arrays by column. The
        clearest result is in the first row.
    record : dict
        The content of ``test.json``. Its ``Notes`` say what a reader of the result should know.

    The other attributes are private.
    """

    tables: dict[str, dict[str, np.ndarray]] = field(repr=False)
    record: dict[str, Any]
    about: dict[str, Any] = field(repr=False)  # for each table's sidecar
    figures: list[dict[str, Any]] = field(repr=False)
    plan: Plan = field(repr=False)


def run_test(
    study: Study, term: str, model: str = "", *, threads: int = 1, **choices: Any
) -> Findings:
    """Test a term on a study's edges, tracts and graph measures, as ``--test`` does.

    Parameters
    ----------
    study : Study
        From `load_study`. Its settings give the seed, and the checks that are accepted.
    term, model : str
        As ``--test`` and ``--model``. Without a model, it is the settings' or else the term alone.
    threads : int
        The result is the same on any number.
    **choices
        Any of ``measures``, ``permutations``, ``min_presence`` and ``families``, in the place of
        those of the study's `GroupSettings`.
    """
    if unknown := choices.keys() - {"measures", "permutations", "min_presence", "families"}:
        raise TypeError(f"run_test() got an unexpected keyword argument {min(unknown)!r}")
    group = study.settings.group
    group = replace(group, tests=(term,), model=model or group.model, lesions=(), **choices)
    (plan,) = plan_tests(study, group)
    return carry_out(plan, list(group.measures), threads)


def carry_out(plan: Plan, measures: list[str], threads: int) -> Findings:
    """Run a planned test, on the edges of these ``measures`` too."""
    study, model, group, notes = plan.study, plan.model, plan.group, list(plan.notes)
    used = [study.scans[row].source for row in np.flatnonzero(model.used)]
    about = {
        "Model": plan.text,
        "Term": ":".join(model.term),
        "Statistic": "t" if model.tested == 1 else "F",
        "TermDegreesOfFreedom": model.tested,
        "Permuted": model.scheme,
        "Inference": "single case" if model.single_case else "permuted and flipped",
        "Permutations": group.permutations,
        "Excluded": study.excluded,
        **study.acceptances(used, plan.accepted),
    }
    tables, figures = {}, []
    for family, own, scans in _families(plan, measures, threads):
        found = compare_columns(
            family.values,
            own,
            ends=family.ends,
            permutations=group.permutations,
            seed=study.settings.random_seed,
            threads=threads,
        )
        if len(found.index) == 0:
            notes.append(f"Nothing could be tested for {family.file}.")
        tables[family.file], drawn = tabulate_effects(family, found, _per(plan))
        names, columns = [scan.source for scan in scans], _term_values(study, own, scans)
        if "position" in family.keys:
            drawn["Profiles"] = describe_profile_findings(family, found, columns, own.levels)
        figures.append(drawn | {"Scans": names, "Columns": columns})

    people, clusters = int(model.people.max()) + 1, int(model.clusters.max()) + 1
    unused = {scan.source for scan in study.scans} - {*used, *plan.incomplete}
    record = about | {
        "Question": plan.question,
        "Measures": measures,
        "Scans": len(used),
        "People": people,
        "Families": {"Column": plan.families, "Count": clusters} if clusters < people else None,
        "Levels": model.levels,
        "Incomplete": plan.incomplete,
        "WithoutSecondVisit": sorted(unused),
        "LeastP": model.least_p,
        "Enhancement": {"E": tfnbs.EXTENT_EXPONENT, "H": tfnbs.HEIGHT_EXPONENT, "dh": tfnbs.STEP},
        "Tables": [
            {key: each[key] for key in ("File", "Tested", "Significant")} for each in figures
        ],
        "Notes": notes,
    }
    return Findings(tables, record, about, figures, plan)


def _families(
    plan: Plan, measures: Sequence[str], threads: int
) -> Iterator[tuple[Family, LinearModel, list[StudyScan]]]:
    """Yield the families of measures one at a time, since a large study's edges take memory."""
    study, least = plan.study, plan.group.min_presence
    if study.tracts:
        tables = [study.tracts.get(scan.source, []) for scan in study.scans]
        yield tract_family(tables, plan.model, least), plan.model, study.scans
    if any(each.has_values for each in study.profiles.values()):
        profiles = [study.profiles.get(scan.source) for scan in study.scans]
        yield profile_family(profiles, plan.model, least), plan.model, study.scans
    for atlas, model in plan.atlas_models.items():
        stack = study.stacks[atlas]
        for measure in dict.fromkeys([stack.weight_measure, *measures]):
            if measure in stack.measures:
                yield edge_family(stack, measure, model, least), model, stack.scans
        for family in graph_families(stack, study.graphs(atlas, threads)):
            yield family, model, stack.scans


def _per(plan: Plan) -> str:
    """Give the words that follow the unit of an effect that is a slope."""
    model, columns = plan.model, plan.study.columns
    numbers = [name for name in model.term if name not in model.levels]
    units = {name: str(columns[name].about.get("Units", "1")) for name in numbers}
    return "".join(f" per {f'unit of {name}' if u == '1' else u}" for name, u in units.items())


def _term_values(
    study: Study, model: LinearModel, scans: Sequence[StudyScan]
) -> dict[str, list[Any]]:
    """List each scan's value in each column of the term; None if it is left out."""
    columns = study.columns_of(scans)
    values: dict[str, list[Any]] = {}
    for name in model.term:
        plain = level_of if name in model.levels else float
        cells = zip(columns[name].values, model.used, strict=True)
        values[name] = [plain(value) if used else None for value, used in cells]
    return values
