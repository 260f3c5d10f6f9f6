"""The terms of a model's formula.

Formulaic only parses the text. Its evaluation, which would run Python, is never called.
"""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from connectome_wf.core.wording import abridged
from connectome_wf.errors import UsageError

Term = tuple[str, ...]

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_WORD = rf"{_QUOTED.pattern}|[^,()`'\"]+?"
# Formulaic would read these as Python, in which class is no name and ses-pre is a subtraction.
_CALL = re.compile(
    rf"`[^`]*`|(?<![\w.])(?P<kind>[CN])\(\s*(?P<name>{_WORD})\s*(?:,\s*(?P<level>{_WORD})\s*)?\)"
)
_ALLOWED = "Join columns with +, * and :, as in 'group * age + C(site)'."


@dataclass(frozen=True)
class Formula:
    """Each of the ``terms`` lists the columns that it multiplies.

    ``factors`` has the columns written as ``C(name)``, each with the reference level given in
    ``C(name, level)``, or else None. ``numbers`` has those written as ``N(name)``.
    """

    terms: tuple[Term, ...]
    factors: dict[str, str | None]
    numbers: frozenset[str] = frozenset()

    @property
    def columns(self) -> list[str]:
        """The columns that the terms use, in order of appearance."""
        return list(dict.fromkeys(name for term in self.terms for name in term))

    def require_columns(self, known: Sequence[str]) -> None:
        """Raise if the formula names a column that is not among these."""
        for name in (name for name in self.columns if name not in known):
            spellings = {each.casefold(): each for each in known}
            remedy = f"Choose from {abridged(known, 40)}."
            if guess := difflib.get_close_matches(name.casefold(), spellings, n=1):
                remedy = f"Did you mean {spellings[guess[0]]}? {remedy}"
            raise UsageError(f"The model names {name!r}, but there is no such column. {remedy}")

    @property
    def text(self) -> str:
        """The formula, with each term written out."""

        def spelled(name: str) -> str:
            plain = name if name.isidentifier() else f"`{name}`"
            if name in self.factors:
                return f"C({plain}, `{level}`)" if (level := self.factors[name]) else f"C({plain})"
            return f"N({plain})" if name in self.numbers else plain

        return " + ".join(":".join(map(spelled, term)) for term in self.terms)

    def find(self, text: str) -> Term:
        """Find the term that ``text`` names, with its columns in any order."""
        wanted = [set(term) for term in parse_formula(text).terms]
        for term in self.terms:
            if wanted == [set(term)]:
                return term
        choices = ", ".join(map(":".join, self.terms))
        raise UsageError(f"{text!r} is not one term of the model. Test one of: {choices}.")


def parse_formula(text: str) -> Formula:
    """Read a formula without its left side. Every model has an intercept, which is not listed.

    Examples
    --------
    >>> parse_formula("group * age + C(site)").terms
    (('group',), ('age',), ('group', 'age'), ('site',))
    """
    factors: dict[str, str | None] = {}
    numbers: set[str] = set()

    def without_call(call: re.Match[str]) -> str:
        if not call["kind"]:
            return call[0]
        name = call["name"].strip("`'\"")
        if call["kind"] == "N":
            numbers.add(name)
        else:
            factors[name] = (call["level"] or "").strip("`'\"") or factors.get(name)
        return f"`{name}`"

    plain = _CALL.sub(without_call, text)
    if both := numbers & factors.keys():
        raise UsageError(f"The model {text!r} has {min(both)} both in C() and in N(). Choose one.")
    # In a formula, age^2 is the same as age, and age-at-scan is age without two other terms.
    if operator := re.search(r"\*\*|[-^/]", _QUOTED.sub("", plain)):
        raise UsageError(
            f"The model {text!r} has {operator[0]!r}, which does no arithmetic in a formula. Put "
            "a power or a ratio in a column of its own, and a name with such a sign in `backticks`."
        )
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        parsed = [term.factors for term in parser.get_terms(plain).root]
    except (FormulaicError, SyntaxError, ValueError, LookupError, RecursionError) as error:
        cause = re.split(r"\.\s|\n", str(error))[0]
        raise UsageError(f"The model {text!r} cannot be read: {cause}. {_ALLOWED}") from None

    intercept = [parts for parts in parsed if [part.expr for part in parts] == ["1"]]
    terms: dict[frozenset[str], Term] = {}
    for parts in (parts for parts in parsed if parts not in intercept):
        for part in (part for part in parts if part.eval_method.value != "lookup"):
            raise UsageError(
                f"The model {text!r} has {part.expr!r}, which is not a column's name. Nothing "
                f"in a model is computed, so put it in a column of its own. {_ALLOWED}"
            )
        names = [part.expr for part in parts]
        terms.setdefault(frozenset(names), tuple(dict.fromkeys(names)))
    if not (terms and intercept):
        raise UsageError(f"The model {text!r} needs a term, and its intercept. {_ALLOWED}")
    return Formula(tuple(terms.values()), factors, frozenset(numbers))
