"""The HCP's and UK Biobank's folders, and the gradients' deviations."""

import nibabel as nib
import numpy as np
import pytest
from toy_scans import BVALS, LAS, TENSOR, WORLD, as_bvec, signal, write_freesurfer

from connectome_wf.cli.participant.folders import refuse_writing_to_inputs
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.bids.dataset import find_scans
from connectome_wf.io.formats.scans import read_scan
from connectome_wf.settings.inputs import InputSettings
from connectome_wf.workflows.dwi import init_dwi_wf

HCP, UKB = "T1w/Diffusion/data.nii.gz", "DTI/dMRI/dMRI/data_ud.nii.gz"


def save(path, data, affine=LAS):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(np.asarray(data, np.float32), affine), path)
    return path


def fsl_scan(path, data=None, affine=LAS):
    save(path, signal() if data is None else data, affine)
    np.savetxt(path.with_name("bvals"), [BVALS], "%g")
    np.savetxt(path.with_name("bvecs"), as_bvec(WORLD, affine))
    return path


def hcp_subject(folder, **options):
    for name in ("T1w_acpc_dc_restore_brain", "aparc+aseg", "aparc.a2009s+aseg"):
        save(folder / f"T1w/{name}.nii.gz", np.full((4, 4, 4), 2))
    (folder / "T1w" / folder.name / "stats").mkdir(parents=True)  # all that the usual package has
    return fsl_scan(folder / HCP, **options)


def ukb_visit(folder, dwi=UKB, freesurfer=True):
    save(folder / "T1/T1_unbiased_brain.nii.gz", np.ones((4, 4, 4)))
    if freesurfer:
        write_freesurfer(folder / "FreeSurfer")
    return fsl_scan(folder / dwi)


def test_hcp_subjects_get_their_own_labels_and_no_correction(tmp_path, caplog):
    for label in ("100307", "100408", "100610"):
        hcp_subject(tmp_path / label)
    whole = write_freesurfer(tmp_path / "100408/T1w/100408")
    (tmp_path / "100610/T1w/Diffusion").rename(tmp_path / "elsewhere")
    mask = save(tmp_path / "100307/T1w/Diffusion/nodif_brain_mask.nii.gz", np.ones((6, 7, 5)))
    first, second = find_scans(tmp_path, InputSettings())
    assert (first.source, first.folder.as_posix()) == ("sub-100307", "sub-100307/dwi")
    assert (first.mask, second.mask) == (mask, None)
    assert first.parcellations == {"aparc": tmp_path / "100307/T1w/aparc+aseg.nii.gz"}
    assert first.freesurfer.brain.name == "T1w_acpc_dc_restore_brain.nii.gz"
    assert second.freesurfer.folder == whole
    assert first.corrections.steps(InputSettings()) == []
    assert all(path.is_file() for path in first.sources)
    assert "100610" in caplog.text
    (alone,) = find_scans(tmp_path / "100307", InputSettings(atlases=("a2009s",)))
    assert alone.parcellations["a2009s"].name == "aparc.a2009s+aseg.nii.gz"
    with pytest.raises(UsageError, match="never written to"):
        refuse_writing_to_inputs(tmp_path / "100307/out", tmp_path, [first])


def test_uk_biobanks_visits_are_sessions_and_can_be_joined(tmp_path):
    ukb_visit(tmp_path / "1234567_3_0", "dMRI/dMRI/data_ud.nii.gz")
    rotated = ukb_visit(tmp_path / "1234567_2_0").with_name("data.eddy_rotated_bvecs")
    np.savetxt(rotated, as_bvec(WORLD, LAS))
    ukb_visit(tmp_path / "7654321")
    scans = find_scans(tmp_path, InputSettings())
    names = ["sub-1234567_ses-0200", "sub-1234567_ses-0300", "sub-7654321"]
    assert [scan.source for scan in scans] == names
    assert [scan.tables[1].name for scan in scans] == [rotated.name, "bvecs", "bvecs"]
    assert len(find_scans(tmp_path, InputSettings(session_labels=("0300",)))) == 1
    joined = find_scans(tmp_path, InputSettings(("1234567",), joint_sessions=True))
    assert [scan.visit for scan in joined] == [0, 1]
    assert {scan.freesurfer.folder for scan in joined} == {tmp_path / "1234567_2_0/FreeSurfer"}
    assert joined[1].own_t1w == tmp_path / "1234567_3_0/T1/T1_unbiased_brain.nii.gz"
    with pytest.raises(MissingInputError, match=r"UK Biobank.*sub-1\b.*sub-7654321"):
        find_scans(tmp_path, InputSettings(("1",)))


def test_the_network_labels_only_a_study_without_freesurfer(tmp_path, monkeypatch):
    monkeypatch.setattr("connectome_wf.io.bids.model_subjects.obtain", lambda *_: tmp_path / "w")
    root, chosen = tmp_path / "ukb", InputSettings(("1",))
    ukb_visit(root / "1_2_0", freesurfer=False)
    (scan,) = find_scans(root, chosen, tmp_path / "out")
    assert scan.freesurfer.t1w == root / "1_2_0/T1/T1_unbiased_brain.nii.gz"
    assert scan.freesurfer.folder.is_relative_to(tmp_path / "out")
    assert scan.freesurfer.t1w in scan.sources
    ukb_visit(root / "2_2_0")
    with pytest.raises(MissingInputError, match="no FreeSurfer output for sub-1_ses-0200"):
        find_scans(root, chosen, tmp_path / "out")


def test_a_control_is_told_from_a_mistyped_lesion_mask(tmp_path):
    for name in ("1_2_0", "2_2_0"):
        ukb_visit(tmp_path / "ukb" / name)
    settings = InputSettings(("1",), lesion_mask=tmp_path / "{subject}-{session}.nii")
    with pytest.raises(MissingInputError, match="none of the participants"):
        find_scans(tmp_path / "ukb", settings)
    save(tmp_path / "2-0200.nii", np.ones((4, 4, 4)))
    assert find_scans(tmp_path / "ukb", settings)[0].lesion is None


def test_every_subjects_problem_names_its_own_file(tmp_path):
    hcp_subject(tmp_path / "1").with_name("bvecs").unlink()
    save(hcp_subject(tmp_path / "2").with_name("grad_dev.nii.gz"), np.zeros((6, 7, 5, 6)))
    with pytest.raises(MissingInputError, match=r"(?s)1/T1w/Diffusion/bvecs.*2/\S+grad_dev"):
        find_scans(tmp_path, InputSettings())


def test_bvals_and_bvecs_are_found_beside_an_image(tmp_path):
    _, gradients = read_scan(fsl_scan(tmp_path / "data.nii.gz"))
    np.testing.assert_allclose(gradients.directions, WORLD, atol=1e-9)


def fitted_tensors(root):
    (scan,) = find_scans(root, InputSettings())
    node = init_dwi_wf(scan=scan).get_node("tensor").interface
    np.savetxt(root / "dwi.b", np.column_stack([WORLD, BVALS]))
    node.inputs.trait_set(dwi=scan.dwi, gradients=root / "dwi.b", mask=scan.mask)
    return nib.load(node.compute(root)["tensor"]).get_fdata()


@pytest.mark.parametrize("x_mm", [-2, 2])
def test_deviations_give_the_fit_with_each_voxels_own_table(tmp_path, x_mm):
    rng, shape = np.random.default_rng(0), (3, 4, 2)
    turn = nib.eulerangles.euler2mat(0.3, 0.2, -0.1)
    affine = nib.affines.from_matvec(turn @ np.diag([x_mm, 2, 2]))
    volumes, bvecs = rng.uniform(-0.1, 0.1, (*shape, 9)), as_bvec(WORLD, affine)
    to_world = np.linalg.lstsq(bvecs.T, WORLD, rcond=None)[0]
    data, expected = np.empty((*shape, len(BVALS))), np.empty((*shape, 6))
    for voxel in np.ndindex(shape):
        # FSL fills L column by column, and the gradient is (I + L) times the .bvec's.
        real = (np.eye(3) + volumes[voxel].reshape(3, 3, order="F")) @ bvecs
        x, y, z = (real.T @ to_world).T * np.sqrt(BVALS)
        design = np.c_[-x * x, -2 * x * y, -2 * x * z, -y * y, -2 * y * z, -z * z, x * 0 + 1]
        data[voxel] = 1000 * np.exp(design[:, :6] @ TENSOR[np.triu_indices(3)])
        data[voxel] += rng.normal(0, 5, len(BVALS))
        logs = np.log(data[voxel])
        weights = np.exp(design @ np.linalg.lstsq(design, logs, rcond=None)[0])
        solved = np.linalg.lstsq(design * weights[:, None], logs * weights, rcond=None)[0]
        expected[voxel] = solved[:6]
    dwi = hcp_subject(tmp_path / "1", data=data, affine=affine)
    save(dwi.with_name("nodif_brain_mask.nii.gz"), np.ones(shape), affine)
    assert np.abs(fitted_tensors(tmp_path) - expected).max() > 1e-4
    save(dwi.with_name("grad_dev.nii.gz"), volumes, affine)
    np.testing.assert_allclose(fitted_tensors(tmp_path), expected, atol=1e-8)
    save(dwi.with_name("grad_dev.nii.gz"), volumes + np.eye(3).ravel(), affine)
    with pytest.raises(BadDataError, match="without the identity"):
        fitted_tensors(tmp_path)
