"""The checks that can refuse a scan or a test, and so can be named by ``--accept``."""

import difflib
import re
from collections.abc import Iterable

from connectome_wf.errors import UsageError

REFUSING_CHECKS = (
    "Clipped values",
    "Copied volumes",
    "Gain",
    "Volumes",
    "b-values",
    "Dropout",
    "Outliers",
    "Gradient table",
    "Signal",
    "Diffusivity",
    "Vibration",
    "Fat",
    "Distortion correction",
    "Merged runs",
    "Registration",
    "Left and right",
    "Voxel size",
    "Distortion",
    "Coverage",
    "Tissue",
    "Labels on the T1w",
    "Holes",
    "Shape",
    "Atlas sides",
    "Placement",
    "Mask",
    # Of a test at the group level.
    "Processing",
    "Protocol",
    "Table values",
)


def flag_word(check: str) -> str:
    """Spell a check's name as one word for a command line, such as ``gradient-table``."""
    return "-".join(re.findall(r"[^\s_-]+", check.casefold()))


def accepted_checks(given: Iterable[str]) -> tuple[str, ...]:
    """Resolve checks' names, which may be typed in any case and with hyphens for spaces."""
    names = {flag_word(name): name for name in REFUSING_CHECKS}
    words = list(map(flag_word, given))
    for word in words:
        if word not in names:
            guess = difflib.get_close_matches(word, names, n=1)
            remedy = f"Did you mean {guess[0]}?" if guess else f"Choose from {', '.join(names)}."
            raise UsageError(f"--accept: no check that can refuse is called {word!r}. {remedy}")
    return tuple(name for word, name in names.items() if word in words)
