"""The one place where text inputs are decoded."""

import json
import logging
import math
import re
from pathlib import Path
from typing import Any

from charset_normalizer import CharsetMatch, from_bytes

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError
from connectome_wf.io.files import require_file

MAX_TEXT_BYTES = 16 * 2**20

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]

_log = logging.getLogger(__name__)


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a file in Unicode or Windows-1252, with plain newlines and no byte-order mark."""
    path = Path(path)
    require_file(path)
    if path.stat().st_size > max_bytes:
        raise BadDataError(
            f"{path} is larger than the limit of {max_bytes // 2**20} MB for a text input. "
            "Check that it is the right file."
        )
    # The library's own ranking takes most short Western files for another code page.
    found = from_bytes(path.read_bytes(), 1, 64, threshold=math.inf, cp_isolation=_ENCODINGS)
    readings = (each for match in found for each in (match, *match.submatch))
    best = max(readings, key=_ascii_share, default=None)
    if best is None or (_ascii_share(best) < 0.1 and best.encoding != "utf_8"):
        raise BadDataError(f"{path} is not text in Unicode or Windows-1252. Save it as UTF-8.")
    text = str(best).replace("\ufeff", "").rstrip("\x00\x1a")  # padding, and DOS's last mark
    if "\x00" in text:
        raise BadDataError(f"{path} holds binary data, not text. Check that it is the right file.")
    if best.encoding == "cp1252" and not text.isascii():
        words = dict.fromkeys(word for word in re.split(r"[\s,;]", text) if not word.isascii())
        _log.warning(
            "%s was read as Windows-1252. If it should not say %s, save it as UTF-8.",
            *(path, abridged([repr(word[:40]) for word in words])),
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path | str) -> dict[str, Any]:
    """Read the object in a JSON file. A key given twice with different values is refused."""

    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content and content[key] != value:
                raise BadDataError(f"{path} gives two values for {key!r}. Remove one.")
            content[key] = value
        return content

    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=without_conflicts)
    except (ValueError, RecursionError) as error:
        raise BadDataError(f"{path} is not valid JSON: {error}. Correct it there.") from None
    if not isinstance(content, dict):
        raise BadDataError(f"{path} must hold a JSON object. Put its content between {{ and }}.")
    return content


def _ascii_share(reading: CharsetMatch) -> float:
    """Measure the share of ASCII, which a wrong encoding of digits and separators lowers."""
    text = str(reading).replace("\ufeff", "").rstrip("\x00")
    return (len(text.encode("ascii", "ignore")) - text.count("\x00")) / len(text) if text else 1
