"""A scan of the Human Connectome Project's size: memory, disk and CPU time, stage by stage."""

import logging
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.common import REPOSITORY, parser_for, print_table, run, size_gb
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.shifts import on_grid
from connectome_wf.io import find_scans
from connectome_wf.io.formats.images import read_volume, write_volume
from connectome_wf.plugins import LinearPlugin
from connectome_wf.plugins.batch_job import BatchJob, read_outcome
from connectome_wf.plugins.outcome import Outcome
from connectome_wf.settings import Settings
from connectome_wf.workflows import init_participant_wf

THREADS = 2
T1W_MM = 0.7


def make_scan(data: Path, work: Path) -> Path:
    """A phantom in the HCP's layout, with its voxel sizes and number of volumes; made once."""
    study, folder = work / "hcp", work / "unfinished/100307/T1w"
    if not study.exists():
        source = data / "data/anatomical-research/bids"
        (folder / "Diffusion").mkdir(parents=True, exist_ok=True)
        _enlarge(source / "sub-01/dwi/sub-01_dwi", folder / "Diffusion")
        for old, new, order in [
            ("brain", "T1w_acpc_dc_restore_brain", 1),
            ("aparc+aseg", "aparc+aseg", 0),
        ]:
            image = read_volume(source / f"derivatives/freesurfer/sub-01/mri/{old}.mgz", np.float32)
            write_volume(folder / f"{new}.nii.gz", _finer(image, T1W_MM, order))
        folder.parents[1].rename(study)
    return study


def _finer(image: Volume, size_mm: float, order: int) -> Volume:
    scales = size_mm / image.voxel_size
    shape = tuple((image.shape / scales).astype(int).tolist())
    grid = Volume(np.empty(shape, bool), image.affine @ np.diag([*scales, 1]))
    return Volume(on_grid(image, grid, order=order), grid.affine)


def _enlarge(stem: Path, folder: Path, repeats: int = 3, noise: float = 40) -> None:
    """Interpolate a scan to 1.25 mm, and repeat its volumes with more noise."""
    scan, random = read_volume(f"{stem}.nii.gz"), np.random.default_rng(0)
    count = scan.data.shape[3]
    for index in range(count):
        fine = _finer(Volume(scan.data[..., index], scan.affine), 1.25, 1)
        if not index:
            large = np.zeros((*fine.shape, repeats * count), np.int16, order="F")
            brain = ndimage.binary_fill_holes(fine.data > fine.data.mean())
            kept = ndimage.binary_dilation(brain, iterations=6)  # the HCP blanks the rest
        for repeat in range(repeats):
            large[kept, repeat * count + index] = np.abs(random.normal(fine.data[kept], noise))
    deviations = random.uniform(-0.02, 0.02, 9).astype(np.float32) * kept[..., None]
    for name, values in [("data", large), ("nodif_brain_mask", brain), ("grad_dev", deviations)]:
        write_volume(folder / f"{name}.nii.gz", Volume(values, fine.affine))
    for kind, form in (("bval", "%d"), ("bvec", "%.6f")):
        table = np.loadtxt(f"{stem}.{kind}", ndmin=2)
        np.savetxt(folder / f"{kind}s", np.tile(table, repeats), form)


def stages(bids: Path, out: Path) -> list[tuple[str, float, float, float]]:
    """Each stage's name, CPU seconds, estimated and real peak, run as a cluster job is."""
    shutil.rmtree(out, ignore_errors=True)
    settings, found = Settings(), []
    logging.getLogger("nipype.workflow").setLevel(logging.WARNING)

    class AsJobs(LinearPlugin):
        def wait(self) -> Iterator[tuple[Any, Outcome]]:
            ((node, request),) = self.running.items()
            job = BatchJob(node, out / "jobs" / node.name)
            job.save()
            cpu, peak = _metered(sys.executable, "-m", BatchJob.__module__, job.stem)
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


def _metered(*command: object) -> tuple[float, float]:
    used = run(*command, cwd=REPOSITORY, OPENBLAS_NUM_THREADS="1")
    return used.cpu_seconds, used.peak_mb * 2**20 / 1e9


def main() -> None:
    args = parser_for("large_scan", __doc__).parse_args()
    found = stages(make_scan(args.data, args.work), out := args.work / "run")
    print_table(
        ("Stage", "CPU seconds", "Estimate, GB", "Peak, GB", "Ratio"),
        [
            (name, f"{cpu:.1f}", f"{estimate:.2f}", f"{peak:.2f}", f"{estimate / peak:.2f}")
            for name, cpu, estimate, peak in found
        ],
    )
    _, seconds, _, peaks = zip(*found, strict=True)
    figures = sum(seconds), max(peaks), size_gb(out / "results"), size_gb(out / "work")
    header = "CPU seconds", "Peak memory, GB", "Results, GB", "Working files, GB"
    print_table(header, [[f"{each:.3g}" for each in figures]])


if __name__ == "__main__":
    main()
