"""On four hosts, and on two SLURM nodes. ``make test-hosts`` runs these, as root."""

import contextlib
import os
import re
import sys
import time
from pathlib import Path

import pytest
from network_hosts import Hosts
from studies import matrices, results

pytestmark = pytest.mark.skipif(
    not os.environ.get("CONNECTOME_WF_TEST_HOSTS"), reason="`make test-hosts` runs these"
)

POOL = ("--candidates", "200000", "--no-report")
WAYS = {"selection": ("--mpi-ranks", 4), "plugin": ("--plugin", "MPI", "--mpi-ranks", 4)}
DIED, LOST = "MPI rank died.*resume", "host was lost.* host3 .*resume"
# When a host crashes, the launcher may notice first: its remote shell ends.
FAULTS = {"ranks killed": DIED, "host cut off": LOST, "host crashed": f"{LOST}|{DIED}"}


@pytest.fixture
def hosts(tmp_path):
    with Hosts(tmp_path, 4) as made:
        yield made


@pytest.fixture(scope="module")
def expected(finished_run, command, tmp_path_factory):
    out = tmp_path_factory.mktemp("one-thread")
    command(finished_run.bids_dir, out, "participant", *POOL, "--nprocs", 1)
    return outcome(out)


@pytest.fixture
def start(hosts, finished_run, tmp_path):
    def start(way):
        line = (finished_run.bids_dir, tmp_path / "out", "participant", *POOL, *WAYS[way])
        return hosts.start(
            sys.executable, "-m", "connectome_wf", *line, "--mpi-launcher", hosts.launcher
        )

    return start


def outcome(out):
    return matrices(out), results(out, pattern="*_tractogram.trx")


def said_by(run, code, seconds=600):
    said = " ".join(run.communicate(timeout=seconds)[0].split())
    assert run.returncode == code and "Traceback" not in said, said
    return said


def ranks_on(hosts, name, module):
    found = []
    for pid in hosts.processes(name):
        with contextlib.suppress(OSError):
            words = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
            if words[1:3] == ["-m", "mpi4py"] and module in words[4]:
                found.append(pid)
    return found


def last_log(out):
    return max((out / "logs").glob("*/run.log"), key=os.path.getmtime).read_text()


def checkpoints(out):
    return list(out.glob("work/**/selection-*[0-9a-f].npz"))


@pytest.mark.parametrize("way", WAYS)
def test_four_hosts_give_the_result_of_one_thread(way, hosts, start, expected, tmp_path):
    said_by(start(way), 0)
    assert outcome(tmp_path / "out") == expected
    sent = [hosts.bytes_sent(name) for name in hosts.names]
    print(f"{way}: the hosts sent {sent} bytes")
    assert min(sent) > 200_000  # starting a rank takes a tenth of that


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lost_host_ends_the_selection_within_a_minute_and_a_rerun_resumes(
    fault, hosts, start, expected, eventually, tmp_path
):
    run, out = start("selection"), tmp_path / "out"
    eventually(lambda: checkpoints(out), seconds=300)
    began = time.monotonic()
    hosts.plug("host3", connected=fault == "ranks killed")
    if fault != "host cut off":
        whole = fault == "host crashed"
        hosts.kill(hosts.processes("host3") if whole else ranks_on(hosts, "host3", "select"))
    said = said_by(run, 1, seconds=60)
    print(f"{fault}: after {time.monotonic() - began:.0f} s: {said[said.index('error:') :]}")
    assert re.search(FAULTS[fault], said)
    if fault == "host cut off":  # nothing can reach these
        hosts.kill(hosts.processes("host3"))
    eventually(lambda: not any(map(hosts.processes, hosts.names)), seconds=30)

    hosts.plug("host3", connected=True)
    said_by(start("selection"), 0)
    assert "Resuming the selection" in last_log(out)
    assert outcome(out) == expected


def test_killed_ranks_end_the_plugins_run_and_a_rerun_reuses_what_was_done(
    hosts, start, expected, eventually, tmp_path
):
    run, out = start("plugin"), tmp_path / "out"
    eventually(lambda: list(out.glob("work/**/track_*/_inputs.pklz")), seconds=300)
    (rank,) = ranks_on(hosts, "host4", "mpi_worker")
    hosts.kill([rank])
    assert "An MPI rank died" in said_by(run, 1, seconds=60)

    assert "stages reused" in said_by(start("plugin"), 0)
    assert outcome(out) == expected


@pytest.mark.parametrize("plugin", ["SLURM", "SLURMGraph"])
def test_two_slurm_nodes_share_the_stages_and_the_selection(
    plugin, slurm, finished_run, command, expected, tmp_path
):
    record = Path(os.environ["SLURM_CONF"]).with_name("jobs.txt")
    before = len(record.read_text()) if record.exists() else 0
    # A node has four CPUs, so a stage with four threads fills one.
    flags = ("--plugin", plugin, "--mpi-ranks", 2, "--omp-nthreads", 4, "--shards", 2)
    spread = ("--sbatch-args", "--ntasks-per-node=1")
    command(finished_run.bids_dir, tmp_path / "out", "participant", *POOL, *flags, *spread)
    assert outcome(tmp_path / "out") == expected
    places = dict(re.findall(r" Name=(\w+)\..*? NodeList=(\S+)", record.read_text()[before:]))
    assert places.pop("select") == "node[1-2]"
    assert set(places.values()) == {"node1", "node2"}
