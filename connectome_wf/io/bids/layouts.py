"""Studies that are not in BIDS, but whose folders are laid out in a known way."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.core.wording import abridged
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.bids.filters import ScanFilter, read_filter
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, LooseLabels
from connectome_wf.io.files import is_listed, list_folder
from connectome_wf.settings.inputs import InputSettings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GivenScan:
    """The files of a scan that is not in BIDS. Without an ``anatomy``, the ``t1w`` is labelled."""

    subject: str
    session: str | None
    dwi: Path
    tables: tuple[Path, ...]
    t1w: Path | None
    anatomy: FreeSurferSubject | None
    preprocessed: bool
    mask: Path | None = None
    deviations: Path | None = None

    @property
    def levels(self) -> list[str]:
        """``sub-X`` and any ``ses-Y``, which name the results and their folders."""
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]


@dataclass(frozen=True)
class Layout:
    """Where a project keeps a preprocessed scan and its anatomy, within the folder of one visit.

    That folder's name matches ``folder``, whose groups are the subject and then the numbers of any
    session. Of several ``dwi`` or ``bvecs``, the first that exists is used. The tables, the
    ``mask`` and the gradients' ``deviations`` lie beside the scan. The ``t1w`` has no skull.
    """

    name: str
    folder: str
    dwi: tuple[str, ...]
    t1w: str
    freesurfer: str
    parcellation: str | None = None
    bvals: str = "bvals"
    bvecs: tuple[str, ...] = ("bvecs",)
    mask: str | None = None
    deviations: str | None = None

    def labels_of(self, folder: Path) -> tuple[str, str | None] | None:
        """Parse the subject and the session, if the folder is named like a visit."""
        if not (match := re.fullmatch(self.folder, folder.name)):
            return None
        return match[1], "".join(each.zfill(2) for each in match.groups()[1:] if each) or None

    def holds_scan(self, folder: Path) -> bool:
        """Tell whether a visit has the scan's folder, even an empty one."""
        return any(is_listed((folder / name).parent) for name in self.dwi)

    def anatomy_in(self, folder: Path) -> FreeSurferSubject | None:
        """Find FreeSurfer's folder, which the HCP may ship in part, or else the aparc+aseg."""
        subject = FreeSurferSubject(folder / self.freesurfer.format(folder.name))
        if not subject.has([]) and (labels := _first(folder, [self.parcellation])):
            return LooseLabels(labels, stripped=folder / self.t1w)
        return subject if is_listed(subject.folder / "mri") else None

    def scan_in(self, folder: Path, subject: str, session: str | None) -> GivenScan:
        """List a visit's files. Those that a scan cannot do without are named even if missing."""
        dwi = _first(folder, self.dwi) or folder / self.dwi[0]
        beside = dwi.parent
        tables = beside / self.bvals, _first(beside, self.bvecs) or beside / self.bvecs[-1]
        extras = _first(beside, [self.mask]), _first(beside, [self.deviations])
        anatomy = self.anatomy_in(folder)
        return GivenScan(subject, session, dwi, tables, folder / self.t1w, anatomy, True, *extras)


LAYOUTS = (
    Layout(
        name="HCP Young Adult",
        folder=r"([A-Za-z0-9]+)",
        dwi=("T1w/Diffusion/data.nii.gz",),
        t1w="T1w/T1w_acpc_dc_restore_brain.nii.gz",
        freesurfer="T1w/{}",
        parcellation="T1w/aparc+aseg.nii.gz",
        mask="nodif_brain_mask.nii.gz",
        deviations="grad_dev.nii.gz",
    ),
    Layout(
        name="UK Biobank",
        folder=r"([0-9]+)(?:_([0-9]+)_([0-9]+))?",
        dwi=("DTI/dMRI/dMRI/data_ud.nii.gz", "dMRI/dMRI/data_ud.nii.gz"),
        t1w="T1/T1_unbiased_brain.nii.gz",
        freesurfer="FreeSurfer",
        bvecs=("data.eddy_rotated_bvecs", "bvecs"),
    ),
)


@dataclass(frozen=True)
class LaidOutStudy:
    """A study's ``folders``, each of which may be a visit."""

    root: Path
    layout: Layout
    folders: Sequence[Path]

    @classmethod
    def at(cls, root: Path) -> "LaidOutStudy | None":
        """Find the study in a folder, or the one visit that the folder is; None for BIDS."""
        folders = list_folder(root)
        if any(each.name.startswith("sub-") and each.is_dir() for each in folders):
            return None
        visit = root.resolve() if root.name == ".." else root
        found = (cls(root, each, own) for own in ([visit], folders) for each in LAYOUTS)
        return next(
            (each for each in found if any(map(each.layout.holds_scan, each.folders))), None
        )

    def visits(self) -> Iterator[tuple[Path, str, str | None]]:
        """Yield each folder that is named like a visit, with its subject and session."""
        for folder in self.folders:
            if labels := self.layout.labels_of(folder):
                yield folder, *labels

    def has_labels(self) -> bool:
        """Tell whether anyone has FreeSurfer's output."""
        return any(self.layout.anatomy_in(folder) for folder, _, _ in self.visits())

    def scans(self, settings: InputSettings) -> list[GivenScan]:
        """List the scans that the labels and the filter file ask for."""
        filters, layout = settings.bids_filter_file, self.layout
        wanted = read_filter(filters) if filters else ScanFilter()
        chosen: dict[tuple[str, str | None], GivenScan] = {}
        without = []
        for folder, subject, session in self.visits():
            entities = {"subject": subject, "session": session, "suffix": "dwi", "datatype": "dwi"}
            if not (
                subject in (settings.participant_labels or [subject])
                and session in (settings.session_labels or [session])
                and wanted.accepts(entities)
            ):
                continue
            if layout.holds_scan(folder):
                scan = layout.scan_in(folder, subject, session)
                if (first := chosen.setdefault((subject.lower(), session), scan)) is not scan:
                    raise BadDataError(
                        f"{first.dwi} and {scan.dwi} would write to the same output files. "
                        "Move one of their folders away."
                    )
            elif is_listed(folder / layout.t1w):
                without.append(folder.name)
        if without:
            _log.warning("There is no %s in %s.", layout.dwi[0], abridged(without))
        for folder in [] if settings.participant_labels else self.folders:
            if not layout.labels_of(folder) and layout.holds_scan(folder):
                _log.warning(
                    "Skipped %s: it is not named as %s's folders are.", folder, layout.name
                )
        return list(chosen.values())

    def chosen_scans(self, settings: InputSettings) -> list[GivenScan]:
        """List the scans as ``scans`` does, but raise if there is none, or none for a label."""
        scans = self.scans(settings)
        asked = [f"sub-{label}" for label in settings.participant_labels]
        asked += [f"ses-{label}" for label in settings.session_labels]
        found = {level for scan in scans for level in scan.levels}
        if (unknown := [label for label in asked if label not in found]) or not scans:
            there = ["_".join(scan.levels) for scan in self.scans(InputSettings())]
            raise MissingInputError(
                f"{self.root} is laid out as {self.layout.name} is, and has no scan of "
                f"{abridged(unknown) or 'those chosen'}. Check the labels and any filter against "
                f"its scans: {abridged(there) or 'none'}."
            )
        return scans


def _first(folder: Path, names: Sequence[str | None]) -> Path | None:
    return next(filter(is_listed, (folder / name for name in names if name)), None)
