"""Withdrawing the results that came from a scan's earlier selection of fascicles.

A run replaces the files that it writes. Without this, the matrices of an atlas that it no longer
asks for would stay beside them, and pass for a part of the same result.
"""

import logging
import re
from pathlib import Path
from typing import Any

from connectome_wf.core.wording import abridged
from connectome_wf.io.files import list_folder
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json, sidecar_of

_COPIES = ("tck", "trk", "vtk")  # of the tractogram, which share its sidecar
_ONE_TRACT = r"(hemi-[LR]_)?tract-[A-Z]+_track-[^_]+"
_FROM_A_SELECTION = re.compile(
    r"seg-[^_]+_(dseg\.nii\.gz|nodeindices\.tsv|relmat\.graphml|meas-.+_relmat\.dense\.tsv)"
    r"|tract-wholebrain_track-[^_]+_(tractogram\.trx|weights\.txt)"
    rf"|{_ONE_TRACT}_(tractogram\.json|weights\.txt)"
    r"|hemi-[LR]_(white|pial)\.surf\.vtk|relmat\.mat|from-.+_xfm\.nii\.gz"
)
_log = logging.getLogger(__name__)


def begin_selection(
    writer: ResultWriter, tractogram: str, checksum: str, atlases: list[str], exports: list[str]
) -> dict[str, Any]:
    """Withdraw our earlier results, unless their selection had this ``checksum``.

    Returns what the sidecar of the result named ``tractogram`` must say for the next run.
    """
    earlier = read_own_json(sidecar_of(writer.path(tractogram))) or {}
    if earlier.get("SelectionSHA256") == checksum:
        exports = [*exports, *earlier.get("Exports", [])]
    else:
        _withdraw_changes_since(writer)
        if lost := sorted(_withdraw(writer) - set(atlases)):
            _log.warning(
                "The matrices of %s came from an earlier selection of fascicles, and were removed. "
                "Ask for all the atlases in one run.",
                abridged(lost),
            )
    return {"SelectionSHA256": checksum, "Exports": [kind for kind in _COPIES if kind in exports]}


def _withdraw(writer: ResultWriter) -> set[str]:
    """Remove each result whose sidecar shows that it is ours, and give their atlases."""
    atlases, prefix = set(), f"{writer.source}_"
    for path in list_folder(writer.folder):
        name = path.name.removeprefix(prefix)
        if not (path.name.startswith(prefix) and _FROM_A_SELECTION.fullmatch(name)):
            continue
        if sidecar := read_own_json(sidecar_of(path)):
            if path.suffix in (".trx", ".json"):
                _remove_copies(path, sidecar)
            if name.endswith("_nodeindices.tsv"):
                atlases.add(name.split("_")[0].removeprefix("seg-"))
            writer.withdraw(name)
    return atlases


def _withdraw_changes_since(writer: ResultWriter) -> None:
    """Remove the changes that the person's other scans measured from this one."""
    subject = writer.source.partition("_")[0]
    for top in [folder for folder in writer.folder.parents if folder.name == subject][:1]:
        for path in sorted(top.glob("**/dwi/*_stat-change*_relmat.dense.tsv")):
            if (read_own_json(sidecar_of(path)) or {}).get("EarlierScan") == writer.source:
                figures = top / "figures" / f"{path.name.partition('_seg-')[0]}_change.json"
                for each in (path, sidecar_of(path), figures):
                    each.unlink(missing_ok=True)


def _remove_copies(tractogram: Path, sidecar: dict[str, Any]) -> None:
    # Sidecars from before the key Exports have the run's settings.
    asked = sidecar.get("Settings", {}).get("outputs", {}).get("exports", [])
    for kind in _COPIES:
        copy = tractogram.with_suffix(f".{kind}")
        if kind in sidecar.get("Exports", asked):
            copy.unlink(missing_ok=True)
        elif copy.exists():
            _log.warning(
                "%s may hold the fascicles of an earlier run. It was left, since no record shows "
                "that this program wrote it.",
                copy.name,
            )
