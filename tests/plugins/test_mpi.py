"""With a real mpiexec."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from nipype import Function, MapNode, Workflow
from studies import matrices, results, start
from toy_nodes import run_toy

from connectome_wf.cli.main import main
from connectome_wf.errors import ConnectomeError
from connectome_wf.plugins import MPIPlugin
from connectome_wf.plugins.launcher import Ranks

# Enough candidates that each of three ranks holds some.
POOL = ("--candidates", "40000", "--no-report")


@pytest.fixture(scope="module", autouse=True)
def _mpiexec(require):
    require("mpiexec")


@pytest.fixture(scope="module")
def one_thread(finished_run, command, tmp_path_factory):
    out = tmp_path_factory.mktemp("one thread")
    command(finished_run.bids_dir, out, "participant", *POOL, "--nprocs", 1)
    return out


def fascicles(out):
    return results(out, pattern="*_tractogram.trx")


@pytest.mark.parametrize(
    "flags",
    [
        "--nprocs 2 --omp-nthreads 2 --shards 3",
        "--mpi-ranks 1",
        "--mpi-ranks 2",
        "--mpi-ranks 3",
        "--plugin MPI",
        "--plugin MPI --mpi-ranks 2",
    ],
)
def test_the_result_is_the_same_however_the_work_is_spread(
    flags, finished_run, one_thread, command, tmp_path
):
    command(finished_run.bids_dir, tmp_path / "o u t", "participant", *POOL, *flags.split())
    assert matrices(tmp_path / "o u t") == matrices(one_thread)
    assert fascicles(tmp_path / "o u t") == fascicles(one_thread)


def test_ranks_select_alike_from_a_users_tractogram(finished_run, command, tmp_path):
    (dwi,) = finished_run.bids_dir.glob("sub-01/dwi/*_dwi.nii*")
    (labels,) = finished_run.out_dir.glob("sub-01/dwi/*_seg-aparc_dseg.nii.gz")
    given = tmp_path / "given.tck"
    command("track", dwi, given, "--parcellation", labels, "--candidates", 9000)
    # Three chunks, so that one of four ranks gets none.
    for name, flags in {"threads": (), "ranks": ("--mpi-ranks", 4)}.items():
        command("select", given, dwi, tmp_path / name, "--parcellation", labels, *flags)
    weights = np.loadtxt(tmp_path / "threads/weights.txt")
    assert weights.any() and np.array_equal(np.loadtxt(tmp_path / "ranks/weights.txt"), weights)


def ranks_working_in(folder):
    """The ids of this test's own selection ranks: no other has its folder on the command line."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            words = path.read_text().split("\0")
            if words[1:3] == ["-m", "mpi4py"] and any(str(folder) in word for word in words):
                found.append(int(path.parent.name))
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks through /proc")
def test_a_killed_rank_ends_the_run_and_a_rerun_resumes(
    finished_run, one_thread, command, eventually, tmp_path
):
    line = (finished_run.bids_dir, tmp_path / "out", "participant", *POOL, "-w", tmp_path / "work")
    with start(*line, "--mpi-ranks", 2) as run:
        ranks = eventually(lambda: (pids := ranks_working_in(tmp_path))[1:] and pids)
        (checkpoint,) = eventually(lambda: list(tmp_path.glob("work/**/selection-*[0-9a-f].npz")))
        os.kill(ranks[-1], signal.SIGKILL)
        said = " ".join(run.communicate(timeout=60)[0].split())
    assert run.returncode == 1
    assert "An MPI rank died" in said and "Traceback" not in said
    eventually(lambda: not ranks_working_in(tmp_path), seconds=20)
    assert checkpoint.exists()

    command(*line)
    (log,) = sorted((tmp_path / "out" / "logs").glob("*/*.log"), key=os.path.getmtime)[-1:]
    assert "Resuming the selection" in log.read_text()
    assert matrices(tmp_path / "out") == matrices(one_thread)
    assert not checkpoint.exists()


@pytest.mark.parametrize(
    ("fault", "message", "code"),
    [
        ("bug", "MPI rank 1 failed.*oops", 1),
        ("bad data", "^x.nii is upside down", 65),
        ("no peer", "^An MPI rank died or was cut off", 1),
    ],
)
def test_a_rank_that_raises_ends_those_that_wait_for_it(fault, message, code):
    ranks = Ranks("toy_ranks", 3, None, fault)
    with pytest.raises(ConnectomeError, match=message) as raised:
        ranks.receive(timeout=60)
    assert raised.value.exit_code == code
    with pytest.raises(ConnectomeError, match="ended with code"):
        ranks.receive(timeout=60)
    ranks.end()


def test_a_launcher_of_separate_jobs_is_refused(finished_run, command, tmp_path):
    launcher = tmp_path / "foreign mpiexec"
    launcher.write_text('#!/bin/sh\nn=$2; shift 2\nfor _ in $(seq "$n"); do "$@" & done\nwait\n')
    launcher.chmod(0o755)
    flags = (*finished_run.flags, "--mpi-ranks", 2, "--mpi-launcher", json.dumps(str(launcher)))
    done = command(finished_run.bids_dir, tmp_path / "out", "participant", *flags, expect=2)
    assert "separate jobs of 1 rank(s), not one of 2" in " ".join(done.stderr.split())
    assert not list((tmp_path / "out").rglob("*relmat*"))


def test_without_mpi_only_its_flags_fail(finished_run, tmp_path, monkeypatch, capsys):
    line = [str(finished_run.bids_dir), str(tmp_path), "participant", *finished_run.flags]
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for flags in (["--mpi-ranks", "2"], ["--plugin", "MPI"]):
        assert main([*line, *flags]) == 2
        assert "pip install mpi4py mpich" in " ".join(capsys.readouterr().err.split())

    program = (
        "import sys; sys.modules['mpi4py'] = None\n"
        "from connectome_wf.cli.main import program; program()"
    )
    subprocess.run([sys.executable, "-c", program, *line, "--no-report"], check=True)
    assert matrices(tmp_path) == matrices(finished_run.out_dir)


def test_the_plugin_runs_nodes_on_separate_ranks_and_survives_their_faults(tmp_path):
    chains = [
        {"a": {"text": "a", "seconds": 0.3}, "b": {"text": "b"}},
        {"c": {"text": "c", "seconds": 0.3}, "bad": {"fault": "bad data"}, "never": {}},
    ]
    record = run_toy(MPIPlugin, tmp_path, *chains, mpi_ranks=2)
    assert record.text("b") == "ab"
    assert ("a", "appending", 0.5) in record.progress
    pids = {(tmp_path / "toy" / name / "pid").read_text() for name in "ac"}
    assert len(pids - {str(os.getpid())}) == 2
    assert record.failures["bad"].exit_code == 65
    assert "never" not in record.outcomes


def test_the_plugin_goes_on_with_new_ranks_after_one_is_killed(tmp_path):
    record = run_toy(MPIPlugin, tmp_path, {"a": {"fault": "killed"}}, {"b": {}}, mpi_ranks=1)
    assert "An MPI rank died" in record.failures["a"].message
    assert set(record.failures) == {"a"} and "b" in record.outputs


def test_the_plugin_runs_anyones_workflow(tmp_path):
    def square(x):
        return x * x

    node = MapNode(Function(function=square), iterfield="x", name="square")
    node.inputs.x = [1, 2, 3]
    workflow = Workflow("theirs", base_dir=str(tmp_path))
    workflow.add_nodes([node])
    (done,) = workflow.run(plugin=MPIPlugin({"mpi_ranks": 2})).nodes
    assert done.result.outputs.out == [1, 4, 9]
