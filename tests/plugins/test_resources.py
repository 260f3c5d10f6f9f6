import os
import subprocess
import sys

import pytest

from connectome_wf.plugins import resources

GB = 1024**3


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 CPUs, and cgroup files as given."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def describe(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return resources.available_cpus(), resources.available_memory_gb()

    return describe


def test_the_tightest_ancestor_limits_a_version_2_cgroup(machine):
    files = {
        "membership": "0::/job/step",
        "job/cpu.max": "350000 100000",
        "job/memory.max": GB // 2,
        "job/step/cpu.max": "max 100000",
        "job/step/memory.max": "max",
    }
    assert machine(files) == (3, 0.5)


def test_a_version_1_cgroup_is_found_at_the_top_of_a_container(machine):
    files = {
        "membership": "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        "cpu/cpu.cfs_quota_us": 50000,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": GB,
    }
    assert machine(files) == (1, 1)


def test_an_unlimited_cgroup_leaves_the_whole_machine(machine):
    whole = machine({})
    files = {
        "membership": "5:memory:/\n3:cpu:/",
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
    }
    assert machine(files) == whole
    assert whole[0] == 64


@pytest.mark.parametrize("memory", [("SLURM_MEM_PER_NODE", "1024"), ("SLURM_MEM_PER_CPU", "256")])
def test_a_slurm_allocation_counts_where_nothing_enforces_it(machine, monkeypatch, memory):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv(*memory)
    assert machine({}) == (4, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="CPU affinity is set on Linux")
def test_real_cpu_affinity_is_respected():
    script = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from connectome_wf.plugins.resources import available_cpus; print(available_cpus())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"
