"""Bringing a user's mask into a tractogram's world frame."""

import argparse
from pathlib import Path

from connectome_wf.cli.terminal import say
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.bids.drawn_masks import LABELS_SPACE, read_drawn_mask
from connectome_wf.io.bids.freesurfer import read_brain
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.formats.masks import frame_in_name, frame_of_space, read_mask, space_in_name
from connectome_wf.io.formats.template_masks import TO_MNI152, read_mni_mask
from connectome_wf.io.results.sources import RunSources
from connectome_wf.io.results.spaces import ScanSpaces

FRAMES = {
    "dwi": "the DWI's frame",
    "T1w": "the T1w's frame",
    LABELS_SPACE: "the frame of the labelled T1w",
    **{name: name for name in TO_MNI152},
}


def frame_named(space: str) -> str:
    """Find the key of ``FRAMES`` that a space goes by, if there is one."""
    return LABELS_SPACE if space.lower() == LABELS_SPACE else frame_of_space(space)


def placed_mask(path: Path, args: argparse.Namespace) -> tuple[Volume, str]:
    """Read a mask into the frame of ``args.tractogram``, and name the frame that it came from."""
    spaces = ScanSpaces.beside(args.tractogram, args.parcellation)
    sources = RunSources.of(spaces) if spaces else None
    frame, reason = args.space, "--space says so"
    if not frame:
        frame, reason = _by_name_or_grid(path, args, spaces, sources)
    if frame == "dwi":
        mask = read_mask(path)
    elif not spaces:
        raise MissingInputError(
            f"--space {frame} needs the transforms that a run saves beside its results, and "
            f"{args.tractogram} has none. Give the run's own files, or move the mask yourself."
        )
    elif frame in TO_MNI152:
        mask = spaces.from_mni(read_mni_mask(path, args.space))
        if not mask.data.any():
            raise BadDataError(f"{path} lies outside the brain of MNI152. Is it in that space?")
    else:
        on_t1w = _on_labels(path, sources) if frame == "T1w" and sources else read_mask(path)
        mask = spaces.from_t1w(on_t1w)
    moving = "" if frame == "dwi" else " It was moved by the run's transforms."
    say(f"{path.name} is taken in {FRAMES[frame]}, since {reason}.{moving}")
    return mask, frame


def _by_name_or_grid(
    path: Path, args: argparse.Namespace, spaces: ScanSpaces | None, sources: RunSources | None
) -> tuple[str, str]:
    space, grid = space_in_name(path), read_header(path)
    frame = frame_named(space) if space else frame_in_name(path)
    own = [args.parcellation, *([spaces.scan_grid] if spaces else [])]
    on_own_grid = any(
        grid.same_grid_in_any_order(read_header(each)) for each in own if each.exists()
    )
    on_t1w = bool(sources and sources.images.under(path, None) is not None)
    if frame == "dwi":
        return "dwi", "its name says so"
    if not spaces:
        if not frame or on_own_grid or frame in map(frame_in_name, (args.tractogram, *own)):
            return "dwi", "that is the tractogram's, and the only one known"
    elif space and space == space_in_name(args.tractogram):
        # QSIPrep once called its turned frame space-T1w too, so that name alone says nothing.
        if frame != "T1w" or on_own_grid:
            return "dwi", f"it is named space-{space}, as the tractogram is"
        return "T1w", "its name says so"
    elif frame in FRAMES:
        return str(frame), "its name says so"
    elif not frame and on_own_grid:
        return "dwi", "it has the grid of the run's results"
    elif not frame and on_t1w:
        return "T1w", "it has the grid of one of the participant's anatomical images"
    elif frame and "MNI" in frame:
        read_mni_mask(path)  # refuses it, with the remedy for a template
    if frame:
        raise BadDataError(
            f"By its name, {path} is in the space {frame}, from which no transform leads to "
            f"{args.tractogram}. Move it there. If it is there already, give --space dwi."
        )
    raise BadDataError(
        f"The frame of {path} is in doubt: its name states none, and it has the grid of neither "
        "the DWI nor the T1w. Give --space dwi, T1w or MNI152, for the image that it was drawn on."
    )


def _on_labels(path: Path, sources: RunSources) -> Volume:
    """Bring a mask from any of the participant's anatomical images to the labelled one."""
    under, brain = sources.images.under(path, None), sources.anatomy.brain
    if under and brain.exists():
        return read_drawn_mask(path, under, read_brain(brain))
    if under != () and (reason := sources.why_frames_differ):
        raise BadDataError(
            f"The frame of {path} is in doubt: the image that it was drawn on is not among the "
            f"run's inputs, and {reason}. Give --space {LABELS_SPACE} if it lies right on {brain}, "
            "or --space dwi if it lies right on the run's FA."
        )
    return read_mask(path)
