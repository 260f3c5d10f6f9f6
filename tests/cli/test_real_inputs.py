"""Whole runs on a phantom that comes as people's data do."""

import os
import shutil
import stat
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from qsiprep_layout import add_qsiprep_scan, describe_as_qsiprep
from studies import copy_study

from benchmarks.phantoms.motion import rescanned
from connectome_wf.io import read_connectome, write_phantom
from connectome_wf.phantoms import PRESETS, make_phantom, score_matrix

FLAGS = "--candidates", 2000, "--no-report"

RECON_ALL = """#!/bin/sh
echo "$@" >> "$CALLS"
while [ $# -gt 0 ]; do
  case $1 in -sd) subjects=$2 ;; -subjid) subject=$2 ;; esac
  shift
done
[ -d "$FINISHED" ] || { echo "ERROR: talairach_afd failed" >&2; exit 1; }
cp -r "$FINISHED" "$subjects/$subject"
"""


@pytest.fixture(scope="module")
def phantom():
    return make_phantom(PRESETS["tiny"])


def connectome_in(out_dir, atlas="aparc"):
    return read_connectome(next(out_dir.glob(f"sub-01/dwi/*_seg-{atlas}_nodeindices.tsv")))


def score(out_dir, phantom):
    connectome = connectome_in(out_dir)
    return score_matrix(connectome.matrices["area"], connectome.nodes.ids, phantom.edges)


def test_qsipreps_output_with_a_custom_atlas(command, phantom, tmp_path):
    subjects = write_phantom(tmp_path, phantom) / "derivatives/freesurfer"
    root, dwi, table = tmp_path / "qsiprep", phantom.dwi, phantom.gradients
    describe_as_qsiprep(root)
    add_qsiprep_scan(root, "sub-01", "ACPC", dwi.data, dwi.affine, table.bvals, table.directions)
    # The same regions under other ids, as floats, and stored in another order of axes.
    aparc = nib.load(subjects / "sub-01/mri/aparc+aseg.mgz")
    mine = nib.Nifti1Image(aparc.get_fdata(dtype=np.float32) * 7, aparc.affine)
    nib.save(mine.as_reoriented([[2, -1], [0, 1], [1, 1]]), tmp_path / "atlas-mine_dseg.nii.gz")
    ids = np.unique(list(phantom.edges))
    rows = "".join(f"{7 * label}\t=region {label}\n" for label in ids)
    (tmp_path / "dseg.tsv").write_text(f"index\tname\n{rows}")
    custom = "--custom-atlas", tmp_path / "atlas-mine_dseg.nii.gz", tmp_path / "dseg.tsv"

    out = tmp_path / "out"
    done = command(root, out, "participant", "--fs-subjects-dir", subjects, *custom, *FLAGS)
    assert "flipped" not in done.stderr and "look raw" not in done.stderr
    assert score(out, phantom).r > 0.9
    standard, own = connectome_in(out), connectome_in(out, "mine")
    rows = [standard.nodes.ids.tolist().index(label) for label in ids]
    assert own.nodes.names[0] == f"=region {ids[0]}"
    expected = standard.matrices["count"][np.ix_(rows, rows)]
    assert np.abs(own.matrices["count"] - expected).sum() < 0.02 * expected.sum()


def test_a_slab_gives_a_connectome_only_if_that_is_accepted(command, finished_run, tmp_path):
    bids, out = copy_study(finished_run.bids_dir, tmp_path / "bids"), tmp_path / "out"
    path = bids / "sub-01/dwi/sub-01_dwi.nii.gz"
    nib.save(nib.load(path).slicer[:, :, 12:], path)
    said = " ".join(command(bids, out, "participant", *FLAGS, expect=65).stderr.split())
    assert "of the white matter" in said
    command(bids, out, "participant", *FLAGS, "--accept", "coverage")
    whole, slab = (connectome_in(each).matrices["area"] for each in (finished_run.out_dir, out))
    assert 0 < slab.sum() < whole.sum()


def test_preprocessing_recovers_the_connectome_of_a_moving_head(command, tmp_path):
    design = PRESETS["tiny"]
    still = make_phantom(replace(design, snr=1e6))
    moving, _ = rescanned(still, snr=design.snr, shift_mm=1.5, turn_degrees=2, shear=0.03)
    bids = write_phantom(tmp_path, moving)
    (bids / "dwi.json").write_text('{"PhaseEncodingDirection": "j-"}')
    assert "moved" in command(bids, tmp_path / "raw", "participant", *FLAGS, expect=65).stderr
    command(bids, tmp_path / "raw", "participant", *FLAGS, "--accept", "gradient-table", "tissue")
    command(bids, tmp_path / "out", "participant", *FLAGS, "--preprocess", "denoise", "motion")
    raw, corrected = score(tmp_path / "raw", moving), score(tmp_path / "out", moving)
    assert corrected.r > 0.95
    assert 1 - corrected.r < (1 - raw.r) / 2


def test_recon_all_runs_once_for_two_scans(command, finished_run, tmp_path, monkeypatch):
    """With a stand-in for FreeSurfer, which copies a finished subject."""
    bids, out = copy_study(finished_run.bids_dir, tmp_path / "bids"), tmp_path / "out"
    finished, calls = tmp_path / "finished", tmp_path / "calls"
    (bids / "derivatives/freesurfer/sub-01").rename(tmp_path / "aside")
    (bids / "sub-01/anat").mkdir(exist_ok=True)
    t1w = bids / "sub-01/anat/sub-01_T1w.nii.gz"
    nib.save(nib.load(tmp_path / "aside/mri/brain.mgz"), t1w)
    for path in list((bids / "sub-01/dwi").iterdir()):
        shutil.copy(path, path.with_name(path.name.replace("_dwi", "_run-2_dwi")))
    line = bids, out, "participant", *FLAGS, "--run-freesurfer"
    monkeypatch.setenv("CALLS", str(calls))
    monkeypatch.setenv("FINISHED", str(finished))
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)

    if not shutil.which("recon-all"):
        assert "put recon-all on the PATH" in command(*line, expect=66).stderr
    program = tmp_path / "bin/recon-all"
    program.parent.mkdir()
    program.write_text(RECON_ALL)
    program.chmod(stat.S_IRWXU)
    monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)
    failed = command(*line, expect=1)
    assert "talairach_afd" in failed.stdout + failed.stderr

    (tmp_path / "aside").rename(finished)
    calls.unlink()
    command(*line)
    (call,) = calls.read_text().splitlines()
    assert f"-i {t1w}" in call and f"-sd {out}/sourcedata/freesurfer" in call
    areas = [path.read_bytes() for path in out.glob("sub-01/dwi/*meas-area*.tsv")]
    assert areas == [next(finished_run.out_dir.glob("sub-01/dwi/*meas-area*.tsv")).read_bytes()] * 2
