"""The participant level: check everything, run the workflow, say what came of it."""

import logging
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from connectome_wf import __version__
from connectome_wf.cli.logs import logging_to, new_log_folder
from connectome_wf.cli.monitor import Monitor
from connectome_wf.cli.pages import write_pages
from connectome_wf.cli.plugin import make_plugin, threads_per_node
from connectome_wf.cli.summary import raise_if_failed, show_summary
from connectome_wf.cli.terminal import Bars, say
from connectome_wf.errors import CannotWriteError, ConnectomeError, UsageError
from connectome_wf.io.bids import find_scans
from connectome_wf.io.config import write_config
from connectome_wf.io.derivatives import make_folder, prepare_output_dataset
from connectome_wf.io.locks import LockedError, locked
from connectome_wf.io.scan import Scan
from connectome_wf.plugins.outcome import NodesFailedError
from connectome_wf.settings import Settings
from connectome_wf.workflows.participant import init_participant_wf

logger = logging.getLogger(__name__)


def run_participants(bids_dir: Path, out_dir: Path, settings: Settings) -> None:
    """Make the connectome of every chosen scan; raise at the end if any of them failed."""
    started = time.perf_counter()
    bids_dir, out_dir = bids_dir.absolute(), out_dir.absolute()
    work_dir = settings.execution.work_dir or out_dir / "work"
    scans = find_scans(bids_dir, settings.inputs)
    for folder in (out_dir, work_dir):
        _refuse_writing_to_inputs(folder, bids_dir, scans)
    bars = Bars()
    monitor = Monitor(scans, bars)
    records = list(monitor.records.values())
    plugin = make_plugin(settings, monitor)
    workflow = init_participant_wf(
        scans=scans,
        bids_dir=bids_dir,
        out_dir=out_dir,
        work_dir=work_dir,
        settings=settings,
        omp_nthreads=threads_per_node(settings, plugin, len(scans)),
    )

    prepare_output_dataset(out_dir, bids_dir)
    make_folder(work_dir)
    with _claiming(scans, out_dir / "logs"), _claiming(scans, Path(work_dir, workflow.name)):
        log_folder = new_log_folder(out_dir)
        write_config(log_folder / "config.toml", settings)
        log = log_folder / "run.log"
        workflow.config["execution"]["crashdump_dir"] = str(log_folder)
        say(f"connectome-wf {__version__}: {len(scans)} scan{'s' * (len(scans) > 1)} in {bids_dir}")
        with logging_to(log), bars:
            logger.info("connectome-wf %s: %s", __version__, shlex.join(sys.argv))
            try:
                _run(workflow, plugin, monitor, log)
            finally:
                pages = write_pages(records, out_dir, settings, log)
        show_summary(records, pages, out_dir, log_folder, time.perf_counter() - started)
    raise_if_failed(records, log)


def _run(workflow: Any, plugin: Any, monitor: Monitor, log: Path) -> None:
    try:
        workflow.run(plugin=plugin)
    except NodesFailedError:
        pass  # the monitor has each failure
    except (ConnectomeError, OSError):
        raise
    except Exception as error:
        logger.info("The workflow raised an exception.", exc_info=True)
        # Nipype's own plugins raise the first failure again at the end.
        if not any(record.failures for record in monitor.records.values()):
            raise ConnectomeError(f"The workflow stopped: {error}. Details: {log}") from error


def _refuse_writing_to_inputs(folder: Path, bids_dir: Path, scans: Sequence[Scan]) -> None:
    place, dataset = folder.resolve(), bids_dir.resolve()
    inside = place.relative_to(dataset).parts if place.is_relative_to(dataset) else None
    in_dataset = inside is not None and (not inside or inside[0].startswith("sub-"))
    subjects = {scan.freesurfer.folder.resolve() for scan in scans}
    if in_dataset or any(place == each.parent or place.is_relative_to(each) for each in subjects):
        raise UsageError(
            f"{folder} is part of the input, which is never written to. Choose another folder, "
            f"such as {bids_dir / 'derivatives' / 'connectome-wf'}."
        )


@contextmanager
def _claiming(scans: Sequence[Scan], folder: Path) -> Iterator[None]:
    """Runs may share a folder, as the tasks of a job array do, but never a scan."""
    make_folder(folder)
    try:
        with locked(folder / ".lock", [scan.source for scan in scans], wait=False):
            yield
    except LockedError as error:
        raise CannotWriteError(
            f"Another run is working on {error} in {folder.parent}. "
            "Wait for it to end, or give this run folders of its own."
        ) from None
