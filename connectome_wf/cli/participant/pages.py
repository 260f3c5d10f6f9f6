"""Writing each subject's page at the end of a run, however the run went."""

from collections.abc import Sequence
from pathlib import Path

from connectome_wf.cli.participant.monitor import ScanRecord
from connectome_wf.cli.terminal import warn
from connectome_wf.errors import ConnectomeError
from connectome_wf.interfaces.checks import earlier_quality, judge
from connectome_wf.interfaces.report import IMAGES, read_images
from connectome_wf.io.formats.images import read_volume
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.io.work.locks import locked
from connectome_wf.report import subject as pages
from connectome_wf.report.scan import describe_images
from connectome_wf.settings import Settings

_IMAGE_STAGES = ("load", "preprocess", "tensor", "register", "place_atlases", "admit")
_RAW = "This scan looks raw, and was used as it is: motion and distortion are not corrected."


def write_pages(
    records: Sequence[ScanRecord], out_dir: Path, settings: Settings, log: Path
) -> list[Path]:
    """Bring the pages of these scans' subjects up to date, and return them.

    Without a report, what an earlier run's page said of these scans is taken off it.
    """
    written = []
    for subject in dict.fromkeys(record.scan.subject for record in records):
        own = [record for record in records if record.scan.subject == subject]
        try:
            # Other runs may be at work on this subject's other sessions.
            with locked(out_dir / "logs" / ".pages.lock", [subject]):
                folder = pages.figures_folder(out_dir, subject)
                if all(record.skipped for record in own):
                    if not settings.outputs.report:
                        continue
                    if page := pages.whole_page(out_dir, subject):
                        written.append(page)
                        continue
                elif settings.outputs.report:
                    for record in own:
                        _record_outcome(record, settings, folder, log)
                elif not [each for each in own if pages.forget_scan(folder, each.scan.source)]:
                    continue
                page = pages.write_subject_page(out_dir, subject)
        except (ConnectomeError, OSError) as error:
            if all("report" in record.results for record in own):
                raise
            warn(f"There is no report for sub-{subject}: {error}")  # the first failure matters more
            continue
        if page and settings.outputs.report:
            written.append(page)
    return written


def _record_outcome(record: ScanRecord, settings: Settings, folder: Path, log: Path) -> None:
    source = record.scan.source
    errors = [
        f"This scan was refused, and this run wrote no matrix. {failure.message}"
        if failure.message == record.refusal
        else f"The stage “{stage}” failed. {failure.message}\nThe log has the details: {log}"
        for stage, failure in record.failures.items()
    ]
    if "report" not in record.results:
        errors = errors or [f"The run stopped before this scan was finished. The log is {log}"]
        pages.forget_scan(folder, source)
        _save_images(record, folder)
    if "change" not in record.results:
        pages.forget_change(folder, source)
    raw = not (record.scan.preprocessed or settings.inputs.preprocess)
    pages.save_status(folder, source, record.warnings, errors, [_RAW] * raw, bool(record.refusal))


def _save_images(record: ScanRecord, folder: Path) -> None:
    """Save the figures of the maps and the registration, which often explain a later failure."""
    paths = {}
    for stage in filter(record.results.__contains__, _IMAGE_STAGES):
        paths.update(record.results[stage].result.outputs.get_traitsfree())
    if paths.keys() >= set(IMAGES) and "report" not in record.failures:
        source, quality = record.scan.source, earlier_quality(paths)
        quality.add(judge(paths))
        fields = CorrectionImages.load(paths["corrections"]) if "corrections" in paths else None
        weighted = read_volume(paths["weighted"])
        content = describe_images(source, read_images(paths), quality, fields, weighted)
        pages.save_part(folder, source, content)
