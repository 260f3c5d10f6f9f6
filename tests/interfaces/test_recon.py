"""Around ``recon-all``, with a stand-in that refuses what the real script refuses."""

import os
import socket
import subprocess

import nibabel as nib
import numpy as np
import pytest

from connectome_wf.errors import ConnectomeError, MissingInputError
from connectome_wf.interfaces.recon import ReconSubject
from connectome_wf.io.bids.reconstruction import require_licence

RECON_ALL = """#!/bin/sh
[ "$1" = wait ] && { echo started; read line; exit; }
while [ $# -gt 0 ]; do
  case $1 in -sd) subjects=$2 ;; -subjid) subject=$2 ;; -i) import=yes ;; -cw256) crop=yes ;; esac
  shift
done
cd "$subjects/$subject" || exit 1
[ -z "$import" ] || { echo "ERROR: You are trying to re-run an existing subject"; exit 1; }
[ ! -e scripts/IsRunning.lh+rh ] || { echo "ERROR: recon-all is already running"; exit 1; }
[ -e mri/orig/001.mgz ] || { echo "ERROR: no run data found"; exit 1; }
[ -z "$crop" ] || touch scripts/cropped
touch scripts/recon-all.done
"""


@pytest.fixture
def killed(tmp_path, monkeypatch):
    """A subject's scripts folder as an early kill leaves it, and the interface that resumes it."""
    (tmp_path / "recon-all").write_text(RECON_ALL)
    (tmp_path / "recon-all").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    for folder in ("scripts", "mri/orig"):
        (tmp_path / "sub-01" / folder).mkdir(parents=True)
    (tmp_path / "sub-01/scripts/recon-all.log").touch()
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), np.int16), np.eye(4)), tmp_path / "t1w.nii")
    recon = ReconSubject(subjects_dir=tmp_path, subject_id="sub-01", T1_files=["t1w.nii"])
    return tmp_path / "sub-01/scripts", recon


def test_it_resumes_once_the_earlier_process_has_gone(killed):
    scripts, recon = killed
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["recon-all", "wait"], **pipes) as earlier:
        earlier.stdout.readline()  # until it has started, /proc shows no command
        flag = f"HOST {socket.gethostname()}\nPROCESSID {earlier.pid} \n"
        (scripts / "IsRunning.lh+rh").write_text(flag)
        with pytest.raises(ConnectomeError, match="Another recon-all"):
            recon.run()
    recon.run()
    assert (scripts / "recon-all.done").exists()


def test_a_job_on_another_host_is_left_alone_unless_it_was_ours(killed):
    scripts, recon = killed
    (scripts / "IsRunning.lh+rh").write_text("HOST elsewhere\nPROCESSID 1\n")
    with pytest.raises(ConnectomeError, match="Another recon-all"):
        recon.run()
    (scripts.parents[1] / ".sub-01.started").touch()
    recon.run()
    assert (scripts / "recon-all.done").exists()


@pytest.mark.parametrize(("mm", "cropped"), [(64, False), (64.1, True)])
def test_a_field_of_view_of_over_256_mm_is_cropped(killed, mm, cropped):
    scripts, recon = killed
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), np.int16), np.diag([1, mm, 1, 1])), "t1w.nii")
    recon.run()
    assert (scripts / "cropped").exists() == cropped


def test_the_licence_is_looked_for_where_freesurfer_looks(tmp_path, monkeypatch):
    monkeypatch.setenv("FREESURFER_HOME", str(tmp_path))
    monkeypatch.delenv("FS_LICENSE", raising=False)
    with pytest.raises(MissingInputError, match="license.txt.*FS_LICENSE"):
        require_licence()
    (tmp_path / ".license").touch()
    require_licence()
    monkeypatch.setenv("FS_LICENSE", str(tmp_path / "gone.txt"))
    with pytest.raises(MissingInputError, match="gone.txt"):
        require_licence()


@pytest.mark.parametrize(
    ("stamp", "options", "gb"),
    [
        ("freesurfer-Linux-centos6_x86_64-stable-pub-v6.0.1-f53a55a", "", 8),
        ("freesurfer-linux-ubuntu18_x86_64-7.2.0-20210721-aa8f76b", "", 8),
        ("freesurfer-macOS-darwin_arm64-8.1.0-20250718-f30dfed", "", 32),
        ("freesurfer-macOS-darwin_arm64-8.1.0-20250718-f30dfed", "0", 8),
    ],
)
def test_memory_follows_the_release(tmp_path, monkeypatch, stamp, options, gb):
    (tmp_path / "build-stamp.txt").write_text(stamp)
    monkeypatch.setenv("FREESURFER_HOME", str(tmp_path))
    monkeypatch.setenv("FS_V8_XOPTS", options)
    assert ReconSubject().estimate_memory_gb() == gb
