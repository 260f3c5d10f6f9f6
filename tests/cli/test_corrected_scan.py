"""The preprocessed scan, as other programs read it."""

import json
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel
from toy_scans import write_scan

from benchmarks.phantoms.motion import rescanned
from connectome_wf.io import find_scans, read_world_gradients, write_phantom
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.stale import withdraw_outdated
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.settings import InputSettings, OutputSettings, Settings
from connectome_wf.workflows import init_scan_wf


@pytest.fixture(scope="module")
def folder(tmp_path_factory, command):
    """The results of a head that moves, on right-handed axes, where FSL negates x."""
    root, still = tmp_path_factory.mktemp("moving"), make_phantom(PRESETS["tiny"])
    phantom, _ = rescanned(still, snr=60, shift_mm=0.5, turn_degrees=3, shear=0)
    bids, table = write_phantom(root, phantom), phantom.gradients
    image = nib.as_closest_canonical(nib.Nifti1Image(phantom.dwi.data, phantom.dwi.affine))
    data = image.get_fdata(dtype=np.float32)
    write_scan(bids / "sub-01/dwi/sub-01", data, image.affine, table.bvals, table.directions)
    flags = "--preprocess", "motion", "--selection", "none", "--candidates", 200, "--no-report"
    command(bids, root / "out", "participant", *flags, "-w", root / "out/work")
    return root / "out/sub-01/dwi"


def read(folder, name):
    return nib.load(folder / f"sub-01_{name}.nii.gz").get_fdata()


def assert_our_fa(folder, fa):
    ours = read(folder, "model-tensor_param-fa_dwimap")
    tissue = (read(folder, "desc-brain_mask") > 0) & (read(folder, "desc-preproc_dwi").min(3) > 50)
    assert tissue.sum() > 2000
    print("FA", np.quantile(np.abs(fa - ours)[tissue], [0.5, 0.99]), tissue.sum())
    assert np.quantile(np.abs(fa - ours)[tissue], 0.99) < 0.01


def test_dipy_gets_our_fa(folder):
    bvals, bvecs = (np.loadtxt(folder / f"sub-01_desc-preproc_dwi.{x}") for x in ("bval", "bvec"))
    model = TensorModel(gradient_table(bvals, bvecs=bvecs.T))
    fit = model.fit(read(folder, "desc-preproc_dwi"), mask=read(folder, "desc-brain_mask") > 0)
    assert_our_fa(folder, fit.fa)


def test_mrtrix_gets_our_fa_and_our_rotated_gradients(folder, require, tmp_path):
    def run(program, *arguments):
        subprocess.run([require(program), *arguments, "-quiet"], check=True, cwd=tmp_path)

    stem = folder / "sub-01_desc-preproc_dwi"
    scan = f"{stem}.nii.gz", "-fslgrad", f"{stem}.bvec", f"{stem}.bval"
    run("dwi2tensor", *scan, "tensor.nii")
    run("tensor2metric", "tensor.nii", "-fa", "fa.nii")
    assert_our_fa(folder, nib.load(tmp_path / "fa.nii").get_fdata())
    run("mrinfo", *scan, "-export_grad_mrtrix", "world.b")
    rotated, given = (next(folder.parents[1].rglob(f"{n}/dwi.b")) for n in ("preprocess", "load"))
    found = np.loadtxt(tmp_path / "world.b")[:, :3]
    np.testing.assert_allclose(found, read_world_gradients(rotated).directions, atol=1e-5)
    assert np.abs(found - read_world_gradients(given).directions).max() > 0.03


def test_the_scan_is_whole_and_described(folder):
    outside = read(folder, "desc-preproc_dwi")[read(folder, "desc-brain_mask") == 0]
    assert np.mean(outside > 0) > 0.9
    sidecar = json.loads((folder / "sub-01_desc-preproc_dwi.json").read_text())
    assert sidecar["Preprocessing"] == ["motion"]


@pytest.mark.parametrize(
    ("step", "wanted", "written"),
    [("motion", True, True), ("motion", False, False), ("all", True, False)],
)
def test_it_is_written_if_wanted_and_a_step_ran(folder, tmp_path, step, wanted, written):
    bids, inputs = folder.parents[2] / "bids", InputSettings(preprocess=(step,))
    settings = Settings(inputs=inputs, outputs=OutputSettings(corrected_scan=wanted))
    (scan,) = find_scans(bids, inputs)  # a derivative, on which "all" runs no step
    workflow = init_scan_wf(scan=scan, bids_dir=bids, out_dir=tmp_path, settings=settings)
    node = workflow.get_node("sub-01.dwi_wf.preprocess")
    assert bool(node and node.inputs.whole) == written


def test_an_earlier_runs_scan_is_withdrawn_and_a_users_is_not(folder, tmp_path):
    writer = ResultWriter(tmp_path, "sub-01", {})
    for path in (*folder.glob("*desc-preproc_dwi.*"), *folder.glob("*desc-brain_mask.*")):
        shutil.copy(path, tmp_path)
    assert len(list(tmp_path.iterdir())) == 6
    withdraw_outdated(writer, True, [], [])
    assert not list(tmp_path.iterdir())
    write_scan(tmp_path / "sub-01_desc-preproc")
    withdraw_outdated(writer, True, [], [])
    assert len(list(tmp_path.iterdir())) == 3
