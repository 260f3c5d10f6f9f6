"""``group --lesion``: what masks in MNI152 would cut in a study's healthy scans."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.placement import share_within
from connectome_wf.cli.terminal import say, showing_progress
from connectome_wf.connectome.lesion import fascicles_near
from connectome_wf.connectome.lesion_shares import edge_shares, group_shares, region_shares
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.progress import report_progress
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.formats.images import read_labels
from connectome_wf.io.formats.masks import frame_in_name
from connectome_wf.io.formats.template_masks import read_mni_mask
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.io.results.derivatives import ResultWriter, make_folder
from connectome_wf.io.results.exclusions import named_scans
from connectome_wf.io.results.group import GROUP_FORMAT
from connectome_wf.io.results.group_quality import assess_quality
from connectome_wf.io.results.lesions import StudyLesion, read_territory, write_study_lesion
from connectome_wf.io.results.sidecars import end_label_keys, end_labels
from connectome_wf.io.results.spaces import ScanSpaces
from connectome_wf.io.results.study import Study, StudyScan, find_study, notes_on_comparing
from connectome_wf.report.lesion import MOST_FASCICLES, write_study_picture
from connectome_wf.settings import Settings

_LEAST_IN_BRAIN = 0.5  # heuristic

_log = logging.getLogger(__name__)


def run_lesions(bids_dir: Path, out_dir: Path, settings: Settings) -> None:
    """Write ``out_dir/group/lesion-<name>`` for each mask."""
    paths = _by_name(settings.group.lesions)
    masks = list(map(read_mni_mask, paths.values()))
    study = find_study(bids_dir.absolute(), out_dir.absolute(), settings.inputs)
    scans = _healthy_scans(study, settings)
    first = scans[0]
    tables = {
        atlas: read_connectome(first.connectomes[atlas]).nodes
        for atlas in study.atlases
        if all(atlas in scan.connectomes for scan in scans)
    }
    if not tables:
        raise BadDataError("The chosen scans have no atlas in common. Run them with the same ones.")
    shown = next(iter(tables))
    labels = read_labels(first.folder / f"{first.source}_seg-{shown}_dseg.nii.gz")
    brain = ScanSpaces(first.folder, first.source).labels_to_mni(labels)
    for path, mask in zip(paths.values(), masks, strict=True):
        _check_place(path, mask, brain)

    lesions, samples = [StudyLesion() for _ in masks], [list[Streamlines]() for _ in masks]
    with showing_progress():
        for done, scan in enumerate(scans):
            report_progress("Laying the lesions on the scans", done / len(scans))
            spaces, tractogram = ScanSpaces(scan.folder, scan.source), _read(scan, tables)
            territory = read_territory(tractogram.streamlines, spaces)
            for lesion, sample, mask in zip(lesions, samples, masks, strict=True):
                placed = spaces.from_mni(mask)
                touched = fascicles_near(tractogram.streamlines, placed)
                if not lesion.admits(scan.source, territory.reach(placed), bool(touched.any())):
                    continue
                _add(lesion, tractogram, touched, tables)
                rows = np.flatnonzero(touched)
                drawn = rows[fair_sample(len(rows), MOST_FASCICLES // len(scans) + 1)]
                sample.append(spaces.lines_to_mni(tractogram.streamlines.take(drawn)))

    for path, lesion in zip(paths.values(), lesions, strict=True):
        study.notes.extend(_notes_on_reach(path, lesion))
    for note in [*study.notes, *notes_on_comparing(scans)]:
        _log.warning("%s", note)
    for (name, path), mask, lesion, sample in zip(
        paths.items(), masks, lesions, samples, strict=True
    ):
        if not lesion.scans:
            continue
        make_folder(folder := out_dir / "group" / f"lesion-{name}")
        used = {"Sources": [path.absolute().as_uri()], "Scans": list(lesion.scans)}
        write_study_lesion(
            ResultWriter(folder, "", used | {"FormatVersion": GROUP_FORMAT}), lesion, tables
        )
        count = len(lesion.scans)
        title = f"What {path.name} would cut in {count} scan{'s' * (count > 1)}"
        shares = lesion.regions[shown], lesion.tracts
        lines = Streamlines.concatenate(sample)
        write_study_picture(
            folder / "lesion.png", lines, mask, brain, tables[shown], *shares, title
        )
        say(f"{title}: {folder}")
    if refusals := [
        reach.refusal(str(path))
        for path, lesion in zip(paths.values(), lesions, strict=True)
        for reach in list(lesion.left_out.values())[:1]
        if not lesion.scans
    ]:
        raise BadDataError("\n".join(refusals))


def _notes_on_reach(path: Path, lesion: StudyLesion) -> Iterator[str]:
    partial = {source: reach for source, reach in lesion.scans.items() if reach.is_partial}
    for reaches, outcome in (
        (lesion.left_out if lesion.scans else {}, "These scans are left out"),
        (partial, "The result is that of the rest of the mask in"),
    ):
        for source, reach in list(reaches.items())[:1]:
            yield f"In {source}, {reach.finding(path.name)} {outcome}: {abridged(reaches)}."


def _by_name(paths: Sequence[Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for path in paths:
        if (frame := frame_in_name(path)) in ("T1w", "dwi", "ACPC"):
            raise BadDataError(
                f"By its name, {path} is in the space {frame}, but --lesion takes masks in MNI152. "
                "Warp it there, or give it to 'connectome-wf lesion' with its own scan."
            )
        name = re.sub(r"[^\w+-]", "_", re.sub(r"\.(nii|mg[hz])(\.gz)?$", "", path.name, flags=re.I))
        if (other := named.setdefault(name, path)) != path:
            raise UsageError(
                f"{other} and {path} would both be saved as lesion-{name}. Rename one."
            )
    return named


def _healthy_scans(study: Study, settings: Settings) -> list[StudyScan]:
    excluded, unknown = named_scans(settings.group.exclude, study.scans)
    if unknown:
        study.notes.append(f"No chosen scan or file is called {abridged(unknown)}.")
    if settings.group.exclude_flagged:
        qualities = assess_quality(study.scans, {})
        excluded += [source for source, quality in qualities.items() if quality.reasons]
    scans = [scan for scan in study.scans if scan.connectomes and scan.source not in excluded]
    faults = {
        "have a --lesion-mask": lambda s: "LesionMask" in s.node_sidecar(next(iter(s.connectomes))),
        "have no warp to MNI152": lambda s: not ScanSpaces(s.folder, s.source).has_mni,
    }
    for fault, has in faults.items():
        if left_out := [scan.source for scan in scans if has(scan)]:
            study.notes.append(f"These {fault}, and are left out: {abridged(left_out)}.")
            scans = [scan for scan in scans if scan.source not in left_out]
    if not scans:
        raise MissingInputError(
            "--lesion needs healthy scans with a warp to MNI152, and none of the chosen ones is "
            "left. Run the participant level with --standard-space."
        )
    return scans


def _check_place(path: Path, mask: Volume, labels: Volume) -> None:
    """An atlas's image has only grey matter, so the brain is what lies between its labels."""
    before, after = (np.logical_or.accumulate(labels.data[::way] != 0)[::way] for way in (1, -1))
    if (share := share_within(mask, Volume(before & after, labels.affine))) < _LEAST_IN_BRAIN:
        raise BadDataError(
            f"Only {share:.0%} of {path} lies in the brain of MNI152. Check that it is in that "
            "space, and that its header says so."
        )


def _read(scan: StudyScan, tables: dict[str, NodeTable]) -> Tractogram:
    found = sorted(scan.folder.glob(f"{scan.source}_tract-wholebrain_track-*_tractogram.trx"))
    tractogram = read_tractogram(found[0]) if len(found) == 1 else None
    if not tractogram or any(end_label_keys(atlas)[0] not in tractogram.data for atlas in tables):
        raise MissingInputError(
            f"{scan.folder} has no single tractogram of {scan.source} with the ends of "
            f"{abridged(tables)}. Run that participant again, with all the atlases."
        )
    for atlas, nodes in tables.items():
        if read_connectome(scan.connectomes[atlas]).nodes.names != nodes.names:
            raise BadDataError(
                f"{scan.connectomes[atlas]} lists other nodes than the first scan's. "
                "Run both with the same atlas table."
            )
    return tractogram


def _add(
    lesion: StudyLesion, tractogram: Tractogram, touched: np.ndarray, tables: dict[str, NodeTable]
) -> None:
    weights = tractogram.data.get("area", np.ones(len(tractogram)))
    for atlas, nodes in tables.items():
        ends = positions_among(end_labels(tractogram, atlas), nodes.ids)
        lesion.edges[atlas].add(edge_shares(ends, touched, weights, len(nodes)))
        lesion.regions[atlas].add(region_shares(ends, touched, weights, len(nodes)))
    if names := tractogram.names.get("tract"):
        shares = group_shares(tractogram.data["tract"], touched, weights, len(names))
        for name, share in zip(names[1:], shares[1:], strict=True):
            lesion.tracts[name].add(share)
