"""The order in time that sessions' labels show, where they plainly do."""

import re
from collections.abc import Collection
from datetime import date

# A word's place in a study. Labels may add a common ending, as preop and postop do.
_STAGES = {
    "screening|screen": 0,
    "baseline|base|bl|bas|before|pre|initial|first|early|test|scan|start": 1,
    "mid|during|intra": 2,
    "post|after|retest|rescan|second|late|end": 3,
    "followup|follow|fu|flu|third": 4,
    "final|last": 5,
}
_DAYS = {
    "hours?|hr?": 1 / 24,
    "days?|d": 1,
    "weeks?|wk?": 7,
    "months?|mo?": 30.4,
    "years?|yr?": 365,
}
_NO_TIME = re.compile(r"\dt$|tesla|site|scanner|coil|dose|mg|group|cond")
_Key = tuple[float, ...]


def plain_order(labels: Collection[str]) -> list[str] | None:
    """Put labels such as ``ses-pre`` in the order of time, or give None if they do not show it.

    Examples
    --------
    >>> plain_order(["ses-10", "ses-2"]), plain_order(["ses-1y", "ses-6m", "ses-baseline"])
    (['ses-2', 'ses-10'], ['ses-baseline', 'ses-6m', 'ses-1y'])
    >>> plain_order(["ses-postop", "ses-preop"]), plain_order(["ses-drug", "ses-placebo"])
    (['ses-preop', 'ses-postop'], None)
    """
    words = [label.casefold().removeprefix("ses-") for label in labels]
    for keys in (_counted(words), [_stage(word, words) for word in words]):
        if all(keys) and len(set(keys)) == len(words):
            return [label for _, label in sorted(zip(keys, labels, strict=True))]
    return None


def _counted(words: list[str]) -> list[_Key]:
    """Order labels that differ only in their numbers, or in a last letter."""
    if all(re.fullmatch(r"(visit|session|scan|time|tp?|v)?[a-z]", word) for word in words):
        run = sorted(word[-1] for word in words)
        if len({word[:-1] for word in words}) == 1 and run[-1] <= "h":
            return [(ord(word[-1]),) for word in words]
    if len({re.sub(r"\d+", "0", word) for word in words}) > 1 or _NO_TIME.search(words[0]):
        return [()]
    numbers = [re.findall(r"\d+", word) for word in words]
    # A date is in order only if its year comes first.
    if any(len(run) in (6, 8) and not _is_date(run) for runs in numbers for run in runs):
        return [()]
    return [tuple(map(int, runs)) for runs in numbers]


def _is_date(digits: str) -> bool:
    try:
        return 1900 <= date.fromisoformat(digits.ljust(8, "1")[:6] + "01").year <= 2100
    except ValueError:
        return False


def _stage(word: str, words: list[str]) -> _Key:
    for unit, days in _DAYS.items():
        if found := re.fullmatch(
            rf"(?:fu|followup|post)?(?:(?:{unit})(\d+)|(\d+)(?:{unit}))", word
        ):
            return 4, int(found[1] or found[2]) * days
    for stage, place in _STAGES.items():
        if found := re.fullmatch(rf"({stage})([a-z]*?)(\d*)", word):
            shared = sum(other.rstrip("0123456789").endswith(found[2]) for other in words) > 1
            if not found[2] or (shared and len(found[2]) > 1):
                return place, int(found[3] or 0)
    return ()
