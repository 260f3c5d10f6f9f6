"""The phantom of the shared run, in folders that are not BIDS."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from connectome_wf.cli.main import main
from connectome_wf.io.results.connectomes import read_connectome

_FILES = {
    "dwi": "sub-01/dwi/sub-01_dwi.nii.gz",
    "bvals": "sub-01/dwi/sub-01_dwi.bval",
    "bvecs": "sub-01/dwi/sub-01_dwi.bvec",
    "brain": "derivatives/freesurfer/sub-01/mri/brain.mgz",
    "labels": "derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz",
}


def lay_out(run, folder, dwi, brain, labels):
    """Copy the run's inputs to these paths, with FSL's tables beside the scan."""
    paths = {"dwi": folder / dwi, "brain": folder / brain, "labels": folder / labels}
    paths |= {name: paths["dwi"].with_name(name) for name in ("bvals", "bvecs")}
    for name, path in paths.items():
        source = run.bids_dir / _FILES[name]
        path.parent.mkdir(parents=True, exist_ok=True)
        if source.suffix == ".mgz" != path.suffix:
            nib.save(nib.load(source), path)
        else:
            shutil.copyfile(source, path)
    return paths


def areas(out_dir):
    (table,) = out_dir.glob("sub-*/**/*_seg-aparc_nodeindices.tsv")
    return read_connectome(table).matrices["area"]


def sources(out_dir):
    (sidecar,) = out_dir.glob("sub-*/**/*_seg-aparc_nodeindices.json")
    return json.loads(sidecar.read_text())["Sources"]


@pytest.mark.parametrize(
    ("folder", "dwi", "brain", "labels"),
    [
        (
            "100307",
            "T1w/Diffusion/data.nii.gz",
            "T1w/T1w_acpc_dc_restore_brain.nii.gz",
            "T1w/aparc+aseg.nii.gz",
        ),
        (
            "1234567_2_0",
            "DTI/dMRI/dMRI/data_ud.nii.gz",
            "FreeSurfer/mri/brain.mgz",
            "FreeSurfer/mri/aparc+aseg.mgz",
        ),
    ],
)
def test_a_study_gives_the_results_of_bids(
    finished_run, command, tmp_path, folder, dwi, brain, labels
):
    root, out = tmp_path / "study", tmp_path / "out"
    lay_out(finished_run, root / folder, dwi, brain, labels)
    before = sorted(root.rglob("*"))
    command(root, out, "participant", *finished_run.flags, "--no-report")
    np.testing.assert_array_equal(areas(out), areas(finished_run.out_dir))
    assert {f"bids:raw:{folder}/{name}" for name in (dwi, brain, labels)} <= set(sources(out))
    assert sorted(root.rglob("*")) == before
    assert "no longer in" not in command(root, out, "group", "--no-report").stderr


def test_plain_files_give_the_results_of_bids_and_keep_anothers(finished_run, command, tmp_path):
    files, out = lay_out(finished_run, tmp_path, "a.nii.gz", "t1.nii", "aseg.nii"), tmp_path / "out"
    flags = "--t1w", files["brain"], "--parcellation", files["labels"], "--preprocess", "none"
    command("run", files["dwi"], out, *flags, *finished_run.flags)
    np.testing.assert_array_equal(areas(out), areas(finished_run.out_dir))
    assert set(sources(out)) == {path.resolve().as_uri() for path in files.values()}
    assert list(out.rglob("sub-01*.html"))
    other = shutil.copy(files["dwi"], tmp_path / "b.nii.gz")
    assert main(list(map(str, ["run", other, out, *flags]))) == 2
    (of_bids := tmp_path / "of-bids").mkdir()
    shutil.copy(finished_run.out_dir / "dataset_description.json", of_bids)
    assert main(list(map(str, ["run", other, of_bids, *flags]))) == 2


def test_an_aparc_aseg_alone_is_registered(finished_run, command, tmp_path):
    files, out = lay_out(finished_run, tmp_path, "a.nii.gz", "t1.nii", "aseg.nii"), tmp_path / "out"
    flags = "--parcellation", files["labels"], "--preprocess", "none", *finished_run.flags
    command("run", files["dwi"], out, *flags)
    assert np.corrcoef(areas(out).ravel(), areas(finished_run.out_dir).ravel())[0, 1] > 0.98
