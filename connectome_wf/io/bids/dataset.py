"""The scans of a BIDS dataset, each checked as far as headers and tables allow."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import TypeVar

from connectome_wf.core.gradients import BASELINE_MAX_B
from connectome_wf.core.progress import report_progress
from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, ConnectomeError, MissingInputError, UsageError
from connectome_wf.io.bids.filters import ScanFilter, read_filter
from connectome_wf.io.bids.given_finder import GivenFinder
from connectome_wf.io.bids.index import (
    diffusion_images,
    in_template_space,
    inherited,
    listing_once,
    stem_of,
    subject_folders,
)
from connectome_wf.io.bids.layouts import LaidOutStudy
from connectome_wf.io.bids.merging import merge_runs
from connectome_wf.io.bids.names import Name, entities_of
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.scan_finder import ScanFinder
from connectome_wf.io.files import list_folder
from connectome_wf.io.formats.gradients import read_bvals
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.formats.text import read_json
from connectome_wf.settings.inputs import InputSettings

_MAX_PROBLEMS_SHOWN = 10
_MOST_AUXILIARY_VOLUMES = 12

_T = TypeVar("_T")
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


@listing_once()
def find_scans(
    bids_dir: Path | str,
    settings: InputSettings,
    out_dir: Path | None = None,
    data_dir: Path | None = None,
) -> list[Scan]:
    """Find and check the scans of a BIDS, HCP or UK Biobank dataset, in order of name.

    Series that cannot give a connectome by nature are skipped with a warning. Any other problem
    raises one error that covers all scans, so that a dataset can be mended in one go.

    Parameters
    ----------
    bids_dir, settings
        The dataset, and which of its scans, atlases and corrections to use.
    out_dir
        FreeSurfer subjects that are yet to be made go to its ``sourcedata/freesurfer``.
    data_dir
        Holds the files that the package cannot ship. By default it is the user's cache.
    """
    root = Path(bids_dir).absolute()
    problems: list[ConnectomeError] = []
    if study := LaidOutStudy.at(root):
        given = study.chosen_scans(settings)
        finder = GivenFinder(root, settings, out_dir, data_dir)
        if settings.joint_sessions:
            groups = _grouped(given, lambda scan: scan.subject)
            scans = list(chain(*_each(finder.visits_of, groups, "subjects", problems)))
        else:
            scans = _each(finder.given_scan, given, "scans", problems)
    else:
        scans = _bids_scans(root, settings, out_dir, data_dir, problems)
    if problems:
        raise _as_one(problems)
    if not scans:
        raise BadDataError(
            f"No chosen series in {root} is a magnitude image with diffusion weighting "
            f"(b > {settings.b0_threshold:g} s/mm²). Check the .bval files and the choice of scans."
        )
    _refuse_shared_atlases(scans)
    _advise_on_preprocessing(scans, settings.preprocess)
    return merge_runs(root, scans, settings) if settings.merge_runs and not study else scans


def _bids_scans(
    root: Path,
    settings: InputSettings,
    out_dir: Path | None,
    data_dir: Path | None,
    problems: list[ConnectomeError],
) -> list[Scan]:
    images = choose_images(root, settings)
    _refuse_collisions(images)
    finder = ScanFinder(root, settings, out_dir, data_dir)

    def usable(image: Path) -> Path | None:
        if reason := reason_to_skip(root, image, settings.b0_threshold):
            _log.warning("Skipped %s: %s.", image.name, reason)
        return None if reason else image

    if not settings.joint_sessions:
        scans = _each(lambda at: finder.scan(at) if usable(at) else None, images, "scans", problems)
        return list(filter(None, scans))
    images = list(filter(None, _each(usable, images, "scans", problems)))
    groups = _grouped(images, lambda image: image.relative_to(root).parts[0])
    return list(chain(*_each(finder.joined_scans, groups, "subjects", problems)))


def _each(
    check: Callable[[_T], _Result], items: Sequence[_T], noun: str, problems: list[ConnectomeError]
) -> list[_Result]:
    """Check each item, and give the results. Any errors are added to ``problems``."""
    results = []
    for done, item in enumerate(items):
        report_progress(f"Checking {len(items):,} {noun}", done / len(items))
        try:
            results.append(check(item))
        except ConnectomeError as problem:
            problems.append(problem)
    return results


def _grouped(items: Sequence[_T], subject_of: Callable[[_T], str]) -> list[list[_T]]:
    return [list(own) for _, own in groupby(sorted(items, key=subject_of), subject_of)]


def choose_images(root: Path, settings: InputSettings) -> list[Path]:
    """List the diffusion images that the labels and the filter file ask for."""
    wanted = read_filter(settings.bids_filter_file) if settings.bids_filter_file else ScanFilter()
    sessions = settings.session_labels
    by_subject = {
        folder.name: diffusion_images(folder, sessions)
        for folder in subject_folders(root, settings.participant_labels)
    }
    found = [image for images in by_subject.values() for image in images]
    visits = {image.parents[1].name for image in found}
    if unknown := [f"ses-{label}" for label in sessions if f"ses-{label}" not in visits]:
        raise MissingInputError(
            f"The chosen participants in {root} have no diffusion scan in {abridged(unknown)}. "
            "Check --session-label."
        )
    chosen = [image for image in found if wanted.accepts(entities_of(root, image))]
    if found and not chosen:
        raise MissingInputError(
            f"{settings.bids_filter_file} matches none of the scans: "
            f"{abridged([image.name for image in found])}. Loosen the filter."
        )
    served = {image.relative_to(root).parts[0] for image in chosen}
    if left_out := [subject for subject in by_subject if subject not in served]:
        if settings.participant_labels or not chosen:
            raise MissingInputError(
                f"There is no matching diffusion scan for {abridged(left_out)} in {root}. Scans "
                "are named sub-X/[ses-Y/]dwi/*_dwi.nii[.gz]; check the names and any filters."
            )
        _log.warning("No matching diffusion scan for %s.", abridged(left_out))
    return chosen


def reason_to_skip(root: Path, image: Path, b0_threshold: float = BASELINE_MAX_B) -> str | None:
    """Say why a series is no input for a connectome, if it is not."""
    entities = entities_of(root, image)
    if in_template_space(entities):
        return "it is warped to a template, so the participant's anatomy does not fit it"
    if (part := entities.get("part", "mag")) != "mag":
        return f"it is the {part} part of a scan, not its magnitude"
    volumes = read_header(image).volumes
    bvals = inherited(root, image, ".bval")
    own_table = bvals and stem_of(bvals[0]) == stem_of(image)
    if volumes == 1 and not own_table:
        return "it has a single volume"
    if reason := _reason_it_is_auxiliary(root, image, bvals[0] if own_table else None):
        return reason
    if bvals and (highest := read_bvals(bvals[0], volumes).max()) <= b0_threshold:
        return f"it has only b=0 volumes (its highest b-value is {highest:g} s/mm²)"
    return None


def _reason_it_is_auxiliary(root: Path, image: Path, table: Path | None) -> str | None:
    """Say why a short series is taken to be for distortion correction only, if it is."""
    volumes = read_header(image).volumes
    directions = int((read_bvals(table, volumes) > BASELINE_MAX_B).sum()) if table else 0
    too_few = directions < 6 if table else not inherited(root, image, ".bval")
    if (table and not directions) or (
        volumes > _MOST_AUXILIARY_VOLUMES and not (table and too_few)
    ):
        return None
    for other in list_folder(image.parent):
        if not other.name.endswith(("_dwi.nii", "_dwi.nii.gz")):
            continue
        with suppress(ConnectomeError):  # the other's faults are reported in its own turn
            reversed_ = _encoding(root, other) != _encoding(root, image)
            if (reversed_ or too_few) and read_header(other).volumes >= (3 - too_few) * volumes:
                return f"its {volumes} volumes are only a short series beside {other.name}"
    return None


def _encoding(root: Path, image: Path) -> tuple[object, object]:
    stated = (
        read_json(path).get("PhaseEncodingDirection") for path in inherited(root, image, ".json")
    )
    return entities_of(root, image).get("direction"), next(filter(None, stated), None)


def _advise_on_preprocessing(scans: Sequence[Scan], steps: Sequence[str]) -> None:
    if set(steps) - {"all"} and any(scan.preprocessed for scan in scans):
        _log.warning(
            "The scans are preprocessed already. --preprocess will blur them again, and MP-PCA "
            "cannot find noise that has been interpolated."
        )


def _refuse_shared_atlases(scans: Sequence[Scan]) -> None:
    owners: dict[Path, str] = {}
    for scan in scans:
        for image in scan.parcellations.values():
            if owners.setdefault(image, scan.subject) != scan.subject:
                raise UsageError(
                    f"{image} cannot be in the T1w space of both sub-{owners[image]} and "
                    f"sub-{scan.subject}. Write {{subject}} in the path given to --custom-atlas, "
                    "or choose one with --participant-label."
                )


def _refuse_collisions(images: Sequence[Path]) -> None:
    """Refuse scans whose outputs would share names. Case is ignored, as file systems may."""
    seen: dict[str, Path] = {}
    for image in images:
        first = seen.setdefault(str(image.with_name(stem_of(image))).lower(), image)
        if first != image:
            raise BadDataError(
                f"{first} and {image} would write to the same output files. "
                "Remove one, or give them different run- or acq- entities."
            )
    plain = Counter(image.with_name(Name.of(image).without("desc")) for image in images)
    if twins := [path.name for path, count in plain.items() if count > 1]:
        _log.warning(
            "The scans %s differ only in desc-, so they share the names of their residual and fill "
            "maps. Choose one with --bids-filter-file to keep its own.",
            abridged(twins),
        )


def _as_one(problems: Sequence[ConnectomeError]) -> ConnectomeError:
    messages = list(dict.fromkeys(map(str, problems)))
    if len(messages) == 1:
        return problems[0]
    shown = messages[:_MAX_PROBLEMS_SHOWN]
    heading = f"The inputs have {len(messages)} problems"
    heading += ":" if shown == messages else f"; the first {len(shown)} are:"
    return type(problems[0])("\n- ".join([heading, *shown]))
