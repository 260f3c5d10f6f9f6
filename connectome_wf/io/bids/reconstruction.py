"""Planning ``recon-all`` for participants who have no FreeSurfer output."""

import logging
import os
import re
import shutil
from pathlib import Path

from connectome_wf.errors import MissingInputError, UsageError
from connectome_wf.io.bids.filters import ScanFilter
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.bids.index import IMAGE_EXTENSIONS, in_template_space
from connectome_wf.io.bids.names import entities_of
from connectome_wf.io.files import list_folder
from connectome_wf.io.formats.images import read_placed_header

_SHELL_SAFE = re.compile(r"[\w/.,+@=:-]+")

_log = logging.getLogger(__name__)


def is_installed() -> bool:
    """Tell whether ``recon-all`` can be started."""
    return shutil.which("recon-all") is not None


def require_licence() -> None:
    """Look for FreeSurfer's licence now, so that a job does not fail later for lack of it."""
    given, home = os.environ.get("FS_LICENSE"), os.environ.get("FREESURFER_HOME")
    if given:
        places = [Path(given)]
    elif home:
        places = [Path(home, "license.txt"), Path(home, ".license")]
    else:  # recon-all is then a wrapper, as of a container, with an environment of its own
        _log.warning("FREESURFER_HOME and FS_LICENSE are unset, so no licence was found.")
        return
    if not any(path.is_file() and os.access(path, os.R_OK) for path in places):
        raise MissingInputError(
            f"--run-freesurfer needs FreeSurfer's licence, but {' or '.join(map(str, places))} is "
            "not a readable file. Register with FreeSurfer, which is free, and set FS_LICENSE to "
            "the license.txt that you get."
        )


def plan_subject(
    root: Path, subject: str, session: str | None, subjects_dir: Path, wanted: ScanFilter
) -> FreeSurferSubject:
    """Plan the subject for ``recon-all`` to make in ``subjects_dir``."""
    t1w = choose_t1w(root, subject, session, wanted, "--run-freesurfer")
    folder = subjects_dir / subject_name(root, t1w)
    for path in (t1w, folder):
        if not _SHELL_SAFE.fullmatch(str(path)):
            raise UsageError(
                f"recon-all is a shell script, and cannot take the path {path}. "
                "Reach it through a link whose path has no spaces or special characters."
            )
    return FreeSurferSubject(folder, t1w=t1w)


def subject_name(root: Path, t1w: Path) -> str:
    """Name a subject ``sub-X`` or ``sub-X_ses-Y``, after the folder of the T1w."""
    return "_".join(t1w.relative_to(root).parts[:-2])


def choose_t1w(
    root: Path, subject: str, session: str | None, wanted: ScanFilter, flag: str
) -> Path:
    """Choose the T1w of the scan's session, else the participant's, else their first session's."""
    top = root / f"sub-{subject}"
    visits = [top, *(path for path in list_folder(top) if path.name.startswith("ses-"))]
    for visit in [top / f"ses-{session}", *visits] if session else visits:
        if images := t1w_images(root, visit, wanted):
            break
    else:
        raise MissingInputError(
            f"For sub-{subject}, {flag} needs a T1w, but there is no matching anat/*_T1w.nii[.gz] "
            f"in {top} or its sessions. Add one, or give FreeSurfer's output with "
            "--fs-subjects-dir."
        )
    if len(images) > 1:
        _log.warning(
            'Of %d T1w images, %s uses %s. A "t1w" entry in --bids-filter-file can choose.',
            len(images),
            flag,
            images[0].name,
        )
    read_placed_header(images[0])
    return images[0]


def t1w_images(root: Path, visit: Path, wanted: ScanFilter) -> list[Path]:
    """List the T1w images in a subject's or a session's own ``anat`` folder."""
    return [path for path in list_folder(visit / "anat") if _is_t1w(root, path, wanted)]


def _is_t1w(root: Path, path: Path, wanted: ScanFilter) -> bool:
    if not path.name.endswith(tuple(f"_T1w{extension}" for extension in IMAGE_EXTENSIONS)):
        return False
    entities = entities_of(root, path)
    magnitude = entities.get("part", "mag") == "mag"
    return magnitude and not in_template_space(entities) and wanted.accepts(entities)
