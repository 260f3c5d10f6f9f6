"""The plain command on a real raw scan, stage by stage, beside an earlier release.

Both run at the same time, so that the machine's pace affects them alike. Time spent compiling
kernels is left out; run it twice for memory without that. It needs Linux.
"""

import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from benchmarks.common import REPOSITORY, hardware, parser_for, print_table, release_source, size_gb

RELEASE, RELEASE_FLAGS = "1f5178e", ("--parcellate-t1w", "--preprocess", "all")
STAGES = {
    "parcellate": "Labelling the T1w",
    "preprocess": "Corrections",
    "orientations": "Tracking",
    "stiffness": "Tracking",
    "track": "Tracking",
    "select": "Selection",
}
REST, COMPILING = "Start-up, checks, registration, results and report", "compiling"

# The command, with each node's CPU time and that of Numba's compiler written to a file.
_TIMED = """
import os, sys, threading, time
from numba.core import event
from connectome_wf.plugins import execute
from connectome_wf.cli.main import program

log, compute, compiled = sys.argv.pop(1), execute._compute, [0.0]

def note(name, seconds):
    with open(log, "a") as file:
        print(name, seconds, file=file)

class Compiler(event.Listener, threading.local):
    depth = 0
    def on_start(self, _):
        if not self.depth:
            self.start = time.thread_time()
        self.depth += 1
    def on_end(self, _):
        self.depth -= 1
        if not self.depth:
            compiled[0] += (seconds := time.thread_time() - self.start)
            note("compiling", seconds)

def timed(node, listener):
    start = time.process_time() - compiled[0]
    try:
        return compute(node, listener)
    finally:
        note(node.name, time.process_time() - compiled[0] - start)

execute._compute = timed
event.register("numba:compile", Compiler())
program()
"""


class TimedRun:
    """A run of the package in ``source``, which starts at once."""

    def __init__(self, source: Path, bids: Path, folder: Path, *flags: object) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        self.folder, self.peak_gb, self.cpu_seconds = folder, 0.0, 0.0
        words = [folder / "times", bids, folder / "out", "participant", "-w", folder / "work"]
        paths = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
        with (folder / "log").open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _TIMED, *map(str, [*words, *flags])],
                cwd=source,
                env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
                stdout=log,
                stderr=log,
            )

    def is_running(self) -> bool:
        """Also note the memory of all its processes together."""
        if self._process.returncode is None:
            self.peak_gb = max(self.peak_gb, _memory_gb(self._process.pid))
            ended, status, used = os.wait4(self._process.pid, os.WNOHANG)
            if ended:
                self._process.returncode, self.cpu_seconds = status, used.ru_utime + used.ru_stime
        return self._process.returncode is None

    def figures(self) -> dict[str, float]:
        if self._process.returncode:
            raise SystemExit(f"The run failed:\n{(self.folder / 'log').read_text()}")
        seconds: Counter[str] = Counter()
        for name, spent in map(str.split, (self.folder / "times").read_text().splitlines()):
            stage = COMPILING if name == COMPILING else STAGES.get(name.partition("_")[0], REST)
            seconds[stage] += float(spent)  # type: ignore[assignment]
        total = self.cpu_seconds - seconds[COMPILING]
        stages = {stage: float(seconds[stage]) for stage in STAGES.values()}
        stages |= {REST: total - sum(stages.values()), "In all": total}
        return {f"{stage}, CPU s": spent for stage, spent in stages.items()} | {
            "Peak memory of all processes, GB": self.peak_gb,
            "Results, GB": size_gb(self.folder / "out"),
            "Working files, GB": size_gb(self.folder / "work"),
        }


def _memory_gb(process: int) -> float:
    """The proportional set size of a process and its descendants."""
    with suppress(OSError, IndexError):  # it may end meanwhile
        kb = int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
        tasks = Path(f"/proc/{process}/task").glob("*/children")
        children = [int(child) for task in tasks for child in task.read_text().split()]
        return kb * 1024 / 1e9 + sum(map(_memory_gb, children))
    return 0.0


def main() -> None:
    parser = parser_for("plain_command", __doc__)
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE} (default: make one)")
    args = parser.parse_args()
    bids, flags = args.data / "data/brain-philips", ("--data-dir", args.data / "data")
    release = args.release or release_source(args.work, RELEASE)
    runs = [
        TimedRun(REPOSITORY, bids, args.work / "now", *flags),
        TimedRun(release, bids, args.work / "then", *flags, *RELEASE_FLAGS),
    ]
    while sum(run.is_running() for run in runs):
        time.sleep(0.5)
    now, then = (run.figures() for run in runs)
    print(hardware())
    rows = ((k, f"{now[k]:.3g}", f"{then[k]:.3g}", f"{now[k] / then[k]:.2f}") for k in now)
    print_table(("", "Now", f"Release {RELEASE}", "Ratio"), rows)


if __name__ == "__main__":
    main()
