"""From a formula and a table to a model that can be tested."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference.basis import Figures, basis_of
from connectome_wf.inference.coding import Coding, code_column, code_term, is_known, level_of
from connectome_wf.inference.distributions import ALPHA
from connectome_wf.inference.exchange import Exchange, between_people, within_people
from connectome_wf.inference.formula import Formula, parse_formula
from connectome_wf.inference.model import TOLERANCE, LinearModel, centred, means_by
from connectome_wf.inference.reach import least_p

FAMILY = "family_id"
"""The column that says who is related, unless another is named."""

_MOST_CODES = 6  # whole numbers with no more values than this may be codes of a factor
_FEWEST_CHANGING = 6  # the signs of fewer people cannot give a p under 0.05


def linear_model(
    formula: str,
    columns: Mapping[str, Any],
    test: str,
    *,
    people: Sequence[Any] | None = None,
    families: Sequence[Any] | None = None,
    orders: Mapping[str, Sequence[str]] | None = None,
) -> LinearModel:
    """Build the design for testing one term of a formula.

    Parameters
    ----------
    formula : str
        Columns joined by ``+``, ``*`` and ``:``. ``C(site)`` makes a factor of numbers, and
        ``C(group, control)`` also chooses the reference level. The text is never run as code.
    columns : mapping or pandas.DataFrame
        One value for each scan, by column. Text makes a factor. A scan with None or NaN in a
        column of the model is left out.
    test : str
        The term to test, such as ``"group"`` or ``"group:age"``.
    people : sequence, optional
        Whose each scan is. It must be given if anyone has several scans.
    families : sequence, optional
        The family of each scan's person, or None for one without relatives. The default is the
        column ``family_id``, if there is one.
    orders : mapping, optional
        For any factor, its levels in order, such as that of time. The first is the reference.
        Other factors' levels are in the order of the alphabet.

    Examples
    --------
    >>> columns = {"group": ["control", "patient"] * 4, "age": [31, 45, 52, 28, 39, 60, 47, None]}
    >>> model = linear_model("group + age", columns, "group")
    >>> model.scheme, model.levels
    ('scans', {'group': {'control': 4, 'patient': 3}})
    """
    parsed = parse_formula(formula)
    term = parsed.find(test)
    _require_lower_terms(parsed)
    if families is None and FAMILY in columns:
        families = columns[FAMILY]
    cells = _cells(parsed, columns, {"people": people, "families": families})
    used = np.all([[is_known(cell) for cell in column] for column in cells.values()], axis=0)
    if not used.any():
        raise BadDataError(
            f"No scan has a value for all of {', '.join(cells)}. Fill them in, or use fewer terms."
        )
    names = np.array(list(map(str, range(len(used)) if people is None else people)))
    rows = np.flatnonzero(used)
    known = {name: [column[row] for row in rows] for name, column in cells.items()}
    coded = {
        name: code_column(name, column, parsed, (orders or {}).get(name, ()))
        for name, column in known.items()
    }
    _require_enough_scans(parsed, coded, len(rows))
    order = [*(other for other in parsed.terms if other != term), term]
    terms = [code_term([coded[name] for name in each]) for each in order]
    owners = np.repeat(["", *map(":".join, order)], [1, *(each.matrix.shape[1] for each in terms)])
    matrix = np.hstack([np.ones((len(rows), 1)), *(each.matrix for each in terms)])
    lengths = np.linalg.norm(matrix, axis=0).clip(np.finfo(float).tiny)
    tested = terms[-1].matrix.shape[1]
    model = LinearModel(
        term=term,
        used=used,
        scheme="scans",
        levels={},
        people=_numbered(names[used]),
        matrix=matrix / lengths,
        tested=tested,
        contrasts=terms[-1].contrasts.divided(lengths[-tested:]),
        clusters=np.arange(len(rows)),
        exchange=Exchange.free(len(rows)),
    )
    with one_thread():
        _refuse_collisions(model, owners)
        if model.people.max() + 1 < len(rows):
            model = _with_repeated_scans(model, names)
            _refuse_collisions(model, owners)
        model = _with_clusters(model, names, families)
        least = least_p(model)
    levels = {
        name: {level: counts[level] for level in coding.levels if counts[level]}
        for name, coding in coded.items()
        if coding.levels
        for counts in [Counter(level_of(cells[name][row]) for row in np.flatnonzero(model.used))]
    }
    model = replace(model, levels=levels, least_p=least)
    return replace(model, notes=(*_doubts(model, parsed, known), *model.notes, *_limits(model)))


_CONTROLLER = ThreadpoolController()


def one_thread() -> Any:
    """Hold BLAS to one thread inside a ``with`` block, so that no result depends on it."""
    return _CONTROLLER.limit(limits=1)


def _numbered(names: np.ndarray) -> np.ndarray:
    return np.unique(names, return_inverse=True)[1]


def _cells(
    formula: Formula, columns: Mapping[str, Any], others: Mapping[str, Sequence[Any] | None]
) -> dict[str, list[Any]]:
    formula.require_columns([str(name) for name in columns])
    cells = {name: list(columns[name]) for name in formula.columns}
    sizes = {name: len(each) for name, each in {**others, **cells}.items() if each is not None}
    if len(set(sizes.values())) > 1:
        raise BadDataError(f"The columns differ in length: {sizes}. Give one value for each scan.")
    return cells


def _require_lower_terms(formula: Formula) -> None:
    """Refuse an interaction without its lower terms, as it would depend on the coding."""
    present = set(map(frozenset, formula.terms))
    for term in (term for term in formula.terms if len(term) > 1):
        for lower in combinations(term, len(term) - 1):
            if frozenset(lower) not in present:
                raise UsageError(
                    f"The model has {':'.join(term)} but not {':'.join(lower)}. "
                    f"Write {' * '.join(term)}, which includes it."
                )


def _require_enough_scans(formula: Formula, coded: Mapping[str, Coding], scans: int) -> None:
    widths = {
        ":".join(term): math.prod(coded[name].matrix.shape[1] for name in term)
        for term in formula.terms
    }
    if scans <= 1 + sum(widths.values()):
        needs = ", ".join(f"{width} for {term}" for term, width in widths.items())
        raise BadDataError(
            f"The model cannot be estimated from {scans} scans, since it has too many "
            f"coefficients: 1 for the intercept, {needs}. Use fewer terms or levels."
        )


def _with_repeated_scans(model: LinearModel, names: np.ndarray) -> LinearModel:
    """Compare people, or changes within them, since one person's scans are not independent."""
    term, people, everyone = ":".join(model.term), model.people, np.unique(names[model.used])
    changes = centred(people, model.matrix)
    moves = np.abs(changes) > TOLERANCE
    changing = everyone[np.unique(people[moves[:, -model.tested :].any(axis=1)])].tolist()
    if not changing:
        note = f"{term} is the same in all scans of a person, so each person's scans are averaged."
        matrix = means_by(people, model.matrix)
        return replace(model, scheme="between", matrix=matrix, notes=(note,))
    if len(changing) < min(_FEWEST_CHANGING, np.count_nonzero(np.bincount(people) > 1) / 2):
        raise BadDataError(
            f"{term} changes between the scans of {abridged(changing)}, but not in most people, "
            "and so few are too few for a test of change. To compare people, correct those values "
            "or choose one scan of each."
        )
    kept, used = np.isin(people, people[moves.any(axis=1)]), model.used.copy()
    used[used] = kept
    note = (
        f"{term} changes between the scans of {len(changing)} of the {len(everyone)} people. "
        "Only that change is tested, and no difference between people."
    )
    if not kept.all():
        note += (
            f" The test uses {abridged(np.unique(names[used]).tolist())}. Left out, for lack of a "
            f"second visit: {abridged(everyone[np.unique(people[~kept])].tolist())}."
        )
    people = _numbered(people[kept])
    return replace(
        model,
        scheme="within",
        used=used,
        people=people,
        matrix=changes[kept],
        of_people=means_by(people, model.matrix[kept]),
        notes=(note,),
    )


def _with_clusters(
    model: LinearModel, names: np.ndarray, families: Sequence[Any] | None
) -> LinearModel:
    """Say which observations are independent, and which may change places."""
    _, counts = np.unique(model.matrix[:, -model.tested :].round(9), axis=0, return_counts=True)
    if model.scheme != "within" and len(counts) == 2 and counts.min() == 1:
        return replace(model, single_case=True, clusters=np.arange(len(model.matrix)))
    everyone, notes = np.unique(names[model.used]).tolist(), model.notes
    kin = _families(everyone, names, families)
    if (sizes := np.bincount(kin)).max() > 1:
        related = f"{sizes[sizes > 1].sum()} of the {len(kin)} people have relatives in the test"
        notes += (f"{related}, so it counts {len(sizes)} independent families.",)
    whole = np.ones((1, len(model.matrix)), bool)
    term = basis_of(model, whole).vectors[0, :, -model.tested :]
    if model.scheme == "within":
        clusters, exchange = kin[model.people], within_people(model.people, term)
    else:
        clusters = kin if model.scheme == "between" else kin[model.people]
        exchange = between_people(clusters, term)
    if clusters.max() + 1 == len(clusters):
        clusters = np.arange(len(clusters))  # so that names change no result
    model = replace(model, clusters=clusters, exchange=exchange, notes=notes)
    if not Figures(model, whole).basis.df[0]:
        raise BadDataError(
            f"The study is too small to test {':'.join(model.term)}: {len(sizes)} independent "
            "people or families leave no degree of freedom for the error. Use fewer terms."
        )
    return model


def _families(
    everyone: Sequence[str], names: np.ndarray, families: Sequence[Any] | None
) -> np.ndarray:
    """Number the family of each of these people."""
    found: dict[str, str] = {}
    for name, family in zip(names.tolist(), [] if families is None else families, strict=False):
        if is_known(family) and found.setdefault(name, str(family)) != str(family):
            raise BadDataError(
                f"{name} is in the families {found[name]} and {family}. Give each person one."
            )
    labels = [f"of {found[name]}" if name in found else f"alone {name}" for name in everyone]
    return _numbered(np.array(labels))


def _refuse_collisions(model: LinearModel, owners: np.ndarray) -> None:
    """Refuse a design that cannot be estimated. ``owners`` names each column's term."""
    matrix, owners = model.matrix[:, 1:] - model.matrix[:, 1:].mean(axis=0), owners[1:]
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=len(matrix) < len(owners))
    rank = np.count_nonzero(sizes > TOLERANCE)
    dependent = directions[rank:]
    where = {"scans": "", "between": " between people", "within": " within people"}[model.scheme]
    if model.scheme != "scans":
        # Covariates may lose their variation here, as sex does within people, and that is fine.
        dependent = dependent[:, -model.tested :].T @ dependent
    if colliding := list(dict.fromkeys(owners[(np.abs(dependent) > 1e-5).any(axis=0)])):
        if len(colliding) == 1:
            cause = f"{colliding[0]} lacks a combination of its levels"
        else:
            named = f"{', '.join(colliding[:-1])} and {colliding[-1]}"
            cause = f"{named} collide, since one follows from the rest"
        raise BadDataError(
            f"The model cannot be estimated{where}: {cause}. Take a term out, or merge levels."
        )
    if len(matrix) <= rank + (model.people.max() + 1 if model.scheme == "within" else 1):
        raise BadDataError(
            f"The model cannot be estimated{where}: {', '.join(dict.fromkeys(owners))} leave no "
            "degree of freedom for the error. Use fewer terms, or more scans."
        )


def _doubts(
    model: LinearModel, formula: Formula, cells: Mapping[str, Sequence[Any]]
) -> Iterator[str]:
    for name, column in cells.items():
        values = [] if name in (*model.levels, *formula.numbers) else sorted(set(column))
        if 2 < len(values) <= min(_MOST_CODES, len(column) / 2) and all(
            value == round(value) for value in values
        ):
            yield (
                f"{name} is taken as a number, though its only values are "
                f"{', '.join(map(level_of, values))}. If those are codes, write C({name})."
            )
        alone = [level for level, count in model.levels.get(name, {}).items() if count == 1]
        if alone and not (model.single_case and name in model.term):
            yield f"Only one scan has the {name} {abridged(alone)}. Check the spelling."


def _limits(model: LinearModel) -> Iterator[str]:
    term = ":".join(model.term)
    if model.single_case:
        yield (
            f"{term} sets one person against {len(model.matrix) - 1} others, so each measure gets "
            "a z-score, and p is that person's rank among all."
        )
    if model.least_p >= ALPHA:
        remedy = (
            "It needs 20 controls or more."
            if model.single_case
            else "It needs about five people or more in each group, or six with a change."
        )
        yield (
            f"The study is too small for a valid test of {term} to reach {ALPHA}: its scans can be "
            f"rearranged in so few ways that no p-value is under {model.least_p:.2g}. {remedy}"
        )
