"""What a scan's results depend on: the settings, and the content of each input file."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from connectome_wf.io.bids.cortex import surface_files
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.files import checksum, list_folder
from connectome_wf.io.results.provenance import provenance_of
from connectome_wf.io.work.fingerprint import code_fingerprint, file_state, fingerprint
from connectome_wf.settings import Settings

# Whatever these do not name counts for the fascicles, so a new field can never be overlooked.
_OF_ATLASES = ("parcellations", "node_tables", "custom_atlases", "standard_atlases")
_OF_RESULTS = ("edge_maps", "standard_space", "order_known", "visit", "folder")
_SETTINGS_OF_RESULTS = ("label_radius_mm", "exports", "report", "resamples", "accept")
_SETTINGS_IN_SCAN = (
    *("participant_labels", "session_labels", "bids_filter_file", "joint_sessions", "merge_runs"),
    *("fs_subjects_dir", "run_freesurfer", "parcellate_t1w", "lesion_mask", "standard_space"),
    *("atlases", "custom_atlases", "surface_atlases", "template_atlases", "edge_maps"),
)


def recipe_of(scans: Sequence[Scan], bids_dir: Path, settings: Settings) -> dict[str, Any]:
    """Gather what the ``Fascicles``, the ``Resamples`` and all the ``Results`` depend on.

    ``scans`` is one scan, or all that are joined, in the order of their taking.
    """
    chosen = asdict(settings.inputs) | asdict(settings.outputs)
    fascicles = [
        {k: v for k, v in chosen.items() if k not in (*_SETTINGS_OF_RESULTS, *_SETTINGS_IN_SCAN)},
        replace(settings.selection, mpi_ranks=0, mpi_launcher=None),
        [code_fingerprint(), settings.random_seed, settings.tracking, *map(_measured, scans)],
    ]
    atlases = [
        [getattr(scan, name) for name in (*_OF_ATLASES, "atlases")]
        + (_surfaces(scan) if "surface" in scan.atlas_routes.values() else [])
        for scan in scans
    ]
    rest = [
        [[getattr(scan, name) for name in _OF_RESULTS], provenance_of(scan, bids_dir, settings, ())]
        for scan in scans
    ]
    resamples = [fascicles, atlases, chosen["resamples"], chosen["label_radius_mm"]]
    text = json.dumps(rest, default=repr)  # the sidecars give these paths in full
    vtk = "vtk" in settings.outputs.exports
    maps = [[scan.edge_maps, scan.standard_space, vtk and _surfaces(scan)] for scan in scans]
    return {"Fascicles": fascicles, "Resamples": resamples, "Results": [resamples, maps, text]}


def _measured(scan: Scan) -> dict[str, Any]:
    """Describe a scan alike whether its labels exist or are yet to be made."""
    return {k: v for k, v in vars(scan).items() if k not in (*_OF_ATLASES, *_OF_RESULTS)} | {
        "freesurfer": scan.freesurfer.volumes([]),
        "later_runs": list(map(_measured, scan.later_runs)),
    }


def _surfaces(scan: Scan) -> list[Path]:
    labels = list_folder(scan.freesurfer.folder / "label")
    paths = [path for side in "LR" for path in surface_files(scan.freesurfer, side)]
    return [*paths, *(path for path in labels if path.suffix == ".annot")]


@dataclass(frozen=True)
class Checksums:
    """The SHA-256 of files. A file is read only if its state is not the one that is ``known``."""

    known: dict[str, list[str]] = field(default_factory=dict)
    used: dict[str, list[str]] = field(default_factory=dict)

    def of(self, path: Path) -> str:
        """Give the checksum of a file, or of a folder's files; or none if it cannot be read."""
        if os.path.isdir(path):  # noqa: PTH112 (is_dir raises without permission)
            return self.of_value(list_folder(path))
        entry, state = self.known.get(str(path)), file_state(path)
        with suppress(OSError):
            if not entry or entry[0] != state:
                entry = self.known[str(path)] = [state, checksum(path)]
            self.used[str(path)] = entry
            return entry[1]
        return ""

    def of_value(self, value: Any) -> str:
        """Give the checksum of a value, in which each path stands for its name and content."""
        described = fingerprint(value, files=False, of_path=lambda path: [path.name, self.of(path)])
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()
