"""Withdrawing the results that came from a scan's earlier selection of fascicles.

A run replaces the files that it writes. Without this, the matrices of an atlas that it no longer
asks for would stay beside them, and pass for a part of the same result.
"""

import logging
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

from connectome_wf.core.wording import abridged
from connectome_wf.io.bids.names import Name
from connectome_wf.io.files import list_folder
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json, sidecar_of
from connectome_wf.io.results.outputs import OUTPUTS, TRACTOGRAM_EXPORTS

_log = logging.getLogger(__name__)


def own_results(writer: ResultWriter) -> Iterator[tuple[str, list[Path]]]:
    """List a scan's results whose sidecars show that they are ours: each key, with its files."""
    for path in (path for path in list_folder(writer.folder) if path.suffix == ".json"):
        # A result's own desc- has replaced any of the scan's.
        ends = path.stem.removeprefix(f"{writer.source}_"), "desc-" + path.stem.split("_desc-")[-1]
        names = [n for n in ends if path.stem in (f"{writer.source}_{n}", writer.path(n).name)]
        keys = [key for key in OUTPUTS if any(map(OUTPUTS[key].pattern.fullmatch, names))]
        if keys and (sidecar := read_own_json(path)):
            output = OUTPUTS[keys[0]]
            endings = ["." + output.name.partition(".")[2], *output.beside]
            if output.beside == TRACTOGRAM_EXPORTS:
                endings[1:] = [f".{kind}" for kind in _exports(sidecar)]
            yield keys[0], [path.with_name(path.stem + ending) for ending in (*endings, ".json")]


def withdraw_outdated(
    writer: ResultWriter, same_selection: bool, coming: Container[str], atlases: Container[str]
) -> None:
    """Remove our earlier results. With the same fascicles, the lasting and ``coming`` ones stay."""
    if not same_selection:
        _withdraw_changes_since(writer)
    lost = []
    for key, paths in list(own_results(writer)):
        if same_selection and (OUTPUTS[key].lasting or key in coming):
            continue
        for path in paths:
            path.unlink(missing_ok=True)
        if key == "nodes" and (atlas := str(Name.of(paths[0]).get("seg"))) not in atlases:
            lost.append(atlas)
        for copy in filter(Path.exists, map(paths[-1].with_suffix, OUTPUTS[key].beside)):
            _log.warning(
                "%s may hold the fascicles of an earlier run. It was left, since no record shows "
                "that this program wrote it.",
                copy.name,
            )
    if lost:
        _log.warning(
            "The matrices of %s came from an earlier selection of fascicles, and were removed. "
            "Ask for all the atlases in one run.",
            abridged(lost),
        )


def exports_beside(tractogram: Path, formats: Container[str]) -> list[str]:
    """List a tractogram's exports, earlier and new, for the sidecar that they share."""
    earlier = _exports(read_own_json(sidecar_of(tractogram)) or {})
    return [end[1:] for end in TRACTOGRAM_EXPORTS if end[1:] in formats or end[1:] in earlier]


def _exports(sidecar: dict[str, Any]) -> list[str]:
    # Sidecars from before the key Exports have the run's settings.
    asked = sidecar.get("Settings", {}).get("outputs", {}).get("exports", [])
    return [kind for kind in sidecar.get("Exports", asked) if f".{kind}" in TRACTOGRAM_EXPORTS]


def _withdraw_changes_since(writer: ResultWriter) -> None:
    """Remove the changes that the person's other scans measured from this one."""
    subject = Name(writer.source).subject
    for top in [folder for folder in writer.folder.parents if folder.name == subject][:1]:
        for path in sorted(top.glob("**/dwi/*_stat-change*_relmat.dense.tsv")):
            if (read_own_json(sidecar_of(path)) or {}).get("EarlierScan") == writer.source:
                figures = top / "figures" / f"{path.name.partition('_seg-')[0]}_change.json"
                for each in (path, sidecar_of(path), figures):
                    each.unlink(missing_ok=True)
