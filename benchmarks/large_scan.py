"""A scan of the Human Connectome Project's size: memory, disk and CPU time, stage by stage."""

import compileall
import io
import logging
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.common import OURS, REPOSITORY, print_table, run
from connectome_wf.io import find_scans
from connectome_wf.plugins import LinearPlugin
from connectome_wf.plugins.batch_job import BatchJob, read_outcome
from connectome_wf.plugins.outcome import Outcome
from connectome_wf.settings import InputSettings, Settings
from connectome_wf.workflows import init_participant_wf

RELEASE = "5f8ac56"
THREADS, STUDY = 2, 1000


@dataclass(frozen=True)
class Cost:
    """One default run. Sizes are in GB of 10⁹ bytes; the peak is that of the largest process."""

    cpu_seconds: float
    peak_gb: float
    work_gb: float
    results_gb: float


def make_scan(data: Path, work: Path) -> Path:
    """The large dataset, which is made once."""
    bids, unfinished = work / "large", work / "large-unfinished"
    if not bids.exists():
        shutil.rmtree(unfinished, ignore_errors=True)
        source = data / "data/anatomical-research/bids"
        shutil.copytree(source, unfinished, copy_function=shutil.copyfile)
        _enlarge(unfinished / "sub-01/dwi/sub-01_dwi")
        unfinished.rename(bids)
    return bids


def _enlarge(stem: Path, scale: float = 1.25 / 2, repeats: int = 3, noise: float = 40) -> None:
    """Interpolate a scan to smaller voxels, and repeat its volumes with more noise."""
    image, random = nib.load(f"{stem}.nii.gz"), np.random.default_rng(0)
    source, count = np.asarray(image.dataobj), image.shape[3]
    shape = tuple(int(length / scale) for length in image.shape[:3])
    large = np.zeros((*shape, repeats * count), np.int16, order="F")
    for index in range(count):
        volume = source[..., index].astype(np.float32)
        fine = ndimage.affine_transform(volume, [scale] * 3, output_shape=shape, order=1)
        head = fine > 0
        for repeat in range(repeats):
            large[head, repeat * count + index] = np.abs(random.normal(fine[head], noise))
    nib.Nifti1Image(large, image.affine @ np.diag([scale] * 3 + [1])).to_filename(f"{stem}.nii.gz")
    for path, form in ((f"{stem}.bval", "%d"), (f"{stem}.bvec", "%.6f")):
        np.savetxt(path, np.tile(np.loadtxt(path, ndmin=2), repeats), form)


def release_source(work: Path) -> Path:
    """A folder with the package as it was in the first release."""
    folder = work / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=REPOSITORY)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
            files.extractall(folder)
    return folder


def whole_run(bids: Path, out: Path, source: Path = REPOSITORY) -> Cost:
    """The package in ``source``, with compiled kernels, on a scan that needs no correction."""
    shutil.rmtree(out, ignore_errors=True)
    compileall.compile_dir(source / "connectome_wf", quiet=1)
    _metered(source, *OURS, "demo", out / "warm", "--phantom", "demo")
    flags = ("--nprocs", THREADS, "-w", out / "work", "--preprocess", "none")
    cpu, peak = _metered(source, *OURS, bids, out / "results", "participant", *flags)
    return Cost(cpu, peak, _size_gb(out / "work"), _size_gb(out / "results"))


def stages(bids: Path, out: Path) -> list[tuple[str, float, float, float]]:
    """Each stage's name, CPU seconds, estimated and real peak, run as a cluster job is."""
    shutil.rmtree(out, ignore_errors=True)
    settings, found = Settings(inputs=InputSettings(preprocess=())), []
    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)

    class AsJobs(LinearPlugin):
        def wait(self) -> Iterator[tuple[Any, Outcome]]:
            ((node, request),) = self.running.items()
            job = BatchJob(node, out / "jobs" / node.name)
            job.save()
            cpu, peak = _metered(REPOSITORY, sys.executable, "-m", BatchJob.__module__, job.stem)
            found.append((node.name, cpu, request.memory_gb * 2**30 / 1e9, peak))
            yield node, read_outcome(job.stem)

    init_participant_wf(
        scans=find_scans(bids, settings.inputs),
        bids_dir=bids,
        out_dir=out / "results",
        work_dir=out / "work",
        settings=settings,
        omp_nthreads=THREADS,
    ).run(plugin=AsJobs())
    return found


def report(data: Path, work: Path) -> None:
    """Print the tables of docs/measurements/speed.md on large scans."""
    work.mkdir(parents=True, exist_ok=True)
    bids = make_scan(data, work)
    now = whole_run(bids, work / "large-now")
    then = whole_run(bids, work / "large-release", release_source(work))
    print_table(
        ("The large scan", "Now", f"Release {RELEASE}", "Ratio"),
        [
            (name, f"{a:.3g} {unit}", f"{b:.3g} {unit}", f"{a / b:.2f}")
            for name, unit, a, b in [
                ("Peak memory", "GB", now.peak_gb, then.peak_gb),
                ("Working files", "GB", now.work_gb, then.work_gb),
                ("CPU time", "s", now.cpu_seconds, then.cpu_seconds),
            ]
        ],
    )
    print_stages(bids, work / "large-stages")
    clinical = whole_run(data / "data/anatomical-clinical/bids", work / "clinical")
    print_table(
        (f"{STUDY:,} subjects", "CPU hours", "Results", "Working files, if kept", "Memory per job"),
        [
            (
                name,
                f"{STUDY * cost.cpu_seconds / 3600:.1f}",
                *(f"{STUDY * size:,.0f} GB" for size in (cost.results_gb, cost.work_gb)),
                f"{cost.peak_gb:.1f} GB",
            )
            for name, cost in [("2 mm, 35 volumes", clinical), ("1.25 mm, 306 volumes", now)]
        ],
    )


def print_stages(bids: Path, out: Path) -> None:
    """The table of estimates beside peaks."""
    print_table(
        ("Stage", "CPU seconds", "Estimate, GB", "Peak, GB", "Ratio"),
        [
            (name, f"{cpu:.1f}", f"{estimate:.2f}", f"{peak:.2f}", f"{estimate / peak:.2f}")
            for name, cpu, estimate, peak in stages(bids, out)
        ],
    )


def _metered(source: Path, *command: object) -> tuple[float, float]:
    used = run(*command, cwd=source, PYTHONPATH=str(source), OPENBLAS_NUM_THREADS="1")
    return used.cpu_seconds, used.peak_mb * 2**20 / 1e9


def _size_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
