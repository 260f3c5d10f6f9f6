"""Speed and memory, beside MRtrix3 and COMMIT on the same input.

Every time is that of a whole program, start-up and files included, with kernels already compiled;
rows that time less than that say so. Leave the machine otherwise idle.
"""

import compileall
import re
import shutil
import sys
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

from benchmarks.common import (
    OURS,
    REPOSITORY,
    Usage,
    hardware,
    parser_for,
    print_table,
    release_source,
    run,
    run_pipeline,
)
from benchmarks.mrtrix import MRtrix
from benchmarks.spreading import count_ranks, serial_shares, time_selection
from connectome_wf.core.compiled import thread_map
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.images import read_volume, write_volume
from connectome_wf.tracking.candidates import CHUNK_SIZE

THREADS, REPEATS = 2, 3
COMMIT_ITERATIONS = 1000  # enough to meet its own tolerance
STT_PATHS, SELECTED_FROM, POOLS = 200_000, 150_000, (5_000_000, 50_000_000)
RANKS, FIRST_RELEASE = 64, "5f8ac56"
UNCORRECTED = {"inputs": {"preprocess": ["none"]}}  # the peers correct nothing either
Row = tuple[str, str, str, str]


def _beside(work: str, ours: float, peer: float, unit: str = "s") -> Row:
    return work, f"{ours:,.1f} {unit}", f"{peer:,.1f} {unit}", f"{peer / ours:.2f}"


def _two_beside_one(work: str, seconds_on: Callable[[int], float]) -> Row:
    """In turns, so that a change in the machine's pace affects both alike."""
    times = [[seconds_on(count) for count in (2, 1)] for _ in range(REPEATS)]
    return _beside(f"{work} beside 1", *map(median, zip(*times, strict=True)))


class Scan:
    """One scan of a dataset, run once so that it is registered and every kernel is compiled."""

    def __init__(self, bids: Path, name: str, folder: Path) -> None:
        self.bids, self.folder = folder / "bids", folder
        shutil.copytree(bids, self.bids, copy_function=shutil.copyfile)
        self.dwi = self.bids / "sub-01" / "dwi" / f"{name}_dwi.nii.gz"
        for other in self.dwi.parent.iterdir():
            if not other.name.startswith(f"{name}_dwi."):
                other.unlink()
        self.pipeline("warm", "--candidates", 20_000)
        (self.dseg,) = (folder / "warm").glob("sub-*/dwi/*_dseg.nii.gz")
        self.stage("track", self.dwi, folder / "warm.tck", "--candidates", 20_000)
        self.stage("select", folder / "warm.tck", self.dwi, folder / "warm-select")

    @cached_property
    def mrtrix(self) -> MRtrix:
        return MRtrix(self.dwi, self.dseg, self.folder / "mrtrix", THREADS)

    def pipeline(self, name: str, *flags: object, threads: int = THREADS) -> Usage:
        out, work = self.folder / name, self.folder / "work"
        shutil.rmtree(work, ignore_errors=True)
        return run_pipeline(self.bids, out, UNCORRECTED, "-w", work, "--nprocs", threads, *flags)

    def side_by_side(self, count: int) -> float:
        """Seconds for each of some runs that share nothing but the machine, on a thread each."""

        def one(number: int) -> float:
            out = self.folder / f"beside-{number}"
            shutil.rmtree(out, ignore_errors=True)
            return run_pipeline(self.bids, out, UNCORRECTED, "--nprocs", 1).seconds

        return max(thread_map(one, range(count), count)) / count

    @property
    def saved_selection(self) -> Path:
        """The inputs of the last run's selection node."""
        (saved,) = (self.folder / "work").rglob("select/_inputs.pklz")
        return saved

    def stage(self, *words: object, source: Path = REPOSITORY) -> Usage:
        """A single-stage command of the package in ``source``."""
        flags = "--parcellation", self.dseg, "--nprocs", THREADS
        return run(*OURS, *words, *flags, cwd=source)  # where -m looks first

    def track(self, algorithm: str, count: int, source: Path = REPOSITORY) -> tuple[Usage, Path]:
        output = self.folder / f"{algorithm}.tck"
        flags = "--algorithms", algorithm, "--candidates", count
        return self.stage("track", self.dwi, output, *flags, source=source), output


class Benchmark:
    """Each public method prints a table."""

    def __init__(self, data: Path, kept: Path, work: Path, commit_python: Path | None) -> None:
        self.data, self.kept, self.work, self.commit_python = data, kept, work, commit_python

    @cached_property
    def _brain(self) -> Scan:
        return Scan(self.data / "data/brain", "sub-01_dir-AP", self.work / "brain")

    @cached_property
    def _anatomical(self) -> Scan:
        return Scan(self.data / "data/anatomical-clinical/bids", "sub-01", self.work / "anatomical")

    def stt(self) -> None:
        ours = self._brain.track("stt", STT_PATHS)[0]
        seeds = re.findall(r"from\s+([\d,]+)\s+seeds", ours.output)[0].replace(",", "")
        options = "-rk4", "-step", 1, "-angle", 45, "-seeds", seeds, "-select", 0
        peer = self._brain.mrtrix.track("Tensor_Det", "dwi.mif", *options)
        work = f"STT beside Tensor_Det -rk4, {int(seeds):,} seeds: CPU time"
        _print(_beside(work, ours.cpu_seconds, peer.cpu_seconds))

    def selection(self) -> None:
        scan = Scan(self.data / "data/phantom-clinical/bids", "sub-01", self.work / "phantom")
        # The first release's candidates, so that the work stays the same as tracking changes.
        first = release_source(self.kept, FIRST_RELEASE)
        pool, pairs = scan.track("csd", SELECTED_FROM, first)[1], []
        for number in range(REPEATS):
            ours = scan.stage("select", pool, scan.dwi, scan.folder / "selected")
            peer = self._commit(scan, pool, scan.folder / f"commit-{number}")
            done = re.findall(r"Iterations: (\d+)", peer.output)[-1]
            work = f"Selection beside COMMIT, {done} iterations"
            pairs.append(_beside(work, ours.seconds, peer.seconds))
        _print(*sorted(pairs, key=lambda row: float(row[-1])))

    def parallel(self) -> None:
        scan = self._anatomical
        _print(
            _two_beside_one(
                "Whole run: 2 cores", lambda n: scan.pipeline("pool", threads=n).seconds
            ),
            _two_beside_one(
                "Its selection: 2 threads",
                lambda n: time_selection(scan.saved_selection, num_threads=n),
            ),
            _two_beside_one("The machine's limit, a run's time with 2 at once", scan.side_by_side),
        )

    def serial(self) -> None:
        self._brain.pipeline("pool")
        header = "The real brain's selection", "Seconds", "Serial seconds", "Share"
        print_table(header, serial_shares(self._brain.saved_selection, 2 * REPEATS + 1))

    def ranks(self) -> None:
        scan = Scan(self.data / "data/phantom-clinical/bids", "sub-01", self.work / "ranks")
        scan.pipeline("pool", "--candidates", 4 * RANKS * CHUNK_SIZE)
        header = "Ranks", "Candidates", "Shared CPU s", "Other CPU s", "MB given", "Exchanges"
        rows = (count_ranks(scan.saved_selection, count) for count in (1, 2, RANKS))
        print_table((*header, "Same result"), rows)

    def scale(self) -> None:
        # In one process, whose peak is then the whole run's.
        small, large = (
            self._anatomical.pipeline(f"of-{count}", "--candidates", count, "--plugin", "Linear")
            for count in POOLS
        )
        work = "Whole run, {:,} candidates beside {:,}".format(*POOLS)
        _print(
            _beside(f"{work}: time", small.seconds, large.seconds),
            _beside(f"{work}: CPU time", small.cpu_seconds, large.cpu_seconds),
            _beside(f"{work}: peak memory", small.peak_mb, large.peak_mb, "MiB"),
        )

    def _commit(self, scan: Scan, pool: Path, folder: Path) -> Usage:
        script = Path(__file__).with_name("commit_peer.py")
        folder.mkdir()
        stem = str(scan.dwi).removesuffix(".nii.gz")
        table = np.column_stack([np.loadtxt(f"{stem}.bvec").T, np.loadtxt(f"{stem}.bval")])
        np.savetxt(folder / "dwi.scheme", table, header="VERSION: BVECTOR", comments="")
        nib.save(nib.load(scan.dwi), folder / "dwi.nii")
        fitted = read_volume(scan.folder / "selected" / "residual.nii.gz")
        write_volume(folder / "mask.nii", Volume(fitted.data > 0, fitted.affine))
        run(self.commit_python, script, "--setup")
        return run(self.commit_python, script, pool, THREADS, COMMIT_ITERATIONS, cwd=folder)


def _print(*rows: Row) -> None:
    print_table(["Work", "First", "Second", "Ratio"], rows)


def main() -> None:
    groups = [name for name in vars(Benchmark) if not name.startswith("_")]
    parser = parser_for("speed", __doc__)
    parser.add_argument("--rows", nargs="+", choices=groups, default=groups)
    parser.add_argument(
        "--commit-python",
        type=lambda text: Path(text).absolute(),
        help="the Python of an environment with dmri-commit (default: make one with pip)",
    )
    args = parser.parse_args()
    if "stt" in args.rows and not shutil.which("tckgen"):
        parser.error("install MRtrix3 (Debian's mrtrix3), or choose --rows that do without it")
    args.work.mkdir(parents=True, exist_ok=True)
    if "selection" in args.rows and not args.commit_python:
        args.commit_python = args.work / "commit-env" / "bin" / "python"
        run(sys.executable, "-m", "venv", args.commit_python.parents[1])
        run(args.commit_python, "-m", "pip", "install", "dmri-commit==2.4.2")
    # As pip has done for the peers. With PYTHONDONTWRITEBYTECODE, a clone never gets its own.
    compileall.compile_dir(REPOSITORY / "connectome_wf", quiet=1)
    print(hardware())
    with TemporaryDirectory(dir=args.work) as folder:
        benchmark = Benchmark(args.data, args.work, Path(folder), args.commit_python)
        for group in args.rows:
            getattr(benchmark, group)()


if __name__ == "__main__":
    main()
