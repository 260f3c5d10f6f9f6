"""Taking a run's scans, batch by batch, from where they stand to their records."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from connectome_wf.cli.participant.batches import batches_for
from connectome_wf.cli.participant.joint import survivors
from connectome_wf.cli.participant.monitor import Monitor, ScanRecord
from connectome_wf.cli.participant.pages import write_pages
from connectome_wf.cli.participant.plugin import make_plugin, threads_per_node
from connectome_wf.cli.participant.reuse import Records, Start
from connectome_wf.cli.participant.room import check_room
from connectome_wf.cli.participant.work import WorkFolders
from connectome_wf.cli.terminal import Bars, say, warn
from connectome_wf.core.wording import abridged
from connectome_wf.errors import ConnectomeError
from connectome_wf.io.bids.scan import Scan, by_subject
from connectome_wf.io.results.marks import mark_unfinished
from connectome_wf.plugins.outcome import NodesFailedError
from connectome_wf.settings import Settings
from connectome_wf.workflows.names import STUDY_WORKFLOW
from connectome_wf.workflows.participant import init_participant_wf

logger = logging.getLogger(__name__)


class Runner:
    """Plans a run without writing any result, and refuses one that cannot fit."""

    def __init__(
        self,
        scans: Sequence[Scan],
        bids_dir: Path,
        out_dir: Path,
        work_dir: Path,
        settings: Settings,
    ) -> None:
        self._out_dir, self._settings, self._bars = out_dir, settings, Bars()
        self.monitor = Monitor(out_dir, self._bars, self._finish)
        self._keeps_work = settings.execution.work_dir is not None
        self.pages: dict[Path, None] = {}
        self._plugin = make_plugin(settings, self.monitor)
        self._records = Records(bids_dir, out_dir, settings)
        self._work = WorkFolders(work_dir / STUDY_WORKFLOW, out_dir)
        self._reviews = {each.scan.source: each for each in self._records.review(scans)}
        self._subjects = by_subject(scans)
        starts = [(scan, self._reviews[scan.source].start) for scan in scans]
        left = [scan for scan, start in starts if start is not Start.FINISHED]
        finished = [scan for scan, start in starts if start is Start.FINISHED]
        self._batches = [each for each in (finished, *batches_for(left, self._plugin)) if each]
        self._build = partial(
            init_participant_wf,
            bids_dir=bids_dir,
            out_dir=out_dir,
            work_dir=work_dir,
            settings=settings,
            omp_nthreads=threads_per_node(settings, self._plugin, len(left) or 1),
            with_outputnode=False,
        )
        afresh = [scan for scan, start in starts if start is Start.AFRESH]
        check_room(afresh, self._build, self._work.root, self._plugin, self._keeps_work)

    def run(self, log: Path) -> None:
        """Run every batch. The scans must have been claimed."""
        self._log, count = log, len(self._batches)
        with self._bars:
            for done, batch in enumerate(self._batches):
                if count > 1:
                    self._bars.show("study", f"Batch {done + 1} of {count}", done / count)
                try:
                    self._run(batch)
                    left = batch if self._settings.inputs.joint_sessions else []
                    while left := survivors(self.monitor.records_of(left)):
                        self._run(left)
                finally:
                    self._write_pages([r for r in self.monitor.records_of(batch) if not r.done])

    def _run(self, scans: Sequence[Scan]) -> None:
        reviews = list(self._records.review(scans))  # again, now that no other run can interfere
        self._reviews |= {each.scan.source: each for each in reviews}
        records = [
            ScanRecord(each.scan, skipped=each.start is Start.FINISHED, repeated=each.warnings)
            for each in reviews
        ]
        self.monitor.follow(records)
        for record in records:
            if record.skipped:
                self._finish(record)
        if not (left := [record.scan for record in records if not record.skipped]):
            return
        if stored := [each.scan.source for each in reviews if each.start is Start.FROM_FASCICLES]:
            say(f"Starting from the stored fascicles of {abridged(stored)}.")
        for scan in left:
            mark_unfinished(self._out_dir, scan.source)
        self._work.reserve(left)
        workflow = self._build(scans=left, stored=set(stored))
        workflow.config["execution"]["crashdump_dir"] = str(self._log.parent)
        try:
            workflow.run(plugin=self._plugin)
        except NodesFailedError:
            pass  # the monitor has each failure
        except (ConnectomeError, OSError):
            raise
        except Exception as error:
            logger.info("The workflow raised an exception.", exc_info=True)
            # Nipype's own plugins raise the first failure again at the end.
            if not any(record.failures for record in records):
                message = f"The workflow stopped: {error}. Details: {self._log}"
                raise ConnectomeError(message) from error
        else:
            if not self._keeps_work:
                self._work.remove_jobs(getattr(self._plugin, "job_folders", ()))

    def _finish(self, record: ScanRecord) -> None:
        """Put a scan whose results are whole on its page, record it, and free its working files."""
        scan, settings = record.scan, self._settings
        self._write_pages([record])
        review = self._reviews[scan.source]
        if not (record.skipped or self._records.write(review, record.warnings_by_stage)):
            warn(f"{scan.source}: An input changed during the run. Run the same command again.")
            return
        together = self._subjects[scan.subject] if settings.inputs.joint_sessions else [scan]
        if not self._keeps_work and all(r.done for r in self.monitor.records_of(together)):
            self._work.remove(together)

    def _write_pages(self, records: Sequence[ScanRecord]) -> None:
        self.pages |= dict.fromkeys(write_pages(records, self._out_dir, self._settings, self._log))
