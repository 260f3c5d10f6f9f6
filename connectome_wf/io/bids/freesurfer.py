"""Finding a participant's FreeSurfer output."""

import filecmp
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.files import is_listed, list_folder
from connectome_wf.io.formats.images import read_placed_header, read_volume
from connectome_wf.settings.inputs import PARCELLATION_FILES, InputSettings

_FASTSURFER_FILES = (
    "aparc.DKTatlas+aseg.mapped.mgz",
    "aparc.DKTatlas+aseg.deep.withCC.mgz",
    "aparc.DKTatlas+aseg.deep.mgz",
)
_WITH_SKULL, _BRAIN_MASK = ("orig_nu.mgz", "orig.mgz"), "mask.mgz"
_MOST_LINKS = 8

MODEL_RECORD = "meshnet.json"
"""The file that marks a subject as the network's work."""


@dataclass(frozen=True)
class FreeSurferSubject:
    """A folder that ``recon-all`` wrote, or, with ``t1w``, is yet to make from that image.

    With ``weights``, the network is to make it instead.
    """

    folder: Path
    t1w: Path | None = None
    weights: Path | None = None
    coarse_weights: Path | None = field(default=None, kw_only=True)
    lesion: Path | None = field(default=None, kw_only=True)  # to hide from the network

    @property
    def model_labelled(self) -> bool:
        """Whether the labels are the network's and not FreeSurfer's."""
        return bool(self.weights) or (self.folder / MODEL_RECORD).exists()

    @property
    def brain(self) -> Path:
        """The T1w, for ``read_brain``. FastSurfer's ``--seg_only`` leaves it with its skull."""
        stripped, mri = self.folder / "mri" / "brain.mgz", self.folder / "mri"
        if is_listed(stripped) or not (is_listed(mri / _BRAIN_MASK) and self._fastsurfer_labels()):
            return stripped
        return next(filter(is_listed, (mri / name for name in _WITH_SKULL)), stripped)

    @property
    def parcellation(self) -> Path:
        """The aparc+aseg, which gives the tissue classes whatever the atlas."""
        desikan = self.atlas("aparc")
        return desikan if is_listed(desikan) or not self.only_dkt else self.atlas("DKT")

    @property
    def only_dkt(self) -> bool:
        """Whether FastSurfer's DKT labels stand in for the aparc+aseg: linked, copied or alone."""
        desikan, dkt = self.atlas("aparc"), self._fastsurfer_labels()
        if not is_listed(desikan):
            return dkt is not None
        path = desikan
        for _ in range(_MOST_LINKS):  # git-annex's last link has a name that tells nothing
            if not path.is_symlink():
                break
            path = path.parent / path.readlink()
            if "dkt" in path.name.lower():
                return True
        return bool(dkt and desikan.exists() and dkt.exists() and filecmp.cmp(desikan, dkt, False))

    def atlas(self, name: str) -> Path:
        """Locate the label image of one of FreeSurfer's atlases."""
        path = self.folder / "mri" / PARCELLATION_FILES[name]
        if name != "DKT" or is_listed(path):
            return path
        return self._fastsurfer_labels() or (self.atlas("aparc") if self.only_dkt else path)

    def atlases_for(self, asked: Sequence[str]) -> list[str]:
        """List the atlases to make. DKT's labels are never published as Desikan's."""
        swap = "aparc" in asked and self.only_dkt
        return list(dict.fromkeys("DKT" if swap and name == "aparc" else name for name in asked))

    def _fastsurfer_labels(self) -> Path | None:
        return next(filter(is_listed, (self.folder / "mri" / n for n in _FASTSURFER_FILES)), None)

    def volumes(self, atlases: Sequence[str]) -> list[Path]:
        """List every file that a run with these atlases reads."""
        labels = map(self.atlas, self.atlases_for(atlases))
        mask = [self.brain.with_name(_BRAIN_MASK)] if self.brain.name in _WITH_SKULL else []
        return list(dict.fromkeys([self.brain, *mask, self.parcellation, *labels]))

    def has(self, atlases: Sequence[str]) -> bool:
        """Tell whether every file that these atlases need is there."""
        return all(map(is_listed, self.volumes(atlases)))


@dataclass(frozen=True)
class LooseLabels(FreeSurferSubject):
    """An aparc+aseg outside a subject's folder, for which it stands in, and the T1w's brain."""

    stripped: Path = field(kw_only=True)

    @property
    def brain(self) -> Path:
        """The T1w without its skull."""
        return self.stripped

    @property
    def only_dkt(self) -> bool:
        """Whether the labels are named as DKT's."""
        return "dkt" in self.folder.name.lower()

    def atlas(self, name: str) -> Path:
        """Locate the labels, or those of another atlas beside them in the same format."""
        if name == "aparc" or (name == "DKT" and self.only_dkt):
            return self.folder
        ending = "".join(re.findall(r"\.(?:nii|gz|mg[hz])", self.folder.name))
        return self.folder.with_name(PARCELLATION_FILES[name].replace(".mgz", ending))


def read_brain(path: Path | str) -> Volume:
    """Read a subject's T1w. One that has its skull is cut to FastSurfer's mask beside it."""
    image, mask_file = read_volume(path), Path(path).with_name(_BRAIN_MASK)
    if Path(path).name not in _WITH_SKULL or not is_listed(mask_file):
        return image
    if not read_placed_header(mask_file).same_grid(read_placed_header(path)):
        raise BadDataError(f"{mask_file} is not on the voxel grid of {path}. Run FastSurfer again.")
    return Volume(image.data * (read_volume(mask_file).data > 0), image.affine)


def default_subjects_dirs(bids_dir: Path, derivative: bool, own: Path | None) -> list[Path]:
    """List the folders to search, in order. ``own`` is where ``--run-freesurfer`` writes."""
    folders = [bids_dir / "derivatives" / "freesurfer", bids_dir / "sourcedata" / "freesurfer"]
    if derivative:  # derivatives/qsiprep has derivatives/freesurfer beside it
        folders += [each.parent / "freesurfer" for each in (bids_dir, bids_dir.resolve())]
    # sMRIPrep and fMRIPrep keep FreeSurfer's subjects within their own output.
    parents = [bids_dir / "derivatives", *([bids_dir.parent] if derivative else [])]
    for tool in (parent / name for parent in parents for name in ("fmriprep", "smriprep")):
        folders.append(tool / "sourcedata" / "freesurfer")
    if own:
        folders.append(own)
    # Last, since another study's sub-01 may be there.
    if from_environment := os.environ.get("SUBJECTS_DIR"):
        folders.append(Path(from_environment).absolute())
    return list(dict.fromkeys(folders))


class SubjectFolders:
    """Where participants' output may be, in these subjects folders."""

    def __init__(self, roots: Sequence[Path]) -> None:
        self._roots = roots
        self._by_session: dict[tuple[Path, str], list[Path]] = {}
        self._longitudinal: dict[tuple[Path, str], list[Path]] = {}
        for root in roots:
            with suppress(MissingInputError):  # a folder that cannot be listed may yet be entered
                for path in list_folder(root):
                    if match := re.fullmatch(r"sub-([^_]+)_ses-[\w+-]+", path.name):
                        self._by_session.setdefault((root, match[1]), []).append(path)
                    elif match := re.fullmatch(r"sub-([^_]+)_ses-[\w+-]+\.long\..+", path.name):
                        self._longitudinal.setdefault((root, match[1]), []).append(path)

    def hold_any_of(self, subjects: Iterable[str]) -> bool:
        """Tell whether any of these participants has a folder."""
        return any(
            is_listed(folder)
            for subject in subjects
            for folder in [*self.candidates(subject, None, False), *self.for_all_sessions(subject)]
        )

    def for_all_sessions(self, subject: str) -> list[Path]:
        """List the folders that may serve all of a person's scans, the best first.

        FreeSurfer's longitudinal stream has a base subject, and ``<visit>.long.<base>`` for each.
        """
        folders = []
        for root in self._roots:
            visits = self._longitudinal.get((root, subject), [])
            folders += [root / path.name.partition(".long.")[2] for path in visits]
            folders += [root / f"sub-{subject}", root / subject]
        return folders

    def of_session(self, subject: str, session: str) -> Path | None:
        """Find the folder that was made for just this session, if there is one."""
        visit = f"sub-{subject}_ses-{session}"
        for root in self._roots:
            found = self._longitudinal.get((root, subject), [])
            own = [path for path in found if path.name.startswith(f"{visit}.long.")]
            if folder := next(filter(is_listed, [*own, root / visit]), None):
                return folder
        return None

    def candidates(self, subject: str, session: str | None, has_own_t1w: bool) -> list[Path]:
        """List the folders to try for a scan, the most specific first.

        fMRIPrep names a folder for the sessions of its T1w images: ``ses-a``, ``ses-a-b``, or
        ``ses-multi-<hash>`` for many. Those of other sessions serve a session without a T1w.
        """
        names = [f"sub-{subject}", subject]
        if session:
            visit = f"sub-{subject}_ses-{session}"
            names = [f"{visit}.long.sub-{subject}", visit, *names]
        folders = []
        for root in self._roots:
            folders += [root / name for name in names]
            others = self._by_session.get((root, subject), [])
            for path in others:
                sessions = path.name.partition("_ses-")[2].split("-")
                if session in sessions or (sessions[0] == "multi" and len(sessions) == 2):
                    folders.append(path)
            folders += [] if has_own_t1w else others
        return list(dict.fromkeys(folders))


def not_found(subject: str, tried: Sequence[Path], settings: InputSettings) -> MissingInputError:
    """Make the error for a participant who is in none of these folders."""
    paths = "".join(f"\n  {folder}" for folder in tried)
    first_option = "Give its location with --fs-subjects-dir"
    if settings.fs_subjects_dir:
        first_option = "Check the folder that you gave"
    last_option = (
        "put recon-all on the PATH, where --run-freesurfer did not find it"
        if settings.run_freesurfer
        else "add --run-freesurfer where FreeSurfer is installed"
    )
    return MissingInputError(
        f"There is no FreeSurfer output for sub-{subject}. Tried:{paths}\n"
        f"{first_option}, run recon-all first, or {last_option}. --parcellate-t1w labels the T1w "
        "with a network instead, but a study that mixes the two kinds of labels is biased."
    )


def check_subject(subject: FreeSurferSubject, atlases: Sequence[str]) -> None:
    """Refuse a subject whose volumes are absent or damaged."""
    for path in subject.volumes(atlases):
        if not is_listed(path):
            raise MissingInputError(
                f"{path} does not exist. Let recon-all finish for this subject, fetch the folder's "
                "content, or choose other --atlases."
            )
        if read_placed_header(path).volumes != 1:
            raise BadDataError(f"{path} holds several volumes, not one. Run recon-all again.")
