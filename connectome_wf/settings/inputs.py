"""Settings of what is read."""

import re
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import UsageError
from connectome_wf.settings.checks import accepted_checks

PARCELLATION_FILES = {
    "aparc": "aparc+aseg.mgz",
    "a2009s": "aparc.a2009s+aseg.mgz",
    "DKT": "aparc.DKTatlas+aseg.mgz",
}
"""FreeSurfer's atlases, and their files in a subject's ``mri`` folder."""

FSAVERAGE_ATLASES = {
    **{f"schaefer{size}": f"schaefer{size}-yeo17.annot" for size in (100, 200, 400)},
    "glasser": "hcp-mmp-b.annot",
}
"""The atlases that are carried from fsaverage, and how their files in the data folder end."""

NAMED_ATLASES = (*PARCELLATION_FILES, *FSAVERAGE_ATLASES)

# The package's own measures, and the other columns of the tables that a map's name heads.
_RESERVED_NAMES = ("area", "weight", "count", "length", "fa", "md", "share", "scan", "tract")

PREPROCESSING_STEPS = ("denoise", "gibbs", "motion", "distortion", "bias")
"""In the order in which they run."""

STEPS_OF_ALL = ("denoise", "motion", "distortion")
"""The others do not lower the scatter between two real scans."""

PREPROCESSING_CHOICES = ("all", "none", *PREPROCESSING_STEPS)


@dataclass(frozen=True)
class InputSettings:
    """Which scans and atlases to process, and what to do to the scans first."""

    participant_labels: tuple[str, ...] = ()
    """The subjects to process, with or without ``sub-``. An empty list means all."""
    session_labels: tuple[str, ...] = ()
    """The sessions to process, likewise."""
    bids_filter_file: Path | None = None
    """A JSON query that narrows the scans by their entities."""
    fs_subjects_dir: Path | None = None
    """FreeSurfer's subjects. ``None`` searches the usual folders, then ``$SUBJECTS_DIR``."""
    atlases: tuple[str, ...] = ("aparc",)
    """Each gets its own matrices, from the same fascicles. The checks use the first."""
    custom_atlases: tuple[Path, ...] = ()
    """Atlases in the T1w's or the scan's space: a label image, its table, the next image..."""
    run_freesurfer: bool = False
    """Run ``recon-all`` for the subjects who lack its output."""
    fix_gradients: bool = True
    """Repair a gradient table that is flipped or turned. If false, such a scan is refused."""
    preprocess: tuple[str, ...] = ("all",)
    """What to correct. The steps always run in the same order. ``all`` is denoise, motion and
    distortion for a raw scan, and nothing for a preprocessed one. ``none`` is the empty list."""
    surface_atlases: tuple[Path, ...] = ()
    """Atlases on fsaverage: a left hemisphere's labels, the right's, the next atlas's left..."""
    template_atlases: tuple[Path, ...] = ()
    """Atlases on a template: a label image, its table, the template's T1w, the next image..."""
    edge_maps: tuple[tuple[str, Path], ...] = ()
    """Pairs of a name and a scalar image, whose mean along each edge becomes a matrix."""
    b0_threshold: float = 100.0
    """[s/mm²] Volumes up to this b-value count as b=0."""
    parcellate_t1w: bool = False
    """Label the T1w with a network for the subjects who have no FreeSurfer output, even if
    others have some. If none has any, that is done anyway."""
    merge_runs: bool = False
    """Join the runs of a session into one scan, with one connectome."""
    joint_sessions: bool = False
    """Give all of a subject's scans one anatomy and one pool of candidates, to measure change."""
    standard_space: bool = False
    """Save each subject's warp to MNI152, for lesions that are drawn there."""
    lesion_mask: Path | None = None
    """A mask on the T1w, which is tracked through and kept out of the registrations. ``{subject}``
    and ``{session}`` stand for each scan's labels."""
    accept: tuple[str, ...] = ()
    """Checks that may fail without refusing a scan or a test. The results record them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "accept", accepted_checks(self.accept))
        if not 0 <= self.b0_threshold < float("inf"):
            raise UsageError(f"--b0-threshold is {self.b0_threshold}. Give a b-value, from 0 up.")
        object.__setattr__(self, "participant_labels", _labels(self.participant_labels, "sub-"))
        object.__setattr__(self, "session_labels", _labels(self.session_labels, "ses-"))
        object.__setattr__(self, "atlases", tuple(dict.fromkeys(self.atlases)))
        if not self.atlases or set(self.atlases) - set(NAMED_ATLASES):
            raise UsageError(
                f"--atlases takes one or more of {', '.join(NAMED_ATLASES)}, "
                f"not {' '.join(self.atlases)!r}."
            )
        if len(self.custom_atlases) % 2:
            raise UsageError("--custom-atlas takes two files: a label image, then its table.")
        if len(self.surface_atlases) % 2:
            raise UsageError(
                "--surface-atlas takes two files: the left hemisphere's and the right's."
            )
        if len(self.template_atlases) % 3:
            raise UsageError(
                "--template-atlas takes a label image, its table and a template's T1w."
            )
        _check_map_names([name for name, _ in self.edge_maps])
        if set(self.preprocess) - set(PREPROCESSING_CHOICES):
            raise UsageError(
                f"--preprocess takes any of {', '.join(PREPROCESSING_CHOICES)}, "
                f"not {' '.join(self.preprocess)!r}."
            )
        steps = tuple(step for step in PREPROCESSING_CHOICES if step in self.preprocess)
        if "none" in steps and len(steps) > 1:
            raise UsageError("--preprocess takes either none or some steps. Give one of the two.")
        object.__setattr__(self, "preprocess", () if "none" in steps else steps)

    @property
    def preprocessing_steps(self) -> tuple[str, ...]:
        """``preprocess``, with ``all`` spelled out."""
        asked = {*self.preprocess, *(STEPS_OF_ALL if "all" in self.preprocess else ())}
        return tuple(step for step in PREPROCESSING_STEPS if step in asked)

    @property
    def freesurfer_atlases(self) -> tuple[str, ...]:
        """Those of ``atlases`` that a FreeSurfer subject holds as volumes."""
        return tuple(name for name in self.atlases if name in PARCELLATION_FILES)


def _check_map_names(names: list[str]) -> None:
    """Refuse invalid or repeated names. Case is ignored, as some file systems ignore it."""
    taken = set(_RESERVED_NAMES)
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,29}", name):
            raise UsageError(
                f"--edge-map takes a name and then an image, and {name!r} cannot be a name. "
                "Give a letter, and then up to 29 letters and digits."
            )
        if name.lower() in taken:
            raise UsageError(
                f"The name {name!r} of --edge-map is taken. Choose one such as my{name}."
            )
        taken.add(name.lower())


def _labels(given: tuple[str, ...], prefix: str) -> tuple[str, ...]:
    """Strip labels of their prefix, and of the slash that shell completion adds."""
    labels = [label.strip().rstrip("/").removeprefix(prefix) for label in given]
    for label in labels:
        if not re.fullmatch(r"[A-Za-z0-9+]+", label):
            raise UsageError(
                f"{label!r} is not a BIDS label. Give letters and digits, as in {prefix}01 or 01, "
                "and put spaces between labels."
            )
    return tuple(dict.fromkeys(labels))
