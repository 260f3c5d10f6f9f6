"""What masks in MNI152 would cut in a study's healthy scans."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.placement import share_within
from connectome_wf.connectome.lesion import fascicles_near
from connectome_wf.connectome.lesion_shares import edge_shares, group_shares, region_shares
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.progress import report_progress
from connectome_wf.core.sampling import fair_sample
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.formats.images import read_labels
from connectome_wf.io.formats.masks import frame_in_name
from connectome_wf.io.formats.template_masks import read_mni_mask
from connectome_wf.io.formats.tractograms import read_tractogram
from connectome_wf.io.results.derivatives import ResultWriter, make_folder, read_own_json
from connectome_wf.io.results.fascicles import end_label_keys, end_labels
from connectome_wf.io.results.group import GROUP_FORMAT
from connectome_wf.io.results.lesions import StudyLesion, read_territory, write_study_lesion
from connectome_wf.io.results.spaces import ScanSpaces
from connectome_wf.io.results.staging import staging
from connectome_wf.io.results.study import StudyScan
from connectome_wf.study.study import Study

_LEAST_IN_BRAIN = 0.5  # heuristic


@dataclass(frozen=True)
class LesionMap:
    """What one mask would cut. Each share has its ``mean``, ``sd`` and ``count`` over the scans.

    Attributes
    ----------
    path : Path
        The mask's file.
    shares : StudyLesion
        Its ``edges`` and ``regions`` by atlas, its ``tracts`` by name, and the ``scans`` used.
    notes : list of str
        What a reader of the result should know.
    refusal : str
        If no scan's fascicles can reach the mask, why there is no result.

    The other attributes are private.
    """

    path: Path
    shares: StudyLesion
    notes: list[str]
    refusal: str
    nodes: dict[str, NodeTable] = field(repr=False)
    mask: Volume = field(repr=False)
    brain: Volume = field(repr=False)
    fascicles: list[Streamlines] = field(repr=False)

    @property
    def title(self) -> str:
        """A heading for the result."""
        scans = len(self.shares.scans)
        return f"What {self.path.name} would cut in {scans} scan{'s' * (scans > 1)}"


def map_lesions(study: Study, masks: Sequence[Path | str]) -> list[LesionMap]:
    """Find what lesions would cut in the healthy scans of a ``study``, as ``--lesion`` does.

    ``masks`` are the paths of images in MNI152. The result has one map for each.
    """
    return lay_masks(study, read_masks(list(map(Path, masks))))


def save_lesions(study: Study, maps: Sequence[LesionMap]) -> list[Path | None]:
    """Write each of the ``maps`` to ``group/lesion-<name>`` in the OUT_DIR of the ``study``.

    Returns each map's folder, or None for a mask that was refused.
    """
    with staging(study.out_dir) as stage:
        return write_lesions(study, maps, stage)


def read_masks(paths: Sequence[Path]) -> dict[Path, Volume]:
    """Read masks that must be in MNI152."""
    for path in paths:
        if (frame := frame_in_name(path)) in ("T1w", "dwi", "ACPC"):
            raise BadDataError(
                f"By its name, {path} is in the space {frame}, but --lesion takes masks in MNI152. "
                "Warp it there, or give it to 'connectome-wf lesion' with its own scan."
            )
    return {path.absolute(): read_mni_mask(path) for path in paths}


def lay_masks(study: Study, masks: Mapping[Path, Volume]) -> list[LesionMap]:
    """Find what each mask would cut in each healthy scan."""
    from connectome_wf.report.lesion import MOST_FASCICLES

    scans, notes = _healthy_scans(study)
    first = scans[0]
    tables = {
        atlas: study.nodes(atlas)
        for atlas in study.atlases
        if all(atlas in scan.connectomes for scan in scans)
    }
    if not tables:
        raise BadDataError("The chosen scans have no atlas in common. Run them with the same ones.")
    labels = read_labels(first.folder / f"{first.source}_seg-{next(iter(tables))}_dseg.nii.gz")
    brain = ScanSpaces(first.folder, first.source).labels_to_mni(labels)
    for path, mask in masks.items():
        _check_place(path, mask, brain)

    lesions, samples = [StudyLesion() for _ in masks], [list[Streamlines]() for _ in masks]
    for done, scan in enumerate(scans):
        report_progress("Laying the lesions on the scans", done / len(scans))
        spaces, tractogram = ScanSpaces(scan.folder, scan.source), _read(scan, tables)
        territory = read_territory(tractogram.streamlines, spaces)
        for lesion, sample, mask in zip(lesions, samples, masks.values(), strict=True):
            placed = spaces.from_mni(mask)
            touched = fascicles_near(tractogram.streamlines, placed)
            if not lesion.admits(scan.source, territory.reach(placed), bool(touched.any())):
                continue
            _add(lesion, tractogram, touched, tables)
            rows = np.flatnonzero(touched)
            drawn = rows[fair_sample(len(rows), MOST_FASCICLES // len(scans) + 1)]
            sample.append(spaces.lines_to_mni(tractogram.streamlines.take(drawn)))

    maps = []
    for (path, mask), lesion, sample in zip(masks.items(), lesions, samples, strict=True):
        refusal = "" if lesion.scans else next(iter(lesion.left_out.values())).refusal(str(path))
        own = [*notes, *_notes_on_reach(path, lesion)]
        maps.append(LesionMap(path, lesion, own, refusal, tables, mask, brain, sample))
    return maps


def write_lesions(study: Study, maps: Sequence[LesionMap], stage: Path) -> list[Path | None]:
    """Write under ``stage`` as if it were OUT_DIR, and give the folder that each map will have."""
    return [None if each.refusal else _write(study, each, stage) for each in maps]


def _write(study: Study, lesion: LesionMap, stage: Path) -> Path:
    from connectome_wf.report.lesion import write_study_picture

    name = _folder_name(lesion.path, study.out_dir / "group", stage / "group")
    make_folder(folder := stage / "group" / name)
    shares, shown = lesion.shares, next(iter(lesion.nodes))
    about = {
        "Sources": [lesion.path.as_uri()],
        "Scans": list(shares.scans),
        "Excluded": study.excluded,
        **study.acceptances(list(shares.scans)),
        "FormatVersion": GROUP_FORMAT,
    }
    write_study_lesion(ResultWriter(folder, "", about), shares, lesion.nodes)
    images = Streamlines.concatenate(lesion.fascicles), lesion.mask, lesion.brain
    drawn = lesion.nodes[shown], shares.regions[shown], shares.tracts
    write_study_picture(folder / "lesion.png", *images, *drawn, lesion.title)
    return study.out_dir / "group" / name


def _folder_name(mask: Path, *groups: Path) -> str:
    """Name the folder that has this very file's results, or else a free one."""
    stem = re.sub(r"\.(nii|mg[hz])(\.gz)?$", "", mask.name, flags=re.IGNORECASE)
    stem = "lesion-" + re.sub(r"[^\w+-]", "_", stem)
    for sidecar in sorted(
        path for group in groups for path in group.glob(f"{stem}*/*_regions.json")
    ):
        ours = re.fullmatch(rf"{re.escape(stem)}(-\d+)?", sidecar.parent.name)
        if ours and (read_own_json(sidecar) or {}).get("Sources") == [mask.as_uri()]:
            return sidecar.parent.name
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    return next(name for name in names if not any((group / name).exists() for group in groups))


def _notes_on_reach(path: Path, lesion: StudyLesion) -> Iterator[str]:
    partial = {source: reach for source, reach in lesion.scans.items() if reach.is_partial}
    for reaches, outcome in (
        (lesion.left_out if lesion.scans else {}, "These scans are left out"),
        (partial, "The result is that of the rest of the mask in"),
    ):
        for source, reach in list(reaches.items())[:1]:
            yield f"In {source}, {reach.finding(path.name)} {outcome}: {abridged(reaches)}."


def _healthy_scans(study: Study) -> tuple[list[StudyScan], list[str]]:
    scans, notes = study.scans, []
    faults = {
        "have a --lesion-mask": lambda s: "LesionMask" in s.node_sidecar(next(iter(s.connectomes))),
        "have no warp to MNI152": lambda s: not ScanSpaces(s.folder, s.source).has_mni,
    }
    for fault, has in faults.items():
        if left_out := [scan.source for scan in scans if has(scan)]:
            notes.append(f"These {fault}, and are left out: {abridged(left_out)}.")
            scans = [scan for scan in scans if scan.source not in left_out]
    if not scans:
        raise MissingInputError(
            "--lesion needs healthy scans with a warp to MNI152, and none of the chosen ones is "
            "left. Run the participant level with --standard-space."
        )
    return scans, notes


def _check_place(path: Path, mask: Volume, labels: Volume) -> None:
    """Check that a mask is in the brain, taken as what lies between an atlas's grey labels."""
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
