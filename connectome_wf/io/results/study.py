"""The participant-level results of a study, and what is missing from them."""

from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from connectome_wf.core.record import QUALITY_FORMAT, QualityRecord
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, ConnectomeError, MissingInputError
from connectome_wf.io.bids.dataset import reason_to_skip
from connectome_wf.io.bids.filters import ScanFilter, read_filter
from connectome_wf.io.bids.index import diffusion_images, listing_once, stem_of
from connectome_wf.io.bids.layouts import LaidOutStudy
from connectome_wf.io.bids.names import Name, entities_of
from connectome_wf.io.files import list_folder
from connectome_wf.io.formats.text import read_json
from connectome_wf.io.results.derivatives import sidecar_of
from connectome_wf.io.results.marks import is_unfinished, refusal_of
from connectome_wf.settings.inputs import InputSettings

_NODES = "_nodeindices.tsv"


@dataclass(frozen=True)
class StudyScan:
    """A scan's folder in the output, and its node table by atlas: none if it has no results.

    A scan whose latest run was refused has none, whatever is on disk, and the ``refusal`` says why.
    """

    source: str
    folder: Path
    connectomes: dict[str, Path] = field(default_factory=dict)
    unfinished: bool = False
    refusal: str = ""

    @property
    def identity(self) -> list[str]:
        """The cells ``scan``, ``participant_id`` and ``session_id``."""
        session = (name := Name(self.source)).get("ses")
        return [self.source, name.subject, f"ses-{session}" if session else "n/a"]

    def metadata(self, name: str) -> dict[str, Any]:
        """Read the JSON file ``<source>_<name>``; empty if there is none."""
        path = self.folder / f"{self.source}_{name}"
        content = read_json(path) if path.exists() and not self.refusal else {}
        if content.get("FormatVersion", QUALITY_FORMAT) not in range(1, QUALITY_FORMAT + 1):
            raise BadDataError(f"{path} is from a newer release. Upgrade connectome-wf.")
        return content

    @property
    def quality(self) -> QualityRecord:
        """The scan's quality record, which is empty if it has no results."""
        return QualityRecord.from_json(self.metadata("quality.json"))

    def node_sidecar(self, atlas: str) -> dict[str, Any]:
        """Read the sidecar of an atlas's node table, which says how the result was made."""
        name = sidecar_of(self.connectomes[atlas]).name
        return self.metadata(name.removeprefix(f"{self.source}_"))


@dataclass(frozen=True)
class StudyResults:
    """The chosen scans in order of name, and ``notes`` on what could mislead."""

    scans: list[StudyScan]
    notes: list[str]

    @property
    def atlases(self) -> list[str]:
        """Those that any scan has, the best covered first, and of those ``aparc``."""
        names = [atlas for scan in self.scans for atlas in scan.connectomes]
        return sorted(set(names), key=lambda name: (-names.count(name), name != "aparc", name))


@listing_once()
def find_study(bids_dir: Path, out_dir: Path, settings: InputSettings) -> StudyResults:
    """Find every result in ``out_dir``, and every scan in ``bids_dir`` that should have one."""
    if not bids_dir.is_dir():
        raise MissingInputError(f"{bids_dir} is not a folder. Give the top of a BIDS dataset.")
    wanted = read_filter(settings.bids_filter_file) if settings.bids_filter_file else ScanFilter()
    done = _results(out_dir, settings, wanted)
    expected = dict(_expected(bids_dir, settings, wanted, done))
    merged = {}
    for source, scan in done.items():
        for run in scan.quality.runs:
            if run["Source"] != source:
                merged[run["Source"]] = source
                if run["Source"] in expected:
                    expected[source] = expected.pop(run["Source"])
    twice = [source for source in merged if done.pop(source, None)]
    scans = {source: StudyScan(source, out_dir / folder) for source, folder in expected.items()}
    scans |= done
    refused = {source: cause for source in scans if (cause := refusal_of(out_dir, source))}
    for source, cause in refused.items():
        scans[source] = StudyScan(source, scans[source].folder, refusal=cause)
        done.pop(source, None)
    if not done:
        causes = abridged(
            [f"{source} was refused: {cause}" for source, cause in refused.items()], 3
        )
        remedy = causes or "Run the participant level first, with the same OUT_DIR."
        raise MissingInputError(f"{out_dir} has no connectome of the chosen scans. {remedy}")
    study = StudyResults([scan for _, scan in sorted(scans.items())], [])
    named = {label for scan in study.scans for label in scan.identity[1:]}
    asked = [f"sub-{label}" for label in settings.participant_labels]
    asked += [f"ses-{label}" for label in settings.session_labels]
    if unknown := [label for label in asked if label not in named]:
        raise MissingInputError(
            f"Neither {bids_dir} nor {out_dir} has a scan of {abridged(unknown)}. Check the labels."
        )
    if missing := sorted(expected.keys() - done.keys() - refused.keys()):
        study.notes.append(f"No results for {abridged(missing)}: run the participant level.")
    if strays := sorted(done.keys() - expected.keys() - {*merged.values()}):
        study.notes.append(f"Included, but no longer in {bids_dir}: {abridged(strays)}.")
    if stale := [source for source, scan in done.items() if scan.unfinished]:
        study.notes.append(
            f"The last run of {abridged(stale)} did not finish, so the results may be outdated: "
            "run the participant level again."
        )
    for atlas in study.atlases:
        if lacking := [source for source, scan in done.items() if atlas not in scan.connectomes]:
            study.notes.append(f"The {atlas} matrices leave out {abridged(lacking)}.")
    if twice:
        study.notes.append(
            f"The runs {abridged(twice)} have results both alone and merged. Only the merged count."
        )
    return study


def _subjects(root: Path, settings: InputSettings) -> list[Path]:
    chosen = {f"sub-{label}" for label in settings.participant_labels}
    folders = [path for path in list_folder(root) if path.name.startswith("sub-")]
    return [path for path in folders if path.is_dir() and (not chosen or path.name in chosen)]


def _results(out_dir: Path, settings: InputSettings, wanted: ScanFilter) -> dict[str, StudyScan]:
    results: dict[str, StudyScan] = {}
    sessions = {f"ses-{label}" for label in settings.session_labels}
    for subject in _subjects(out_dir, settings):
        for visit in [subject, *list_folder(subject)]:
            for path in (
                list_folder(visit / "dwi") if not sessions or visit.name in sessions else []
            ):
                source, found, atlas = path.name.removesuffix(_NODES).rpartition("_seg-")
                if not (found and path.name.endswith(_NODES)):
                    continue
                names = [path.with_name(f"{source}_dwi.nii{end}") for end in ("", ".gz")]
                if any(wanted.accepts(entities_of(out_dir, name)) for name in names):
                    scan = StudyScan(source, path.parent, {}, is_unfinished(out_dir, source))
                    results.setdefault(source, scan).connectomes[atlas] = path
    return results


def _expected(
    root: Path, settings: InputSettings, wanted: ScanFilter, done: Container[str]
) -> Iterator[tuple[str, Path]]:
    if study := LaidOutStudy.at(root):
        yield from (("_".join(s.levels), Path(*s.levels, "dwi")) for s in study.scans(settings))
    for subject in _subjects(root, settings):
        for image in diffusion_images(subject, settings.session_labels):
            skipped = not wanted.accepts(entities_of(root, image))
            with suppress(ConnectomeError):  # a scan that cannot be read is still one of the study
                if not skipped and stem_of(image) not in done:
                    skipped = bool(reason_to_skip(root, image, settings.b0_threshold))
            if not skipped:
                yield stem_of(image), image.parent.relative_to(root)
