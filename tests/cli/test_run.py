import re
import subprocess

import numpy as np
import pytest
from studies import copy_study, matrices, results, start

from connectome_wf.cli.main import main
from connectome_wf.io.bids.phantoms import read_true_edges
from connectome_wf.io.results.connectomes import read_connectome
from connectome_wf.phantoms import score_matrix


def states(folder):
    paths = [folder, *folder.rglob("*")]
    return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in paths}


def test_the_connectome_is_the_phantoms(finished_run):
    found = read_connectome(finished_run.out_dir / "sub-01/dwi/sub-01_seg-aparc_nodeindices.tsv")
    truth = read_true_edges(finished_run.bids_dir.parent)
    score = score_matrix(found.matrices["area"], found.nodes.ids, truth)
    assert score.recall == 1
    assert score.r > 0.8
    assert f"{int(np.triu(found.matrices['count']).sum()):,} fascicles" in finished_run.stdout


def test_the_terminal_gets_a_summary_and_the_log_gets_nipype(finished_run):
    assert f"Results: {finished_run.out_dir}\n" in finished_run.stdout
    assert len(finished_run.stdout.splitlines()) < 10
    assert "nipype" not in finished_run.stdout + finished_run.stderr
    (log,) = finished_run.out_dir.glob("logs/*/run.log")
    assert "nipype.workflow: [Node] Executing" in log.read_text()


@pytest.mark.parametrize(
    "flags", [("--plugin", "Linear", "--nprocs", "1"), ("--use-plugin", "plugin.yml")], ids=str
)
def test_the_saved_settings_reproduce_every_byte(finished_run, command, tmp_path, flags):
    (tmp_path / "plugin.yml").write_text("plugin: LegacyMultiProc\nplugin_args: {n_procs: 4}")
    (tmp_path / "nipype.cfg").write_text("[execution]\npoll_sleep_duration = 0.01")
    (config,) = finished_run.out_dir.glob("logs/*/config.toml")
    command(finished_run.bids_dir, "out", "participant", "--config", config, *flags, cwd=tmp_path)
    assert results(tmp_path / "out") == results(finished_run.out_dir)


def test_tasks_of_a_job_array_share_one_output_folder(finished_run, tmp_path):
    subjects = ("a", "b", "c+d")
    bids_dir, out_dir = copy_study(finished_run.bids_dir, tmp_path / "b", subjects), tmp_path / "o"
    arguments = (bids_dir, out_dir, "participant", *finished_run.flags, "--participant-label")
    for task in [start(*arguments, subject) for subject in subjects]:
        output, _ = task.communicate()
        assert task.returncode == 0, output
    for subject in subjects:
        assert matrices(out_dir, subject) == matrices(finished_run.out_dir)
        assert (out_dir / f"sub-{subject}.html").exists()
    assert len(list(out_dir.glob("logs/*/config.toml"))) == 3
    assert not (out_dir / "work").exists()
    for name in ("dataset_description.json", ".bidsignore"):
        expected = (finished_run.out_dir / name).read_text().splitlines()
        assert len((out_dir / name).read_text().splitlines()) == len(expected)


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (lambda bids: (bids / "sub-01/dwi/sub-01_dwi.bvec").unlink(), 66, "bvec"),
        (lambda bids: (bids / "sub-01/dwi/sub-01_dwi.bval").write_text("0 1000"), 65, "bval"),
        (lambda bids: (bids.parent / "out").touch(), 73, "out"),
    ],
)
def test_a_problem_is_found_before_computing(finished_run, tmp_path, capsys, change, code, words):
    change(copy_study(finished_run.bids_dir, tmp_path / "bids"))
    assert main([str(tmp_path / "bids"), str(tmp_path / "out"), "participant"]) == code
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").is_dir()


@pytest.mark.parametrize("place", ["", "sub-01/results", "derivatives/freesurfer/sub-01/x"])
def test_the_input_is_refused_as_a_place_to_write(finished_run, tmp_path, capsys, place):
    bids_dir, before = finished_run.bids_dir, states(finished_run.bids_dir)
    assert main([str(bids_dir), str(bids_dir / place), "participant"]) == 2
    assert main([str(bids_dir), str(tmp_path), "participant", "-w", str(bids_dir / place)]) == 2
    assert capsys.readouterr().err.count("part of the input") == 2
    assert states(bids_dir) == before


@pytest.mark.parametrize(
    ("content", "words"),
    [("plugin: Cloud", "does not have"), ("- x", "does not name"), ("plugin: SGEGraph", "wait")],
)
def test_a_bad_plugin_file(finished_run, tmp_path, capsys, content, words):
    (tmp_path / "p.yml").write_text(content)
    arguments = [finished_run.bids_dir, tmp_path / "out", "participant", "--use-plugin"]
    assert main([*map(str, arguments), str(tmp_path / "p.yml")]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("flags", [("SLURM", "--mpi-ranks", "2"), ("SLURMGraph",)], ids=str)
def test_slurm_gives_the_local_matrices(finished_run, command, slurm, tmp_path, flags):
    arguments = (*finished_run.flags, "--no-report", "--omp-nthreads", 2, "--plugin", *flags)
    command(finished_run.bids_dir, tmp_path, "participant", *arguments, "--sbatch-args", "-t 20")
    assert matrices(tmp_path) == matrices(finished_run.out_dir)
    assert not (tmp_path / "work").exists()
    (log,) = tmp_path.glob("logs/*/run.log")
    job = re.search(r"\.select is job (\d+)", log.read_text())[1]
    request = subprocess.check_output(["scontrol", "show", "job", job], text=True)
    assert f"NumTasks={2 if '--mpi-ranks' in flags else 1} " in request
    assert "TimeLimit=00:20:00" in request
