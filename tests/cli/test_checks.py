"""A warning reaches the terminal, the quality file, the exit code and the group; BIDS is kept."""

import json
import os
import shutil
import subprocess
from importlib.resources import files

import nibabel as nib
import numpy as np
import pytest
from studies import copy_study


@pytest.fixture(scope="module")
def doubted(command, finished_run, tmp_path_factory):
    """A strict run on a scan that is named as QSIPrep names it, and whose anatomy has a lesion."""
    folder = tmp_path_factory.mktemp("doubted")
    bids, out = copy_study(finished_run.bids_dir, folder / "bids"), folder / "out"
    for path in list(bids.glob("sub-01/dwi/*")):
        path.rename(path.with_name(path.name.replace("_dwi", "_space-ACPC_desc-preproc_dwi")))
    path = bids / "derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz"
    image = nib.load(path)
    labels = np.asarray(image.dataobj).copy()
    labels[tuple(np.argwhere(labels == 2)[:50].T)] = 99
    nib.save(nib.MGHImage(labels, image.affine), path)
    stale = out / "sub-01/dwi/sub-01_space-ACPC_desc-preproc_desc-fill_dwimap.json"
    stale.parent.mkdir(parents=True)
    stale.write_text('{"GeneratedBy": [{"Name": "connectome-wf"}]}')
    flags = *finished_run.flags, "--strict", "--no-report", "--export", "tck", "graphml"
    flags += "--preprocess", "bias"  # for the files that preprocessing adds
    return bids, out, command(bids, out, "participant", *flags, expect=65)


def test_a_finished_scan_repeats_its_warnings(command, doubted, tmp_path):
    bids, out, _ = doubted
    out = shutil.copytree(out, tmp_path / "out")
    config = min(out.glob("logs/*/config.toml"))
    for more, said in (((), "1 finished earlier"), (("--export", "mat"), "stored fascicles")):
        again = command(bids, out, "participant", "--config", config, *more, expect=65)
        assert said in again.stdout and again.stderr.count("check Labels:") == 1


def test_a_warning_is_seen_everywhere_without_a_report(command, doubted):
    bids, out, done = doubted
    assert "check Labels:" in done.stderr and "label 99 (Lesion" in done.stderr
    assert f"Anatomy: {bids}/derivatives/freesurfer/sub-01" in done.stdout
    assert list(out.glob("sub-01/dwi/*meas-area_relmat.dense.tsv"))
    checks = json.loads(next(out.glob("sub-01/dwi/*_quality.json")).read_text())["Checks"]
    assert [(c["Name"], c["Value"]) for c in checks if c["Status"] == "warn"] == [("Labels", 50)]
    assert "check Labels warned" in command(bids, out, "group", "--no-report").stdout
    assert "true\tcheck Labels warned" in (out / "group/group_quality.tsv").read_text()


def test_a_good_scan_gets_no_warning_but_the_notice(finished_run):
    assert [line for line in finished_run.stderr.splitlines() if "check " in line] == []


def test_names_have_one_desc_and_orientations_their_encoding(doubted):
    folder = doubted[1] / "sub-01/dwi"
    assert (folder / "sub-01_space-ACPC_desc-residual_dwimap.nii.gz").exists()
    assert all(path.name.count("desc-") == 1 for path in folder.iterdir())
    for parameter, kind in (("diffusivity", "tensor"), ("colorfa", "dec")):
        sidecar = next(folder.glob(f"*desc-preproc_model-tensor_param-{parameter}_dwimap.json"))
        encoding = json.loads(sidecar.read_text())["OrientationEncoding"]
        assert (encoding["Type"], encoding["Reference"], encoding["EncodingAxis"]) == (
            kind,
            "xyz",
            3,
        )


def test_the_official_validator_accepts_the_results(require, doubted, finished_run, tmp_path):
    require("bids-validator-deno")
    # Its own launcher would allow it the network.
    rights = "--allow-read", "--allow-env", "--allow-write", "--allow-run=git"
    validator = require("deno"), "run", *rights, files("bids_validator_deno") / "bids-validator.js"
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path)}
    for out in (finished_run.out_dir, doubted[1]):
        line = [*validator, out, "--format", "json"]
        done = subprocess.run(line, capture_output=True, text=True, env=environment)
        issues = json.loads(done.stdout)["issues"]["issues"]
        assert [issue for issue in issues if issue["severity"] == "error"] == []
        assert done.returncode == 0
