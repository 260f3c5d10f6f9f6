"""Finding each participant's own lesion mask, and the image that it was drawn on."""

import logging
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.bids.drawn_masks import LABELS_SPACE, OwnImages
from connectome_wf.io.bids.layouts import LaidOutStudy
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.files import is_listed, list_folder, with_labels
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.formats.masks import frame_in_name, read_mask, space_in_name

_LABELS = "{subject} and {session} stand for the labels without sub- and ses-."

_log = logging.getLogger(__name__)


class LesionMasks:
    """Fills in ``--lesion-mask``'s pattern, and reads each mask once to see that it is one."""

    def __init__(self, root: Path, pattern: Path | None) -> None:
        self._root, self._pattern = root, pattern
        self._owners: dict[Path, str] = {}

    def added_to(self, scan: Scan) -> Scan:
        """Give a scan its lesion mask. A study's controls have none."""
        if not self._pattern:
            return scan
        path = with_labels(self._pattern, scan.subject, scan.session)
        if path not in self._owners:
            if path == self._pattern or is_listed(path):
                read_mask(path)
            else:
                self._refuse_slips(self._pattern, path)
                _log.warning(
                    "sub-%s is taken to have no lesion: there is no %s.", scan.subject, path
                )
        if (owner := self._owners.setdefault(path, scan.subject)) != scan.subject:
            raise UsageError(
                f"{path} cannot be the lesion of both sub-{owner} and sub-{scan.subject}. Write "
                "{subject} in the path given to --lesion-mask, or choose one with "
                "--participant-label."
            )
        if not is_listed(path):
            return scan
        return replace(scan, lesion=path, lesion_on=self._images_under(path, scan))

    @cached_property
    def _masks(self) -> set[Path]:
        """Those of the whole dataset, since a run may be on its controls alone."""
        if study := LaidOutStudy.at(self._root):
            visits = [(subject, session or "") for _, subject, session in study.visits()]
        else:
            visits = [
                (top.name.removeprefix("sub-"), session)
                for top in filter(Path.is_dir, list_folder(self._root))
                for session in [each.name[4:] for each in top.glob("ses-*")] or [""]
            ]
        paths = (with_labels(self._pattern or Path(), *visit) for visit in visits)
        return set(filter(is_listed, paths))

    def _refuse_slips(self, pattern: Path, missing: Path) -> None:
        if not self._masks:
            raise MissingInputError(
                f"--lesion-mask {pattern} matches a file for none of the participants in "
                f"{self._root}. Check the path: {_LABELS}"
            )
        for other in list_folder(missing.parent):
            if _gist(other) == _gist(missing) and other not in self._masks:
                raise MissingInputError(
                    f"{missing} does not exist, but {other.name} does. If that is the "
                    "participant's lesion, save it under the first name. If not, move it away."
                )

    def _images_under(self, path: Path, scan: Scan) -> tuple[Path, ...]:
        frame, space = frame_in_name(path), space_in_name(path)
        own = OwnImages(self._root, scan.subject, scan.freesurfer)
        if frame in (None, "T1w", "ACPC") and (images := own.under(path, space)) is not None:
            return images
        on_scan = read_header(path).same_grid_in_any_order(read_header(scan.dwi))
        named_so = frame == "dwi" or (frame != "T1w" and space and space == space_in_name(scan.dwi))
        if scan.preprocessed and (named_so or (on_scan and frame in (None, "T1w"))):
            return (scan.dwi,)
        if frame not in (None, "T1w") or (on_scan and not frame):
            raise BadDataError(
                f"By its name or grid, {path} is in the space {frame or 'dwi'}, but --lesion-mask "
                "takes a mask on the T1w. Draw it there. If it is there, put space-T1w in its name."
            )
        if reason := own.why_frames_differ:
            raise BadDataError(
                f"The frame of {path} is in doubt: it has the grid of no anatomical image of "
                f"sub-{scan.subject}, and {reason}. Put the image that it was drawn on, with the "
                f"same grid, in that participant's anat folder. If it lies right on "
                f"{scan.freesurfer.t1w or scan.freesurfer.brain}, put space-{LABELS_SPACE} in its "
                "name instead."
            )
        return ()


def _gist(path: Path) -> str:
    """Strip an image's name of what people vary: format, case, separators and leading zeros."""
    stem = re.sub(r"\.(nii(\.gz)?|mg[hz])$", "", path.name.lower())
    return " ".join(word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+|\.", stem))
