"""``sub-X.html``, put together from the parts that each scan leaves in ``sub-X/figures``.

Separate runs, such as one per session, therefore add up to one page.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from connectome_wf.io.results.derivatives import GENERATED_BY, read_own_json, write_json, write_text
from connectome_wf.report.rendering import render

MAX_PAGE_BYTES = 24_000_000

_FORMAT_VERSION = 1
_FRAME_BYTES = 1_500_000  # the viewer, the styles and the checks
_MARK = b'<meta name="generator" content="connectome-wf'
_ORDER = ("fail", "warn", "note", "pass")
_PART, _STATUS, _BIBTEX = "_report.json", "_status.json", "_references.bib"
_CHANGE = "_change.json"


def figures_folder(out_dir: Path, subject: str) -> Path:
    """Locate the parts of a subject's page."""
    return out_dir / f"sub-{subject}" / "figures"


def save_part(folder: Path, source: str, content: Mapping[str, Any]) -> Path:
    """Store what ``describe_scan`` made, with its references in a BibTeX file of their own."""
    if "bibtex" in content:
        write_text(folder / f"{source}{_BIBTEX}", content["bibtex"])
    return _save(folder / f"{source}{_PART}", content)


def save_change(folder: Path, source: str, html: str) -> Path:
    """Store what ``describe_change`` made."""
    return _save(folder / f"{source}{_CHANGE}", {"change": html})


def forget_change(folder: Path, source: str) -> None:
    """Remove the figures of a change that an earlier run measured."""
    if read_own_json(path := folder / f"{source}{_CHANGE}"):
        path.unlink()


def save_status(
    folder: Path,
    source: str,
    warnings: Sequence[str],
    errors: Sequence[str],
    notes: Sequence[str] = (),
    refused: bool = False,
) -> None:
    """Store a scan's warnings and errors. Only scans with a status are on the page."""
    texts = {"warnings": list(warnings), "errors": list(errors), "notes": list(notes)}
    _save(folder / f"{source}{_STATUS}", {**texts, "refused": refused})


def parts_of(folder: Path, source: str) -> list[Path]:
    """List the files that a scan may have there."""
    return [folder / f"{source}{end}" for end in (_PART, _STATUS, _CHANGE, _BIBTEX, ".html")]


def whole_page(out_dir: Path, subject: str) -> Path | None:
    """Give a subject's page, unless it is missing or cut short."""
    with suppress(OSError), (path := out_dir / f"sub-{subject}.html").open("rb") as stream:
        stream.seek(-16, os.SEEK_END)
        return path if b"</html>" in stream.read() else None
    return None


def forget_scan(folder: Path, source: str) -> bool:
    """Remove a scan's parts, which describe an earlier run. Say whether there were any."""
    paths = [folder / f"{source}{ending}" for ending in (_PART, _STATUS, _CHANGE)]
    ours = [path for path in paths if read_own_json(path)]
    for path in ours:
        path.unlink()
    if ours:
        (folder / f"{source}{_BIBTEX}").unlink(missing_ok=True)
    _remove_page(folder / f"{source}.html")
    return bool(ours)


def write_subject_page(out_dir: Path, subject: str) -> Path | None:
    """Write the page from the parts at hand; without any, remove it.

    Scans that would take it past ``MAX_PAGE_BYTES`` keep their checks there, and get a page of
    their own for the rest.
    """
    folder, path = figures_folder(out_dir, subject), out_dir / f"sub-{subject}.html"
    scans = [
        _load_scan(status) for status in sorted(folder.glob(f"*{_STATUS}")) if read_own_json(status)
    ]
    if not scans:
        _remove_page(path)
        return None
    size = _FRAME_BYTES
    for scan in scans:
        size += len(scan["html"].encode())
        if size > MAX_PAGE_BYTES and scan["html"]:
            own = folder / f"{scan['source']}.html"
            write_text(own, render("subject.html", title=scan["source"], scans=[scan]))
            scan.update(html="", link=own.relative_to(out_dir).as_posix())
    write_text(path, render("subject.html", title=f"sub-{subject}", scans=scans))
    return path


def _save(path: Path, content: Mapping[str, Any]) -> Path:
    write_json(path, {"GeneratedBy": GENERATED_BY, "format_version": _FORMAT_VERSION, **content})
    return path


def _load_scan(status_file: Path) -> dict[str, Any]:
    source = status_file.name.removesuffix(_STATUS)
    scan: dict[str, Any] = {"checks": [], "figures": {}, "html": "", "warnings": [], "errors": []}
    for ending in (_STATUS, _PART, _CHANGE):
        saved = read_own_json(status_file.with_name(source + ending)) or {}
        if saved.get("format_version", 0) > _FORMAT_VERSION:
            scan["warnings"] = ["A newer connectome-wf made this scan's report. Upgrade to see it."]
        else:
            scan.update(saved)
    scan["html"] += scan.pop("change", "")
    shown = tuple(check["text"] for check in scan["checks"])
    notices = [
        {"status": status, "title": "Notice", "text": text, "section": ""}
        for status, texts in (("warn", scan["warnings"]), ("note", scan.get("notes", [])))
        for text in texts
        if not text.endswith(shown)
    ]
    checks = sorted([*scan["checks"], *notices], key=lambda check: _ORDER.index(check["status"]))
    return {**scan, "source": source, "checks": checks, "link": ""}


def _remove_page(path: Path) -> None:
    with suppress(FileNotFoundError):
        with path.open("rb") as stream:
            ours = _MARK in stream.read(500)
        if ours:
            path.unlink()
