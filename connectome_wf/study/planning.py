"""From a question to a model, refusing whatever would make its answer wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference.coding import is_known, level_of
from connectome_wf.inference.confounds import confounds
from connectome_wf.inference.design import FAMILY, linear_model
from connectome_wf.inference.formula import Formula, Term, parse_formula
from connectome_wf.inference.model import LinearModel
from connectome_wf.io.bids.columns import Column, misspelt_level
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.results.study import StudyScan
from connectome_wf.settings import GroupSettings
from connectome_wf.settings.checks import flag_word
from connectome_wf.study.codes import kind_of_numbers, stray_level, stray_number
from connectome_wf.study.comparability import differences_in_making
from connectome_wf.study.loading import OWN_COLUMNS
from connectome_wf.study.protocols import PROTOCOL, protocol_figures
from connectome_wf.study.study import NAMED, Study
from connectome_wf.study.tables import Tables


@dataclass(frozen=True)
class Plan:
    """The test of one term. An atlas that only some scans have gets a model of its own.

    ``formula`` is as it was asked, and ``text`` as it is fitted. ``accepted`` names the checks that
    would have refused the test, and ``incomplete`` the scans that lack a value.
    """

    study: Study
    group: GroupSettings
    formula: Formula
    text: str
    families: str
    model: LinearModel
    atlas_models: dict[str, LinearModel]
    incomplete: list[str]
    accepted: list[str]
    notes: list[str]

    @property
    def question(self) -> dict[str, Any]:
        """All that tells this test from another. The same question may be asked of newer data."""
        inputs, group = self.study.settings.inputs, self.group
        rare = {"Numbers": sorted(self.formula.numbers), "Families": group.families}
        return {
            "Terms": sorted(map(sorted, self.formula.terms)),
            "Factors": self.formula.factors,
            "Test": sorted(self.model.term),
            "Participants": sorted(inputs.participant_labels),
            "Sessions": sorted(inputs.session_labels),
            "Filter": read_json(inputs.bids_filter_file) if inputs.bids_filter_file else None,
            "Exclude": [name for name, why in self.study.excluded.items() if why == NAMED],
            "ExcludeFlagged": group.exclude_flagged,
            "MinPresence": group.min_presence,
            "Permutations": group.permutations,
            "RandomSeed": self.study.settings.random_seed,
        } | {key: value for key, value in rare.items() if value}


def check_request(group: GroupSettings, tables: Tables) -> Formula:
    """Read the model, and refuse what cannot work before any matrix is read."""
    if not group.tests:
        raise UsageError("--model and --measures need a term to test. Add one, as in --test group.")
    formula = parse_formula(_text_of(group))
    names = [*formula.columns, *filter(None, [_families(group, tables)])]
    tables.require(names, (*OWN_COLUMNS, "participant_id"))
    formula.require_columns([*tables.columns, *OWN_COLUMNS])
    if group.families not in ("", "participant_id", *tables.columns):
        raise UsageError(
            f"--families names {group.families!r}, but there is no such column. "
            f"Choose from {abridged(tables.columns, 40)}."
        )
    for term in group.tests:
        formula.find(term)
    for name in (name for name in names if name in tables.columns):
        column, is_free = (
            tables.columns[name],
            name in formula.columns and name not in formula.factors,
        )
        if fault := column.conflict or (column.not_numbers if is_free else ""):
            raise BadDataError(fault)
    return formula


def plan_tests(study: Study, group: GroupSettings) -> list[Plan]:
    """Build every model, so that one that cannot be estimated stops the run early."""
    formula = check_request(group, study.tables)
    known = {measure for stack in study.stacks.values() for measure in stack.measures}
    if unknown := [measure for measure in group.measures if measure not in known]:
        raise UsageError(
            f"Not all scans have the measure {abridged(unknown)}. "
            f"Choose --measures from {abridged(sorted(known))}."
        )
    terms = {formula.find(term): term for term in group.tests}
    return [_plan(study, group, formula, *each) for each in terms.items()]


def _text_of(group: GroupSettings) -> str:
    """Give the model's formula. Without one, the tested terms stand alone."""
    return group.model or " + ".join(group.tests)


def _families(group: GroupSettings, tables: Tables) -> str:
    """Name the column of families. The HCP writes it as Family_ID."""
    usual = (name for name in tables.columns if flag_word(name).replace("-", "") == "familyid")
    return group.families or (FAMILY if FAMILY in tables.columns else next(usual, ""))


def _plan(study: Study, group: GroupSettings, asked: Formula, term: Term, test: str) -> Plan:
    scans, families = study.scans, _families(group, study.tables)
    notes, accepted = list[str](), list[str]()
    columns, incomplete = study.columns_of(scans), set()

    def refuse(check: str, faults: Sequence[str]) -> None:
        if faults and check not in study.settings.inputs.accept:
            override = f"To test all the same, add --accept {flag_word(check)}."
            raise BadDataError("\n".join([*faults, override]))
        accepted.extend([check] * bool(faults))
        notes.extend(f"Accepted with --accept {flag_word(check)}: {fault}" for fault in faults)

    for name in asked.columns:
        cells = zip(scans, columns[name].values, strict=True)
        lacking = [scan.source for scan, value in cells if not is_known(value)]
        if len(lacking) == len(scans):
            raise BadDataError(f"No scan has a value of {name}. Take it out of the model.")
        if lacking:
            notes.append(f"Left out, for lack of a value of {name}: {abridged(lacking)}.")
        notes += columns[name].notes
        incomplete.update(lacking)
    own = {name: columns[name] for name in asked.columns if name in study.tables.columns}
    refuse("Table values", list(_unmeant_values(own, asked)))
    formula = _with_codes_as_factors(own, asked, term, scans, notes)
    text = _text_of(group) if formula == asked else formula.text
    in_time = study.tables.order_of_sessions(scans) if "session_id" in asked.columns else []

    def model_of(chosen: Sequence[StudyScan]) -> LinearModel:
        values = {name: column.values for name, column in study.columns_of(chosen).items()}
        people = [scan.identity[1] for scan in chosen]
        kin, orders = values.get(families, people), {"session_id": in_time}
        return linear_model(text, values, test, people=people, families=kin, orders=orders)

    model, atlas_models = model_of(scans), {}
    refuse("Processing", differences_in_making([scans[row] for row in np.flatnonzero(model.used)]))
    if PROTOCOL not in term:
        refuse("Protocol", list(_confounding_protocol(study, model)))
    notes += [*model.notes, *_confounding_noise(study, model)]
    for atlas, stack in study.stacks.items():
        try:
            atlas_models[atlas] = model if stack.scans == scans else model_of(stack.scans)
        except (BadDataError, UsageError) as error:
            notes.append(f"{atlas} is not tested, since too few scans have it. {error}")
    models = model, atlas_models
    return Plan(study, group, asked, text, families, *models, sorted(incomplete), accepted, notes)


def _unmeant_values(columns: Mapping[str, Column], formula: Formula) -> Iterator[str]:
    for name, column in columns.items():
        if name in formula.factors or any(isinstance(value, str) for value in column.values):
            if (level := stray_level(column)) is not None:
                yield (
                    f"{column.places[level]}: {name} is {level_of(level)}, which looks like a code "
                    "for an unknown value. Write n/a for that."
                )
            elif pair := misspelt_level(column):
                yield (
                    f"{column.places[pair[0]]}: {name} is {pair[0]!r}, where others have "
                    f"{pair[1]!r}. Correct it, or list both under Levels in the table's sidecar."
                )
        elif stray := stray_number(column):
            value, low, high = map(level_of, stray)
            yield (
                f"{column.places[stray[0]]}: {name} is {value}, far outside the other values, "
                f"which run from {low} to {high}. Correct it, or write n/a if it is unknown."
            )


def _with_codes_as_factors(
    columns: Mapping[str, Column],
    formula: Formula,
    term: Term,
    scans: Sequence[StudyScan],
    notes: list[str],
) -> Formula:
    """Make a factor of each covariate that may hold codes: it allows for all that a slope does."""
    people = [scan.identity[1] for scan in scans]
    for name in (name for name in columns if name not in (*formula.factors, *formula.numbers)):
        kind = kind_of_numbers(name, columns[name], people)
        if kind == "quantity" or (kind == "score or codes" and name in term):
            continue
        values = abridged(list(map(level_of, sorted(set(columns[name].values) - {None}))), 12)
        finding = f"{name} has only the whole numbers {values}, which repeat as codes do"
        if name in term:
            raise BadDataError(
                f"{finding}. Write C({name}) in the model to compare them as groups, or N({name}) "
                "for a slope."
            )
        notes.append(f"{finding}, so it is taken as a factor. For a slope, write N({name}).")
        formula = replace(formula, factors=formula.factors | {name: None})
    return formula


def _confounding_protocol(study: Study, model: LinearModel) -> Iterator[str]:
    if found := confounds(model, protocol_figures(study.scans)):
        differing = abridged([f"{name} ({effect})" for name, effect in found.items()], 3)
        column = (
            "a column that names the protocol" if PROTOCOL in study.tables.columns else PROTOCOL
        )
        yield (
            f"{':'.join(model.term)} goes with a difference in protocol, which can pass for an "
            f"effect: {differing}. Add {column} to the model, or compare scans of one protocol."
        )


def _confounding_noise(study: Study, model: LinearModel) -> Iterator[str]:
    qualities = [study.qualities[scan.source] for scan in study.scans]
    names = [name for name in qualities[0].acquired if name not in model.term]
    noise = {name: np.array([each.figures[name] for each in qualities]) for name in names}
    for name, effect in confounds(model, noise).items():
        yield (
            f"{':'.join(model.term)} goes with a difference in {name} ({effect}), which can pass "
            f"for an effect. Add {name} to the model, or exclude the worst scans."
        )
