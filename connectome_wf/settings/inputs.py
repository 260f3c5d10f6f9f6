"""Settings of what is read."""

import re
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import UsageError

PARCELLATION_FILES = {
    "aparc": "aparc+aseg.mgz",
    "a2009s": "aparc.a2009s+aseg.mgz",
    "DKT": "aparc.DKTatlas+aseg.mgz",
}
"""FreeSurfer's atlases, and their files in a subject's ``mri`` folder."""

PREPROCESSING_STEPS = ("denoise", "motion")


@dataclass(frozen=True)
class InputSettings:
    """Which scans and atlases to process, and what to do to the scans first.

    No labels means all of them. ``custom_atlases`` is an image, its table, the next image...
    """

    participant_labels: tuple[str, ...] = ()
    session_labels: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    fs_subjects_dir: Path | None = None
    atlases: tuple[str, ...] = ("aparc",)
    custom_atlases: tuple[Path, ...] = ()
    run_freesurfer: bool = False
    fix_gradients: bool = False
    preprocess: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "participant_labels", _labels(self.participant_labels, "sub-"))
        object.__setattr__(self, "session_labels", _labels(self.session_labels, "ses-"))
        object.__setattr__(self, "atlases", tuple(dict.fromkeys(self.atlases)))
        if not self.atlases or set(self.atlases) - set(PARCELLATION_FILES):
            raise UsageError(
                f"--atlases takes one or more of {', '.join(PARCELLATION_FILES)}, "
                f"not {' '.join(self.atlases)!r}."
            )
        if len(self.custom_atlases) % 2:
            raise UsageError("--custom-atlas takes two files: a label image, then its table.")
        if set(self.preprocess) - set(PREPROCESSING_STEPS):
            raise UsageError(
                f"--preprocess takes {' and '.join(PREPROCESSING_STEPS)}, "
                f"not {' '.join(self.preprocess)!r}."
            )
        steps = tuple(step for step in PREPROCESSING_STEPS if step in self.preprocess)
        object.__setattr__(self, "preprocess", steps)


def _labels(given: tuple[str, ...], prefix: str) -> tuple[str, ...]:
    """Labels without their prefix, or the slash that shell completion adds."""
    labels = [label.strip().rstrip("/").removeprefix(prefix) for label in given]
    for label in labels:
        if not re.fullmatch(r"[A-Za-z0-9+]+", label):
            raise UsageError(
                f"{label!r} is not a BIDS label. Give letters and digits, as in {prefix}01 or 01, "
                "and put spaces between labels."
            )
    return tuple(dict.fromkeys(labels))
