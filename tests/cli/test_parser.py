import os
import subprocess
import sys
from pathlib import Path

import pytest

from connectome_wf import __version__
from connectome_wf.cli.main import main
from connectome_wf.cli.parser import COMMANDS, main_parser, settings_from
from connectome_wf.settings import Settings


def parse(*flags):
    return settings_from(main_parser().parse(["bids", "out", "participant", *map(str, flags)]))


def test_no_flags_give_the_defaults():
    assert parse() == Settings()


def test_flags_reach_their_settings():
    settings = parse(
        *("--participant-label", "sub-01", "02", "--session-label", "pre"),
        *("--atlases", "aparc", "DKT", "--algorithms", "stt", "tend", "--candidates", 500),
        *("--selection", "none", "--random-seed", 0, "--nprocs", 3, "--omp-nthreads", 2),
        *("--mem-mb", "1.5G", "-w", "scratch", "--plugin", "Linear"),
    )
    assert settings.inputs.participant_labels == ("01", "02")
    assert settings.inputs.session_labels == ("pre",)
    assert settings.inputs.atlases == ("aparc", "DKT")
    assert (settings.tracking.algorithms, settings.tracking.candidates) == (("stt", "tend"), 500)
    assert (settings.selection.method, settings.random_seed) == ("none", 0)
    execution = settings.execution
    assert (execution.nprocs, execution.omp_nthreads, execution.mem_mb) == (3, 2, 1536)
    assert (execution.work_dir, execution.plugin) == (Path.cwd() / "scratch", "Linear")


def test_the_flags_of_wrappers_work_or_get_a_note(tmp_path, capsys, monkeypatch):
    assert parse("--subject-label", "01", "--session-id", "a") == parse(
        "--participant-label", "01", "--session-label", "a"
    )
    monkeypatch.setenv("FS_LICENSE", "")
    idle = ["--skip-bids-validation", "--skip_bids_validator", "--notrack", "-v", "-vv"]
    folders = [str(tmp_path), str(tmp_path / "out")]
    assert main([*folders, "participant", *idle, "--fs-license-file", "licence.txt"]) == 66
    assert capsys.readouterr().out.count("has no effect") == 3
    assert os.environ["FS_LICENSE"] == str(Path.cwd() / "licence.txt")
    with pytest.raises(SystemExit):
        main(["-v"])
    assert __version__ in capsys.readouterr().out


def test_underscore_spellings_change_the_flag_but_not_its_value():
    underscores = parse("--participant_label", "01", "--work_dir=my_work", "--n_cpus", 2)
    assert underscores == parse("--participant-label", "01", "-w", "my_work", "--nprocs", 2)


@pytest.mark.parametrize("value", ["--time=10", "-p short --mail_user=x"])
def test_sbatch_args_may_look_like_flags(value):
    assert parse("--sbatch-args", value).execution.sbatch_args == value


def test_flags_override_the_config_file(tmp_path):
    (tmp_path / "c.toml").write_text("random_seed = 7\n[tracking]\ncandidates = 900")
    settings = parse("--random-seed", 0, "--config", tmp_path / "c.toml")
    assert (settings.random_seed, settings.tracking.candidates) == (0, 900)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--nprocs", "0"], 2, "--nprocs must be at least 1"),
        (["--mem-mb", "lots"], 2, "not a size"),
        (["--nproc", "2"], 2, "unrecognized arguments"),
        (["--sbatch-args", "-J 'open"], 2, "Quote it"),
        (["--config", "absent.toml"], 66, "absent.toml"),
    ],
)
def test_a_mistake_gets_one_line_and_its_exit_code(capsys, flags, code, words):
    assert main(["bids", "out", "participant", *flags]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_version(command):
    assert command("--version").stdout == f"connectome-wf {__version__}\n"


def test_help_lists_every_command_without_heavy_imports():
    line = [sys.executable, "-X", "importtime", "-m", "connectome_wf", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "nipype", "bids"}
