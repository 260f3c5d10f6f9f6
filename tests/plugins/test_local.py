import gzip
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from nipype import Function, MapNode, Workflow
from threadpoolctl import threadpool_limits
from toy_nodes import run_toy, toy_workflow

from connectome_wf.cli.participant.logs import logging_to
from connectome_wf.plugins import LinearPlugin, MultiProcPlugin, local, worker

CHAIN = {"a": {"text": "a"}, "b": {"text": "b"}, "c": {"text": "c"}}

both_plugins = pytest.mark.parametrize("plugin", [LinearPlugin, MultiProcPlugin])


@pytest.fixture
def big_machine(monkeypatch):
    monkeypatch.setattr(local, "available_cpus", lambda: 8)
    monkeypatch.setattr(local, "available_memory_gb", lambda: 64)


def most_at_once(record):
    spans = [outputs.span for outputs in record.outputs.values()]
    return max(sum(start <= moment < end for start, end in spans) for moment, _ in spans)


def side_by_side(count, **inputs):
    return [{f"n{index}": {"seconds": 0.3, **inputs}} for index in range(count)]


@both_plugins
def test_results_and_progress_arrive(plugin, tmp_path):
    record = run_toy(plugin, tmp_path, CHAIN)
    assert record.text("c") == "abc"
    assert ("a", "appending", 0.5) in record.progress


@both_plugins
def test_a_rerun_reuses_nodes_and_repeats_their_warnings(plugin, tmp_path):
    folder = tmp_path / "wörk [1]"
    chain = CHAIN | {"b": {"fault": "warn"}}
    first, second = run_toy(plugin, folder, chain), run_toy(plugin, folder, chain)
    assert (first.reused, second.reused) == (set(), {"a", "b", "c"})
    assert first.outcomes["b"].warnings == second.outcomes["b"].warnings == ["Mind the gap."]


def test_a_spawned_worker_logs_where_the_scheduler_does(monkeypatch, tmp_path, capfd):
    monkeypatch.setattr(worker, "START_METHOD", "spawn")
    with logging_to(tmp_path / "log"):
        record = run_toy(MultiProcPlugin, tmp_path, {"a": {"fault": "warn"}})
    assert record.outcomes["a"].warnings == ["Mind the gap."]
    assert capfd.readouterr() == ("", "")
    log = (tmp_path / "log").read_text()
    assert '[Node] Executing "a"' in log and log.count("Mind the gap.") == 1


def test_a_changed_input_reruns_only_what_follows(tmp_path):
    run_toy(LinearPlugin, tmp_path, CHAIN)
    record = run_toy(LinearPlugin, tmp_path, CHAIN | {"b": {"text": "B"}})
    assert (record.reused, record.text("c")) == ({"a"}, "aBc")


def test_the_number_of_threads_does_not_affect_reuse(tmp_path):
    run_toy(LinearPlugin, tmp_path, {"a": {"num_threads": 1}})
    assert run_toy(LinearPlugin, tmp_path, {"a": {"num_threads": 2}}).reused == {"a"}


@pytest.mark.parametrize("name", ["text", "result_b.pklz", "_receipt.json"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_text("")])
def test_a_damaged_node_is_run_again(tmp_path, name, damage):
    run_toy(LinearPlugin, tmp_path, CHAIN)
    damage(tmp_path / "toy" / "b" / name)
    record = run_toy(LinearPlugin, tmp_path, CHAIN)
    assert (record.reused, record.text("c")) == ({"a"}, "abc")


def test_an_outdated_result_is_never_unpickled(tmp_path):
    """Another release's would leave its ports in our classes."""
    run_toy(LinearPlugin, tmp_path, {"a": {"text": "old"}})
    trace = tmp_path / "unpickled"
    traced = type("Traced", (), {"__reduce__": lambda self: (os.mkdir, (str(trace),))})
    (tmp_path / "toy/a/result_a.pklz").write_bytes(gzip.compress(pickle.dumps(traced())))
    assert run_toy(LinearPlugin, tmp_path, {"a": {"text": "new"}}).text("a") == "new"
    assert not trace.exists()


@pytest.mark.parametrize(
    ("fault", "exit_code", "words"),
    [
        ("bad data", 65, "x.nii is upside down. Turn it over."),
        ("bug", 1, "KeyError"),
        ("full disk", 73, "No space left on device"),
        ("killed", 1, "SIGKILL"),
    ],
)
def test_a_failure_stops_only_the_nodes_that_need_it(tmp_path, fault, exit_code, words):
    failing = {"x": {"fault": fault}, "y": {}}
    record = run_toy(MultiProcPlugin, tmp_path, failing, CHAIN, {"z": {}}, n_procs=1)
    assert set(record.outputs) == {"a", "b", "c", "z"}
    assert "y" not in record.outcomes
    assert record.failures["x"].exit_code == exit_code
    assert words in record.failures["x"].message


def test_an_old_result_does_not_hide_a_killed_worker(tmp_path):
    run_toy(MultiProcPlugin, tmp_path, CHAIN)
    record = run_toy(MultiProcPlugin, tmp_path, CHAIN | {"b": {"fault": "killed"}})
    assert (set(record.failures), set(record.outputs)) == ({"b"}, {"a"})


@pytest.mark.parametrize(
    ("limits", "inputs", "expected"),
    [
        ({"n_procs": 3}, {}, 3),
        ({"n_procs": 5}, {"num_threads": 2}, 2),
        ({"memory_gb": 10}, {"memory_gb": 4}, 2),
        ({}, {"memory_gb": 40}, 1),
    ],
)
def test_concurrent_nodes_stay_within_the_limits(big_machine, tmp_path, limits, inputs, expected):
    record = run_toy(MultiProcPlugin, tmp_path, *side_by_side(4, **inputs), **limits)
    assert most_at_once(record) == expected


def test_a_node_larger_than_the_limits_runs_alone_on_fewer_threads(big_machine, tmp_path, caplog):
    nodes = side_by_side(2, num_threads=6, memory_gb=9)
    record = run_toy(MultiProcPlugin, tmp_path, *nodes, n_procs=2, memory_gb=4)
    assert most_at_once(record) == 1
    assert record.outputs["n0"].threads == 2
    assert "more than the 4.0 GB allowed" in caplog.text


@both_plugins
def test_blas_adds_no_threads_to_a_nodes_own(plugin, tmp_path):
    with threadpool_limits(2, user_api="blas"):
        record = run_toy(plugin, tmp_path, {"a": {}})
    assert set(record.outputs["a"].blas_threads) == {1}


def test_the_scheduler_never_sleeps_between_nodes(tmp_path, monkeypatch):
    naps = []
    monkeypatch.setattr(time, "sleep", naps.append)  # the workers' own go to copies of this list
    assert len(toy_workflow(tmp_path, CHAIN).run(MultiProcPlugin())) == 3
    assert not naps


def test_limits_cannot_exceed_what_is_available(big_machine):
    plugin = MultiProcPlugin({"n_procs": 100, "memory_gb": 1000})
    assert (plugin.cpus, plugin.memory_gb) == (8, 64)


def test_nipypes_own_nodes_and_callback_work(tmp_path):
    def double(x):
        return 2 * x

    workflow, calls = Workflow("stock", base_dir=str(tmp_path)), []
    node = MapNode(Function(function=double), "x", "double")
    node.inputs.x = [1, 2]
    workflow.add_nodes([node])
    plugin = MultiProcPlugin({"status_callback": lambda node, status: calls.append(status)})
    (ran,) = workflow.run(plugin)
    assert (ran.result.outputs.out, calls) == ([2, 4], ["start", "end"])


def test_workers_end_when_the_scheduler_is_killed(tmp_path, eventually):
    script = (
        "import sys, toy_nodes, connectome_wf.plugins as plugins\n"
        "toy_nodes.run_toy(plugins.MultiProcPlugin, sys.argv[1], {'a': {'seconds': 120}})"
    )
    pid_file = tmp_path / "toy" / "a" / "pid"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], stdout=subprocess.PIPE) as run:
        try:
            eventually(lambda: pid_file.exists() and pid_file.read_text())
        finally:
            os.kill(run.pid, signal.SIGKILL)
        killed = time.monotonic()
        run.stdout.read()  # ends when the worker, which shares this pipe, is gone too
    assert time.monotonic() - killed < 60
    assert not (pid_file.parent / "text").exists()
