"""Which files a BIDS dataset has, and which of them belong together."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.bids.names import Name
from connectome_wf.io.files import list_folder

IMAGE_EXTENSIONS = (".nii", ".nii.gz")

_log = logging.getLogger(__name__)


def in_template_space(entities: Mapping[str, Any]) -> bool:
    """Tell whether a file was warped to a standard brain."""
    return str(entities.get("space")).startswith(("MNI", "ICBM", "fsaverage", "Talairach"))


def stem_of(path: Path) -> str:
    """Strip a name's suffix and extension: ``sub-01_run-1_dwi.nii`` gives ``sub-01_run-1``."""
    return Name.of(path).text


def subject_folders(root: Path, labels: Sequence[str]) -> list[Path]:
    """List the folders of these participants; of all, if none is named."""
    if not root.is_dir():
        raise MissingInputError(f"{root} is not a folder. Give the top of a BIDS dataset.")
    present = {folder.name.removeprefix("sub-"): folder for folder in _folders(root, "sub-")}
    for stray in [] if labels else _misnamed_subjects(root):
        label = re.sub(r"(?i)^s(ub(j(ect)?)?)?(?![a-z])|[^a-z0-9]", "", stray.name)
        _log.warning("Skipped %s: it is not a BIDS name. Rename it to sub-%s.", stray, label)
    if not present:
        raise MissingInputError(
            f"{root} has no sub-* folder. Give the top of a BIDS dataset, the folder that holds "
            "dataset_description.json and the participants, or a folder of the HCP's or UK "
            "Biobank's subjects. For one scan in plain files, see 'connectome-wf run --help'."
        )
    if unknown := [label for label in labels if label not in present]:
        raise MissingInputError(
            f"{root} has no {', '.join(f'sub-{label}' for label in unknown)}. "
            f"Choose --participant-label from: {abridged(list(present))}."
        )
    return [folder for label, folder in present.items() if not labels or label in labels]


def diffusion_images(subject: Path, sessions: Sequence[str]) -> list[Path]:
    """List a participant's ``*_dwi.nii[.gz]`` in these sessions; in all, if none is named."""
    visits = [subject, *_folders(subject, "ses-")]
    if sessions:
        visits = [visit for visit in visits[1:] if visit.name.removeprefix("ses-") in sessions]
    images: list[Path] = []
    empty = []
    for visit in visits:
        before = len(images)
        for path in list_folder(visit / "dwi"):
            name, dot, extension = path.name.partition(".")
            if name.endswith("_dwi") and dot + extension in IMAGE_EXTENSIONS:
                images.append(path)
            elif path.name.endswith(("_dwi.nii", "_dwi.nii.gz")):
                _log.warning(
                    "Skipped %s: BIDS allows no full stop before the extension. Take it out, or "
                    "write 1.5 as 1p5.",
                    path,
                )
            elif _looks_like_a_scan(path):
                _log.warning("Skipped %s: a scan's name must end in _dwi.nii or _dwi.nii.gz.", path)
        if visit != subject and len(images) == before:
            empty.append(f"{subject.name}/{visit.name}")
    if images and empty:
        _log.warning("No diffusion scan in %s.", abridged(empty))
    return images


def _ending_in(folder: Path, ending: str) -> list[Path]:
    return [path for path in list_folder(folder) if f"_{path.name}".endswith(ending)]


_list_ending = ContextVar("list_ending", default=_ending_in)


@contextmanager
def listing_once() -> Iterator[None]:
    """Make `inherited` list each folder only once inside this block."""
    token = _list_ending.set(cache(_ending_in))
    try:
        yield
    finally:
        _list_ending.reset(token)


def inherited(root: Path, image: Path, extension: str, suffix: str = "dwi") -> list[Path]:
    """List the files with this suffix and extension that apply to an image, the nearest first.

    By BIDS's inheritance principle, a file in the image's folder or above applies if the image
    has all of its entities. Within a folder, the file with more entities is nearer.
    """
    own = _pairs(image)
    found: list[Path] = []
    for folder in image.parents[: len(image.relative_to(root).parts)]:
        candidates = _list_ending.get()(folder, f"_{suffix}{extension}")
        applying = [path for path in candidates if _pairs(path) <= own]
        applying.sort(key=lambda path: len(_pairs(path)), reverse=True)
        if not found and (rivals := [p for p in applying[1:] if not _refines(applying[0], p)]):
            raise BadDataError(
                f"Both {applying[0]} and {rivals[0]} apply to {image.name}. "
                f"Remove one, or add {stem_of(image)}_{suffix}{extension} beside the image."
            )
        found += applying
    return found


def _folders(parent: Path, prefix: str) -> list[Path]:
    """List subfolders with a prefix. A broken link to one must not pass as 'no such data'."""
    folders = []
    for path in list_folder(parent):
        if path.name.startswith(prefix) and path.is_dir():
            folders.append(path)
        elif path.name.startswith(prefix) and not path.suffix and not path.exists():
            _log.warning("Skipped %s: it is a link to a folder that is not there.", path)
    return folders


def _misnamed_subjects(root: Path) -> list[Path]:
    """Find folders such as ``sub_02`` or ``Subject02``, which would be skipped silently."""
    others = (path for path in list_folder(root) if re.match(r"(?!sub-).*\d", path.name))
    return [path for path in others if any(chain(path.glob("dwi"), path.glob("ses-*/dwi")))]


def _looks_like_a_scan(path: Path) -> bool:
    name = path.name.lower()
    if not name.endswith(IMAGE_EXTENSIONS) or "_dwiref." in name or "_dwimap." in name:
        return False
    table = path.with_name(f"{path.name.partition('.')[0]}.bvec")
    return "_dwi" in name or ("_sbref." not in name and table.exists())


def _pairs(path: Path) -> set[str]:
    return set(Name.of(path).pairs)


def _refines(specific: Path, general: Path) -> bool:
    return _pairs(general) < _pairs(specific)
