"""Refusing a scan whose matrix would be wrong."""

from collections.abc import Collection, Iterable

from connectome_wf.core.checks import Check
from connectome_wf.errors import BadDataError
from connectome_wf.settings.checks import flag_word


def refuse_failed(checks: Iterable[Check], accept: Collection[str]) -> list[str]:
    """Raise a ``BadDataError`` if any check failed, unless ``accept`` has its name.

    Returns the names of the checks that failed and were accepted.
    """
    failed = [check for check in checks if check.failed]
    if refusing := [check for check in failed if check.name not in accept]:
        causes = dict.fromkeys(f"The check {each.name} failed. {each.text}" for each in refusing)
        words = " ".join(dict.fromkeys(flag_word(check.name) for check in refusing))
        raise BadDataError(f"{' '.join(causes)} If you know better, add --accept {words}.")
    return list(dict.fromkeys(check.name for check in failed))
