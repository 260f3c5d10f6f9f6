"""Fixtures that the whole suite shares."""

import fcntl
import gc
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pytest

os.environ["NIPYPE_NO_ET"] = "1"
os.environ["CONNECTOME_WF_OFFLINE"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So that the environment's mpiexec is found without activating it.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
# A shell starts background commands with Ctrl-C ignored, which the tests of it would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

REPOSITORY = Path(__file__).parents[1]
LONGEST = "test_manual.py", "plugins", "cli", "test_other_tools.py", "workflows", "selection"

# Helper modules, for the tests and for the processes and cluster jobs that they start.
SUPPORT = str(REPOSITORY / "tests" / "support")
sys.path += [SUPPORT, str(REPOSITORY)]  # the second for benchmarks/
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), SUPPORT]))


def pytest_addoption(parser):
    parser.addoption(
        "--require-tools",
        action="store_true",
        help="fail, rather than skip, where SLURM or another outside program is missing",
    )


def pytest_collection_modifyitems(items):
    """Long tests go first, so that the workers end together on short ones."""

    def place(item):
        name = item.path.relative_to(REPOSITORY / "tests").parts[0]
        return LONGEST.index(name) if name in LONGEST else len(LONGEST)

    items.sort(key=place)


def pytest_collection_finish():
    # Nipype's own plugins collect garbage before every node, and would visit all the imports.
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """Real data and reference tools, which are kept beside the repository."""
    folder = REPOSITORY.parent / "shared"
    if not folder.is_dir():
        pytest.skip(f"the reference data are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def require(pytestconfig):
    """``require("tckgen")`` gives a program's path, or skips the test."""

    def find(program, working=True, what=None):
        if not (working and (path := shutil.which(program))):
            stop = pytest.fail if pytestconfig.getoption("require_tools") else pytest.skip
            stop(f"{what or program} is not available")
        return path

    return find


@pytest.fixture(scope="session")
def command():
    """``command(*arguments)`` runs connectome-wf in a process of its own.

    ``largest_file`` limits the bytes of each file that it writes, as a full disk would. With any
    of ``subprocess.run``'s options, or off Linux, the process is a new Python and not a fork.
    """
    from forked_command import Forked, limit_files

    def run(*arguments, expect=0, largest_file=None, **options):
        words = list(map(str, arguments))
        if options or sys.platform != "linux":
            line = [sys.executable, "-m", "connectome_wf", *words]
            options.setdefault("preexec_fn", largest_file and partial(limit_files, largest_file))
            done = subprocess.run(line, capture_output=True, text=True, timeout=600, **options)
        else:
            process = Forked(words, largest_file=largest_file)
            printed = process.communicate(timeout=600)
            done = subprocess.CompletedProcess(words, process.returncode, *printed)
        assert done.returncode == expect, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def eventually():
    """``eventually(condition)`` waits for a function to return something true, and gives that."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the awaited condition never held"
            time.sleep(0.01)
        return value

    return wait


@pytest.fixture(scope="session")
def slurm(require):
    """A cluster on loopback, as .ci/run starts one. The tests never send jobs to a site's own."""
    config = Path(os.environ.get("SLURM_CONF", ""))
    local = config.is_file() and re.search(r"SlurmctldHost=\S+\(127\.[\d.]+\)", config.read_text())
    require("scontrol", working=local, what="a SLURM cluster on loopback, named by $SLURM_CONF,")
    subprocess.run(["scontrol", "ping"], check=True)


@dataclass(frozen=True)
class FinishedRun:
    """A participant-level run on the tiny phantom. Tests must change neither folder."""

    bids_dir: Path
    out_dir: Path
    flags: tuple[str, ...]
    stdout: str
    stderr: str


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory, command):
    """The one run of the whole pipeline that tests share. The first worker to need it makes it."""
    from connectome_wf.io.bids.phantoms import write_phantom
    from connectome_wf.phantoms import PRESETS, make_phantom

    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder, record = common / "finished run é", common / "finished run.pickle"
    with (common / "finished run.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not record.exists():
            shutil.rmtree(folder, ignore_errors=True)  # of a worker for which it failed
            bids_dir = write_phantom(folder, make_phantom(PRESETS["tiny"]))
            flags = "--candidates", "2000"
            done = command(bids_dir, folder / "out", "participant", *flags, cwd=folder)
            fields = bids_dir, folder / "out", flags, done.stdout, done.stderr
            record.write_bytes(pickle.dumps(fields))
    return FinishedRun(*pickle.loads(record.read_bytes()))
