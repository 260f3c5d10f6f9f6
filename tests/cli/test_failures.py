"""Whatever stops a run, each result is whole or absent, and a rerun gives the undisturbed ones."""

import shutil
import signal

import nibabel as nib
import numpy as np
import pytest
from studies import copy_study, matrices, results, start

from connectome_wf.io.results.marks import is_unfinished


@pytest.fixture
def arguments(finished_run, tmp_path):
    return finished_run.bids_dir, tmp_path, "participant", *finished_run.flags


def assert_whole_or_absent(out_dir, finished_run):
    visible = results(out_dir, pattern="sub-*")
    assert visible.items() <= results(finished_run.out_dir).items()


def test_sigkill_at_one_stage_after_another(finished_run, command, arguments, tmp_path, eventually):
    for stage in ("load", "register", "track_csd", "select", "derivatives"):
        with start(*arguments) as run:
            eventually(lambda: any(tmp_path.glob(f"work/*/*/*/*/{stage}/_node.pklz")))  # noqa: B023
            run.kill()
            run.stdout.read()  # ends when the workers, which share this pipe, are gone too
        assert run.returncode == -signal.SIGKILL
        assert_whole_or_absent(tmp_path, finished_run)
    leftover = tmp_path / "sub-01/dwi/.part-0123456789ab.tsv"
    leftover.parent.mkdir(parents=True, exist_ok=True)
    leftover.touch()
    assert "stages reused" in command(*arguments).stdout
    assert results(tmp_path) == results(finished_run.out_dir)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_an_interruption(finished_run, command, arguments, tmp_path, eventually, number):
    with start(*arguments) as run:
        eventually(lambda: any(tmp_path.glob("work/*/*/*/*/tensor")))
        run.send_signal(number)
        output = run.stdout.read()
    assert run.returncode == 128 + number
    assert "Interrupted" in output
    assert "Traceback" not in output
    command(*arguments)
    assert results(tmp_path) == results(finished_run.out_dir)


def test_a_second_run_on_the_same_scan_is_refused(command, arguments, tmp_path, eventually):
    with start(*arguments) as first:
        try:
            eventually(lambda: any(tmp_path.glob("logs/*/config.toml")))
            first.send_signal(signal.SIGSTOP)
            assert "Another run is working on sub-01" in command(*arguments, expect=73).stderr
        finally:
            first.kill()


def test_a_disk_that_takes_no_more(finished_run, command, arguments, tmp_path):
    for size in (100, 200_000):
        assert "Cannot write" in command(*arguments, expect=73, largest_file=size).stderr
        assert_whole_or_absent(tmp_path, finished_run)
    command(*arguments)
    assert results(tmp_path) == results(finished_run.out_dir)


def test_one_bad_subject_does_not_stop_the_others(finished_run, command, tmp_path):
    bids_dir = copy_study(finished_run.bids_dir, tmp_path / "bids", ["01", "02"])
    path = bids_dir / "sub-01/dwi/sub-01_dwi.nii.gz"
    image = nib.load(path)  # its header stays sound, so the fault shows only while computing
    nib.Nifti1Image(np.zeros(image.shape, np.float32), image.affine).to_filename(path)
    done = command(bids_dir, tmp_path / "out", "participant", *finished_run.flags, expect=65)
    assert "sub-01: refused" in done.stdout
    assert "Finished 1 of 2" in done.stdout
    assert "sub-01 was refused" in done.stderr
    assert str(path) in done.stderr
    assert matrices(tmp_path / "out", "02") == matrices(finished_run.out_dir)
    assert not results(tmp_path / "out", "01")
    assert "earlier run" not in done.stdout

    # Now the other fails, and has results that are not of the data as they are.
    shutil.copyfile(path, bids_dir / "sub-02/dwi/sub-02_dwi.nii.gz")
    assert not is_unfinished(tmp_path / "out", "sub-02")
    done = command(bids_dir, tmp_path / "out", "participant", *finished_run.flags, expect=65)
    assert "sub-02: refused; an earlier run's matrices stay" in done.stdout
    assert is_unfinished(tmp_path / "out", "sub-02")
