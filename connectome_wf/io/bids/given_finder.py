"""Checking and describing scans whose files are known, and need not be looked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from connectome_wf.errors import MissingInputError
from connectome_wf.io.bids import freesurfer
from connectome_wf.io.bids.corrections import plan_corrections
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, LooseLabels
from connectome_wf.io.bids.joint import check_visits
from connectome_wf.io.bids.layouts import GivenScan, LaidOutStudy
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.bids.scan_finder import ScanFinder
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.deviations import check_deviations
from connectome_wf.io.formats.dwi import check_dwi


class GivenFinder(ScanFinder):
    """For plain files, and for the studies of ``layouts``."""

    def visits_of(self, scans: Sequence[GivenScan]) -> list[Scan]:
        """Order one person's scans by their sessions' numbers, and give them the first anatomy."""
        scans = sorted(scans, key=lambda scan: scan.session or "")
        shared = self._given_anatomy(next(filter(self._labelled, scans), scans[0]))
        visits = []
        for visit, scan in enumerate(scans):
            own = scan.t1w if len(scans) > 1 and scan.t1w and is_listed(scan.t1w) else None
            visits.append(replace(self.given_scan(scan, shared), visit=visit, own_t1w=own))
        return check_visits(visits)

    def given_scan(self, given: GivenScan, anatomy: FreeSurferSubject | None = None) -> Scan:
        """Check one scan's files, or raise an error that says what is wrong."""
        check_dwi(given.dwi, given.tables, given.mask, self._settings.b0_threshold)
        if given.deviations:
            check_deviations(given.deviations, given.dwi)
        own, anatomy = not anatomy, anatomy or self._given_anatomy(given)
        from_t1w = own and (anatomy.model_labelled or isinstance(anatomy, LooseLabels))
        return self._described(
            anatomy,
            plan_corrections(None, given.dwi, self._settings, given.preprocessed),
            subject=given.subject,
            session=given.session,
            source="_".join(given.levels),
            folder=Path(*given.levels, "dwi"),
            dwi=given.dwi,
            tables=given.tables,
            mask=given.mask,
            preprocessed=given.preprocessed,
            deviations=given.deviations,
            given_t1w=given.t1w if from_t1w else None,
        )

    def _labelled(self, given: GivenScan) -> FreeSurferSubject | None:
        if not self._settings.fs_subjects_dir:
            return given.anatomy
        folders = self._folders.candidates(given.subject, given.session, has_own_t1w=True)
        return next(map(FreeSurferSubject, filter(is_listed, folders)), None)

    def _given_anatomy(self, given: GivenScan) -> FreeSurferSubject:
        settings, name = self._settings, "_".join(given.levels)
        if found := self._labelled(given):
            freesurfer.check_subject(found, settings.freesurfer_atlases)
            return found
        expected = settings.fs_subjects_dir or settings.run_freesurfer or self._others_have_labels
        if not given.t1w or (expected and not settings.parcellate_t1w):
            place = settings.fs_subjects_dir or self._root
            raise MissingInputError(
                f"There is no FreeSurfer output for {name} in {place}, and outside BIDS recon-all "
                "cannot be run for you. Add that output, or leave the participant out. "
                "--parcellate-t1w labels the T1w with a network instead, but a study that mixes "
                "the two kinds of labels is biased."
            )
        return self._model_subjects.plan_from(given.t1w, name, given.subject, given.session)

    @cached_property
    def _others_have_labels(self) -> bool:
        study = LaidOutStudy.at(self._root)
        return bool(study and study.has_labels())
