"""Gathering and checking all that belongs to one diffusion image."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from connectome_wf.anatomy.nodes import node_table
from connectome_wf.errors import MissingInputError
from connectome_wf.io.bids import freesurfer, reconstruction
from connectome_wf.io.bids.additions import Additions
from connectome_wf.io.bids.corrections import Corrections, plan_corrections
from connectome_wf.io.bids.filters import ScanFilter, read_filter
from connectome_wf.io.bids.first_checks import with_first_checks
from connectome_wf.io.bids.freesurfer import FreeSurferSubject
from connectome_wf.io.bids.index import inherited, stem_of
from connectome_wf.io.bids.joint import as_visits, session_of_anatomy
from connectome_wf.io.bids.model_subjects import ModelSubjects
from connectome_wf.io.bids.names import subject_and_session
from connectome_wf.io.bids.preprocessed import given_mask, read_origin, world_table
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.visits import acquisition_times
from connectome_wf.io.files import is_listed, list_folder
from connectome_wf.io.formats.atlases import read_custom_atlases
from connectome_wf.io.formats.dwi import check_dwi
from connectome_wf.settings.inputs import InputSettings

_log = logging.getLogger(__name__)


class ScanFinder:
    """Reads what a dataset's scans share, once, and then describes each scan."""

    def __init__(
        self, root: Path, settings: InputSettings, out_dir: Path | None, data_dir: Path | None
    ) -> None:
        self._root, self._settings = root, settings
        self._origin = read_origin(root)
        self._custom = read_custom_atlases(settings.custom_atlases, settings.atlases)
        self._additions = Additions(
            root, settings, data_dir, [atlas.name for atlas in self._custom]
        )
        self._model_subjects = ModelSubjects(root, settings, out_dir, data_dir)
        own = out_dir.absolute() / "sourcedata" / "freesurfer" if out_dir else None
        self._destination = settings.fs_subjects_dir or own
        self._folders = freesurfer.SubjectFolders(
            [settings.fs_subjects_dir]
            if settings.fs_subjects_dir
            else freesurfer.default_subjects_dirs(root, self._origin.derivative, own)
        )

    def joined_scans(self, images: Sequence[Path]) -> list[Scan]:
        """Gather the inputs of one subject's diffusion images, with one anatomy for all."""
        labels = {
            each: subject_and_session(each, each.parent.relative_to(self._root)) for each in images
        }
        subject, times = labels[images[0]][0], acquisition_times(self._root, images)
        sessions = {session: times.get(image) for image, (_, session) in labels.items() if session}
        anatomy = self._shared_anatomy(subject, sessions) if len(sessions) > 1 else None
        scans = [self.scan(image, anatomy) for image in images]
        return as_visits(self._root, scans, times, self._t1w_filter())

    def scan(self, image: Path, anatomy: FreeSurferSubject | None = None) -> Scan:
        """Gather the inputs of one diffusion image, or raise an error that says what is wrong."""
        settings, folder = self._settings, image.parent.relative_to(self._root)
        subject, session = subject_and_session(image, folder)
        tables, mask = self._tables(image), given_mask(image)
        check_dwi(image, tables, mask, settings.b0_threshold)
        preprocessed = self._origin.preprocessed(image)
        return self._described(
            anatomy or self._anatomy(subject, session),
            plan_corrections(self._root, image, settings, preprocessed),
            subject=subject,
            session=session,
            source=stem_of(image),
            folder=folder,
            dwi=image,
            tables=tables,
            mask=mask,
            preprocessed=preprocessed,
        )

    def _described(self, anatomy: FreeSurferSubject, plan: Corrections, **fields: Any) -> Scan:
        """Make a scan of these fields, with the atlases and maps that the settings ask for."""
        asked, labels = self._settings.freesurfer_atlases, (fields["subject"], fields["session"])
        atlases = anatomy.atlases_for(asked)
        scan = Scan(
            freesurfer=anatomy,
            parcellations={atlas: anatomy.atlas(atlas) for atlas in atlases}
            | {atlas.name: atlas.image_of(*labels) for atlas in self._custom},
            node_tables={atlas: node_table(atlas) for atlas in atlases}
            | {atlas.name: atlas.nodes for atlas in self._custom},
            phase_axis=plan.phase_axis,
            corrections=plan,
            custom_atlases=tuple(atlas.name for atlas in self._custom),
            **fields,
        )
        return self._additions.added_to(with_first_checks(scan, asked))

    def _tables(self, image: Path) -> tuple[Path, ...]:
        if table := world_table(image, self._origin):
            return (table,)
        tables = []
        for extension in (".bval", ".bvec"):
            if not (found := inherited(self._root, image, extension)):
                raise MissingInputError(
                    f"{image} has no {extension} file. Put {stem_of(image)}_dwi{extension} beside "
                    f"it, or dwi{extension} at the top of the dataset."
                )
            tables.append(found[0])
        return tuple(tables)

    def _anatomy(self, subject: str, session: str | None) -> FreeSurferSubject:
        atlases, may_run = self._settings.freesurfer_atlases, self._settings.run_freesurfer
        visit = self._root / f"sub-{subject}" / (f"ses-{session}" if session else "")
        has_own_t1w = any("_T1w.nii" in path.name for path in list_folder(visit / "anat"))
        candidates = self._folders.candidates(subject, session, has_own_t1w)
        found = next((FreeSurferSubject(path) for path in candidates if is_listed(path)), None)
        # Only a subject in the folder that recon-all writes to may be made, or resumed.
        ours = not found or found.folder.parent == self._destination
        lacking = ours and not (found and found.has(atlases))
        if may_run and lacking and self._destination and reconstruction.is_installed():
            return self._planned(subject, session, self._destination)
        if not found and self._uses_network(subject):
            return self._model_subjects.plan(subject, session, self._t1w_filter())
        if not found:
            raise freesurfer.not_found(subject, candidates, self._settings)
        freesurfer.check_subject(found, atlases)
        if self._custom and ".long." in found.folder.name:
            _log.warning(
                "%s lies in the space of its template, not its T1w; so must the custom atlas.",
                found.folder,
            )
        return found

    def _uses_network(self, subject: str) -> bool:
        """Tell whether the network labels this subject, who has no FreeSurfer output."""
        settings = self._settings
        if settings.parcellate_t1w or settings.fs_subjects_dir or settings.run_freesurfer:
            return settings.parcellate_t1w
        t1w = (self._root / f"sub-{subject}").glob("**/anat/*_T1w.nii*")
        return any(t1w) and self._none_has_freesurfer

    @cached_property
    def _none_has_freesurfer(self) -> bool:
        """Of the whole dataset, so that each task of a job array decides alike."""
        names = (path.name for path in list_folder(self._root))
        subjects = (name.removeprefix("sub-") for name in names if name.startswith("sub-"))
        return not self._folders.hold_any_of(subjects)

    def _shared_anatomy(
        self, subject: str, sessions: Mapping[str, datetime | None]
    ) -> FreeSurferSubject:
        """Choose FreeSurfer's base, else the subject's, else a session's, else a T1w to label."""
        atlases, top = self._settings.freesurfer_atlases, self._root / f"sub-{subject}"
        for found in map(FreeSurferSubject, self._folders.for_all_sessions(subject)):
            if found.has(atlases):
                freesurfer.check_subject(found, atlases)
                return found
        times = {session: time for session, time in sessions.items() if time}
        folders = {session: self._folders.of_session(subject, session) for session in sessions}
        made = {session: FreeSurferSubject(folder) for session, folder in folders.items() if folder}
        if labels := {key: each.parcellation for key, each in made.items() if each.has(atlases)}:
            found = made[session_of_anatomy(labels, times)]
            freesurfer.check_subject(found, atlases)
            return found
        images = partial(reconstruction.t1w_images, self._root, wanted=self._t1w_filter())
        own = {session: t1w[0] for session in sessions if (t1w := images(top / f"ses-{session}"))}
        chosen = session_of_anatomy(own, times) if own and not images(top) else None
        return self._anatomy(subject, chosen)

    def _t1w_filter(self) -> ScanFilter:
        filters = self._settings.bids_filter_file
        return read_filter(filters, "t1w") if filters else ScanFilter()

    def _planned(self, subject: str, session: str | None, destination: Path) -> FreeSurferSubject:
        wanted = self._t1w_filter()
        planned = reconstruction.plan_subject(self._root, subject, session, destination, wanted)
        # It may have been made earlier, from another session's T1w.
        if planned.has(self._settings.freesurfer_atlases):
            freesurfer.check_subject(planned, self._settings.freesurfer_atlases)
            return FreeSurferSubject(planned.folder)
        reconstruction.require_licence()
        return planned
