"""Which scans are finished, and which can start from their stored fascicles.

Beside a scan's archive of stages lies its record: the checksums of its recipe and of each file that
it wrote, and its warnings. The files' sizes and times are kept apart in the logs, since they only
save reading the files again.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

from connectome_wf.errors import ConnectomeError
from connectome_wf.io.bids.scan import Scan, by_subject
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.derivatives import (
    ACCEPTED_KEY,
    GENERATED_BY,
    ResultWriter,
    read_own_json,
    sidecar_of,
    write_json,
)
from connectome_wf.io.results.fascicles import selection_checksum
from connectome_wf.io.results.marks import is_unfinished, refusal_of
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.results.recipe import Checksums, recipe_of
from connectome_wf.io.results.stages import PUBLISHED, stages_file
from connectome_wf.io.results.stale import own_results
from connectome_wf.io.work.fingerprint import fingerprint
from connectome_wf.report.subject import figures_folder, parts_of
from connectome_wf.settings import Settings
from connectome_wf.workflows.subject import joined_scans

_AFTER_THE_FASCICLES = (
    *("carry_atlases", "place_atlases", "place_maps", "connectomes", "checks", "derivatives"),
    *("uncertainty", "exports", "report", "change", "keep", "restore"),
)


class Start(IntEnum):
    """Where a scan's run starts."""

    AFRESH = 0
    FROM_FASCICLES = 1
    FINISHED = 2


@dataclass
class Review:
    """A scan's ``start``, and by stage the ``warnings`` of those that will not run again."""

    scan: Scan
    recipe: dict[str, Any]
    states: dict[Path, Any]
    start: Start = Start.AFRESH
    warnings: dict[str, list[str]] = field(default_factory=dict)


class Records:
    """Reads and writes the records of a run's scans."""

    def __init__(self, bids_dir: Path, out_dir: Path, settings: Settings) -> None:
        self._bids_dir, self._out_dir, self._settings = bids_dir, out_dir, settings
        self._known: dict[str, list[str]] = {}

    def review(self, scans: Sequence[Scan]) -> Iterator[Review]:
        """Decide where each scan starts. Joined scans all start where the least advanced does."""
        for own in by_subject(scans).values():
            joined = joined_scans(own, self._settings)
            for group in [joined] if joined else [[scan] for scan in own]:
                recipe = recipe_of(group, self._bids_dir, self._settings)
                states = {path: self._state(path) for path in _inputs(recipe, group)}
                records = [self._read(scan) for scan in group]
                start = min(map(self._start, group, records, [recipe] * len(group)))
                for scan, record in zip(group, records, strict=True):
                    warnings = {
                        stage: texts
                        for stage, texts in (record["Warnings"] if start else {}).items()
                        if start is Start.FINISHED or stage not in _AFTER_THE_FASCICLES
                    }
                    yield Review(scan, recipe, states, start, warnings)

    def write(self, review: Review, warnings: Mapping[str, Sequence[str]]) -> bool:
        """Record a scan whose results are whole, unless an input has changed since its review."""
        scan, checksums = review.scan, Checksums(self._known)
        recipe = {key: checksums.of_value(value) for key, value in review.recipe.items()}
        if any(self._state(path) != state for path, state in review.states.items()):
            self._path(scan).unlink(missing_ok=True)
            return False
        files = [path for _, paths in own_results(self._writer(scan)) for path in paths]
        files += parts_of(figures_folder(self._out_dir, scan.subject), scan.source)
        files.append(stages_file(self._out_dir, scan.source))
        sidecar = read_own_json(sidecar_of(self._tractogram(scan))) or {}
        content = {
            "Recipe": recipe,
            "SelectionSHA256": sidecar.get("SelectionSHA256"),
            ACCEPTED_KEY: sidecar.get(ACCEPTED_KEY, []),
            "Files": {self._name(path): checksums.of(path) for path in files if path.exists()},
            "Warnings": dict(sorted(warnings.items())),
        }
        write_json(self._path(scan), content | {"GeneratedBy": GENERATED_BY})
        self._save_states(scan, checksums)
        return True

    def _start(self, scan: Scan, record: dict[str, Any], recipe: dict[str, Any]) -> Start:
        out_dir, checksums, saved = self._out_dir, Checksums(self._known), self._load_states(scan)

        def same(key: str) -> bool:
            return record["Recipe"][key] == checksums.of_value(recipe[key])

        if not record or scan.freesurfer.t1w or not same("Fascicles"):
            return Start.AFRESH
        files = record["Files"]
        changed = {out_dir / n for n in files if checksums.of(out_dir / n) != files[n]}
        marked = is_unfinished(out_dir, scan.source) or refusal_of(out_dir, scan.source)
        if not (changed or marked) and same("Results"):
            if checksums.used != saved:  # as after copying the folders
                self._save_states(scan, checksums)
            return Start.FINISHED
        needed = {self._writer(scan).path(OUTPUTS[key].name) for key in PUBLISHED}
        lost = bool(changed & {*needed, stages_file(out_dir, scan.source)})
        if self._settings.outputs.resamples:  # whose fascicles are not stored
            lost |= not same("Resamples") or out_dir / scan.folder in {p.parent for p in changed}
        if lost or not set(record[ACCEPTED_KEY]) <= set(self._settings.inputs.accept):
            return Start.AFRESH
        if (path := self._tractogram(scan)) not in changed:
            return Start.FROM_FASCICLES
        with suppress(ConnectomeError):  # a run that was stopped may have changed only its labels
            if selection_checksum(read_tractogram(path)) == record["SelectionSHA256"]:
                return Start.FROM_FASCICLES
        return Start.AFRESH

    def _state(self, path: Path) -> Any:
        """Give an input's size and times; or its checksum, if it is a result to be rewritten."""
        ours = path.resolve().is_relative_to(self._out_dir.resolve())
        ours = ours and read_own_json(sidecar_of(path)) is not None
        return Checksums(self._known).of(path) if ours else fingerprint(path)

    def _read(self, scan: Scan) -> dict[str, Any]:
        """Read a scan's record if this very code wrote it, which is why it needs no version."""
        record = read_own_json(self._path(scan)) or {}
        return record if record.get("GeneratedBy") == GENERATED_BY else {}

    def _load_states(self, scan: Scan) -> dict[str, list[str]]:
        saved = (read_own_json(self._states_path(scan)) or {}).get("Files", {})
        for path, entry in saved.items():
            self._known.setdefault(path, entry)
        return saved

    def _save_states(self, scan: Scan, checksums: Checksums) -> None:
        write_json(self._states_path(scan), {"Files": checksums.used, "GeneratedBy": GENERATED_BY})

    def _path(self, scan: Scan) -> Path:
        return stages_file(self._out_dir, scan.source, "record.json")

    def _states_path(self, scan: Scan) -> Path:
        return self._out_dir / "logs" / f"{scan.source}.checksums"

    def _name(self, path: Path) -> str:
        return path.relative_to(self._out_dir).as_posix()

    def _writer(self, scan: Scan) -> ResultWriter:
        return ResultWriter(self._out_dir / scan.folder, scan.source, {})

    def _tractogram(self, scan: Scan) -> Path:
        method = self._settings.selection.method
        return self._writer(scan).path(OUTPUTS["tractogram"].named(track=method))


def _inputs(recipe: dict[str, Any], scans: Sequence[Scan]) -> list[Path]:
    """List the files of a recipe, but for the labels that the run is to make."""
    paths: list[Path] = []
    fingerprint(recipe["Results"], files=False, of_path=paths.append)
    planned = [scan.freesurfer for scan in scans if scan.freesurfer.t1w]
    return [path for path in paths if not any(each.folder in path.parents for each in planned)]
