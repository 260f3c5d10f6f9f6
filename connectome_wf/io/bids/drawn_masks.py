"""Masks on a participant's own images: which image one was drawn on, and moving it to the labels.

The labels' frame need not be that of the mask's image: QSIPrep turns the head, FreeSurfer's
longitudinal stream moves it to a template, and one session's anatomy may serve another.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.detail import Detail
from connectome_wf.anatomy.lesions import painted
from connectome_wf.anatomy.placement import moved
from connectome_wf.anatomy.registration import register_rigid
from connectome_wf.core.sampling import occupied_points
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.bids.preprocessed import read_origin
from connectome_wf.io.files import list_folder
from connectome_wf.io.formats.field_maps import read_first
from connectome_wf.io.formats.images import ImageHeader, read_header
from connectome_wf.io.formats.masks import frame_in_name, read_mask, space_in_name

LABELS_SPACE = "fsnative"
"""The ``space`` by which a user says that a mask is in the labels' own frame."""

_CONTRASTS = ("T1w", "FLAIR", "T2w", "PDw")
_IMAGE = re.compile(rf".*_({'|'.join(_CONTRASTS)})\.nii(\.gz)?")

# Heuristic. A smaller move than the first is the registration's own error.
_LEAST_MOVE_MM, _SAME_PLACE_MM = 1.0, 2.0
# Tuned: two T1w images of one person gave 0.88, and of two people 0.2. The second is the scan's.
_LEAST_OF_T1W, _LEAST_OF_OTHERS = 0.4, 0.2
_SAME_CENTRE_MM = 0.05


class OwnImages:
    """A participant's anatomical images in a dataset, and in the raw dataset that it lies in."""

    def __init__(self, root: Path, subject: str, anatomy: FreeSurferSubject) -> None:
        self._anatomy, self._qsiprep = anatomy, read_origin(root).qsiprep
        roots = [root, *(root.parents[1:2] if root.parent.name == "derivatives" else [])]
        tops = [each / f"sub-{subject}" for each in roots]
        visits = [visit for top in tops for visit in (top, *list_folder(top))]
        found = [path for visit in visits for path in list_folder(visit / "anat")]
        images = [
            (_CONTRASTS.index(match[1]), path)
            for path in found
            if (match := _IMAGE.fullmatch(path.name))
            and frame_in_name(path) in (None, "T1w", "ACPC")
            and path.exists()
        ]
        self._images = [path for _, path in sorted(images)]

    def under(self, mask: Path, space: str | None) -> tuple[Path, ...] | None:
        """Find the images that a mask in this ``space`` can have been drawn on; else None.

        They are those on its grid, and one for each folder. None at all stands for the labels.
        """
        if space == LABELS_SPACE:
            return ()
        grid, images = read_header(mask), self._images
        if session := re.search(r"(?<![a-z])ses-[A-Za-z0-9]+", str(mask)):
            images = [path for path in images if session[0] in path.parts] or images
        found = [path for path in images if grid.same_grid_in_any_order(read_header(path))]
        if not found and space == "ACPC":
            found = [path for path in images if space_in_name(path) == space]
        if found:
            return tuple({path.parent: path for path in reversed(found)}.values())
        brain = self._anatomy.brain
        # Each visit of the longitudinal stream also has a folder in the frame of its own T1w.
        visit = self._anatomy.folder.with_name(self._anatomy.folder.name.partition(".long.")[0])
        for image in (brain, FreeSurferSubject(visit).brain):
            if image.exists() and _made_from(read_header(image), grid):
                return () if image == brain else (image,)
        return None

    @property
    def why_frames_differ(self) -> str | None:
        """Why a mask on "the T1w" need not be in the labels' frame, if it need not."""
        folder = self._anatomy.folder
        if ".long." in folder.name or (folder / "base-tps").exists():
            return f"{folder.name} lies in the frame of its longitudinal template"
        if self._qsiprep or any(map(space_in_name, self._images)):
            return "the preprocessed images need not be in the frame of the raw T1w"
        if len({path.parent for path in self._images}) > 1:
            return "there are anatomical images of several sessions or pipelines"
        return None


def _made_from(conformed: ImageHeader, grid: ImageHeader) -> bool:
    """Tell whether FreeSurfer's image is on this grid, or came from it and kept its centre."""
    centres = (
        apply_affine(each.affine, np.array(each.shape[:3]) / 2) for each in (conformed, grid)
    )
    return conformed.same_grid_in_any_order(grid) or bool(
        np.abs(np.subtract(*centres)).max() < _SAME_CENTRE_MM
    )


def read_drawn_mask(path: Path | str, under: Sequence[Path | str], brain: Volume) -> Volume:
    """Read a mask into the frame of a skull-stripped T1w, registering the images ``under`` it."""
    mask = read_mask(Path(path))
    if not under:
        return mask
    transforms = [_to_brain(Path(image), brain, mask, path) for image in under]
    points = occupied_points(mask, 1)

    def apart(first: np.ndarray, second: np.ndarray) -> float:
        shifts = apply_affine(first, points) - apply_affine(second, points)
        return float(np.linalg.norm(shifts, axis=1).max())

    for image, transform in zip(under, transforms, strict=True):
        if (mm := apart(transform, transforms[0])) > _SAME_PLACE_MM:
            raise BadDataError(
                f"{path} has the grid of both {under[0]} and {image}, in which the head lies "
                f"{mm:.0f} mm apart. Put the ses- of the image that it was drawn on in its name, "
                f"or space-{LABELS_SPACE} if it was drawn on FreeSurfer's."
            )
    return mask if apart(transforms[0], np.eye(4)) < _LEAST_MOVE_MM else moved(mask, transforms[0])


def _to_brain(path: Path, brain: Volume, mask: Volume, name: Path | str) -> np.ndarray:
    image = read_first(path)
    transform = register_rigid(brain, image)
    image = painted(image, mask)  # the network's brain has the lesion filled in
    least = _LEAST_OF_T1W if re.search(r"_T1w\.|\.mgz$", path.name) else _LEAST_OF_OTHERS
    if Detail.of(brain, image).agreement(transform) < least:
        raise BadDataError(
            f"{name} was drawn on {path}, which could not be registered to the labelled T1w. See "
            f"that both show one person, or move the mask to that T1w and put space-{LABELS_SPACE} "
            "in its name."
        )
    return np.linalg.inv(transform)
