"""Numbers in a study's tables that are no quantities: codes for "unknown", and codes of levels."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from connectome_wf.io.bids.columns import Column

# All of these rules are heuristic.
_UNKNOWN = re.compile(
    r"9|98|99(\.9+)?|-[1789]|-?(77|88)|-9[89]|-?(\d)\3\3+[789]?(\.9+)?|-?99+[678]"
)
_CODES = (
    "site cent(er|re) scanner hospital clinic(?!al) institut lab batch cohort study group diagnos "
    "dx arm condition race ethnic country city region location vendor manufacturer model coil "
    "protocol rater type genotype category code id"
)
_QUANTITIES = (
    "age year yr month week day hour time duration score total sum scale index count "
    "dose mg iq educ severity rating level stage grade pain mmse moca edss gcs cdr bmi ses"
)
_FEWEST = 5  # other values that are needed to tell that one lies outside them


def stray_number(column: Column) -> tuple[float, float, float] | None:
    """Find a number so far outside the rest that it cannot be meant, and the rest's range."""
    numbers = [value for value in column.values if isinstance(value, float) and np.isfinite(value)]
    counts = Counter(numbers)
    coded = {value for value in counts if _UNKNOWN.fullmatch(f"{value:.10g}")}
    # A few zeros far below all the other values stand for empty cells.
    coded |= {0.0} & {value for value in counts if counts[value] <= len(numbers) / 10}
    for value in sorted({*coded, min(counts, default=0), max(counts, default=0)} & counts.keys()):
        rest = np.unique([each for each in counts if each != value and each not in coded])
        if len(rest) < 2 or sum(counts[each] for each in rest) < max(_FEWEST, counts[value]):
            continue
        low, high = rest[0], rest[-1]
        gap, span = max(low - value, value - high), high - low
        if value in coded:
            # A quantity that is never negative leaves less room below it.
            step = np.diff(rest[:_FEWEST]).mean()
            far = gap > max(span, 2) or (value < 0 <= low and gap > max(3 * step, 2))
        else:
            # Volumes and the like have a long tail, which their logarithms have not.
            least = rest[rest > 0].min(initial=np.inf)
            in_tail = value > high > 0 and value / high < high / least
            far = gap > 4 * span and len(rest) >= _FEWEST and counts[value] < 3 and not in_tail
        if far:
            return value, low, high
    return None


def stray_level(column: Column) -> str | float | None:
    """Find a factor's level, such as 999 or -9, that is a code for "unknown"."""
    for value in dict.fromkeys(value for value in column.values if value is not None):
        text = value if isinstance(value, str) else f"{value:.10g}"
        if _UNKNOWN.fullmatch(text) and text not in column.declared_levels:
            others = [each for each in column.values if each not in (None, value)]
            among_words = any(isinstance(each, str) and each.isalpha() for each in others)
            beyond = isinstance(value, float) and all(
                abs(value) > 3 * abs(each) + 9 or value < -1 < each for each in others
            )
            if among_words or beyond:
                return value
    return None


def kind_of_numbers(
    name: str, column: Column, people: Sequence[str]
) -> Literal["quantity", "codes", "score or codes"]:
    """Judge whether whole numbers that repeat may be codes, by their pattern and their name."""
    known = {pair for pair in zip(people, column.values, strict=True) if isinstance(pair[1], float)}
    values = np.unique([value for _, value in known if np.isfinite(value)])
    if len(values) < 3 or (values % 1).any() or "Units" in column.about:
        return "quantity"
    repeats, has_no_gap = len(known) / len(values), np.ptp(values) < 1.25 * len(values)
    if named := _kind_by_name(name):
        return named if repeats >= 1.5 else "quantity"
    if values[0] == 1 and has_no_gap and repeats >= (2 if len(values) <= 12 else 4):
        return "codes"
    if len(values) <= 12 and repeats >= 4 and (values[0] == 0 or values[0] > 100 or not has_no_gap):
        return "score or codes"
    return "quantity"


def _kind_by_name(name: str) -> Literal["quantity", "codes"] | None:
    """Judge a column by the last telling word of its name, as in age_group and study_year."""

    def is_among(word: str, stems: str) -> bool:
        patterns = [stem + (r"\w*" if len(stem) > 3 else "s?") for stem in stems.split()]
        return bool(re.fullmatch("|".join(patterns), word))

    words = [word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    if words[:1] in (["n"], ["num"], ["number"]):
        return "quantity"
    for word in reversed(words):
        if is_among(word, _CODES):
            return "codes"
        if is_among(word, _QUANTITIES):
            return "quantity"
    return None
