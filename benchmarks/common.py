"""What the benchmarks share: where the data are, running and timing programs, and tables."""

import argparse
import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

REPOSITORY = Path(__file__).parents[1]
OURS = (sys.executable, "-m", "connectome_wf")

# A process inherits its parent's peak memory, so programs are started from a small one.
_METER = """
import os, sys
_, status, used = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss}")
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Usage:
    """Wall seconds, the peak memory of the largest process, what was printed, and CPU time."""

    seconds: float
    peak_mb: float
    output: str = ""
    cpu_seconds: float = 0.0

    def __add__(self, other: "Usage") -> "Usage":
        peak, cpu = max(self.peak_mb, other.peak_mb), self.cpu_seconds + other.cpu_seconds
        return Usage(self.seconds + other.seconds, peak, "", cpu)


def run(*command: object, cwd: Path | None = None, **environment: str) -> Usage:
    """Run a program to its end, start-up included."""
    words = [str(word) for word in command]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-IS", "-c", _METER, *words],
        cwd=cwd,
        env=os.environ | {"PATH": path} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}")
    printed, _, used = done.stdout.rstrip().rpartition("\n")
    cpu, peak_kb = map(float, used.split())
    return Usage(seconds, peak_kb / 1024, printed, cpu)


def run_pipeline(bids: Path, out: Path, settings: Mapping[str, Any], *flags: object) -> Usage:
    """The whole command, with these tables of the configuration file."""
    out.mkdir(parents=True, exist_ok=True)
    for record in out.glob("sub-*/stages/*_record.json"):  # or a finished scan would be skipped
        record.unlink()
    config = out.with_name(f"{out.name}.toml")
    config.write_text(tomli_w.dumps(settings))
    return run(*OURS, bids, out, "participant", "--config", config, *flags)


def release_source(work: Path, commit: str) -> Path:
    """A folder with the package as it was in this commit."""
    folder = work / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=REPOSITORY)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
            files.extractall(folder)
    return folder


def size_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def json_lines(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


def parser_for(name: str, description: str | None, data: bool = True) -> argparse.ArgumentParser:
    """A parser with ``--work``, and with ``--data`` if the benchmark needs the reference data."""
    parser = argparse.ArgumentParser(f"python -m benchmarks.{name}", description=description)

    def absolute(text: str) -> Path:
        return Path(text).absolute()

    def reference_data(text: str) -> Path:
        if not Path(text, "data", "brain").is_dir():
            raise argparse.ArgumentTypeError(f"the reference data are not in {text}")
        return absolute(text)

    if data:
        parser.add_argument(
            "--data",
            type=reference_data,
            default=str(REPOSITORY.parent / "shared"),
            help="the reference data (default: shared/ beside the repository)",
        )
    parser.add_argument(
        "--work", type=absolute, default=REPOSITORY / "build" / name, help="folder for results"
    )
    return parser


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def hardware() -> str:
    """The processor and the number of cores that may be used."""
    name, info = platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        models = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = models[0].partition(":")[2].strip() if models else name
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
