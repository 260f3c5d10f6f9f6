"""Scans as QSIPrep leaves them, named as in the lists of outputs in its own tests."""

import json

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import affine_transform
from scipy.spatial.transform import Rotation

# From the scanner's frame to AC-PC alignment: mostly a nod, and a new origin.
TO_ACPC = from_matvec(Rotation.from_euler("xyz", [18, -4, 6], True).as_matrix(), [4, -35, 22])

_LPS = np.array([-1, -1, 1])
_BYSTANDERS = {
    "T1w": ["confounds.tsv", "desc-ImageQC_dwi.csv", "desc-SliceQC_dwi.json", "dwiqc.json",
            "space-T1w_dwiref.nii.gz", "space-T1w_desc-eddy_cnr.nii.gz"],
    "ACPC": ["desc-confounds_timeseries.tsv", "space-ACPC_dwiref.nii.gz",
             "space-ACPC_desc-preproc_dwi.b_table.txt", "space-ACPC_desc-slice_qc.json",
             "space-ACPC_model-eddy_stat-cnr_dwimap.nii.gz"],
}  # fmt: skip


def describe_as_qsiprep(root, key="GeneratedBy"):
    maker = {"Name": "qsiprep"}
    content = {"Name": "QSIPrep output", key: [maker] if key == "GeneratedBy" else maker}
    root.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps(content))


def add_qsiprep_scan(root, source, space, data, affine, bvals, world, move=TO_ACPC):
    """Move a scan onto an upright LPS+ grid, and write it with its tables and mask."""
    corners = np.argwhere(np.ones((2, 2, 2))) * (np.array(data.shape[:3]) - 1)
    reach = apply_affine(move @ affine, corners) * _LPS
    voxel_mm = nib.affines.voxel_sizes(affine).min()
    grid = from_matvec(np.diag(_LPS * voxel_mm), reach.min(axis=0) * _LPS)
    shape = np.rint(np.ptp(reach, axis=0) / voxel_mm).astype(int) + 1
    back = np.linalg.inv(move @ affine) @ grid
    volumes = np.moveaxis(data.astype(np.float32), 3, 0)
    moved = np.stack([affine_transform(v, back, output_shape=shape, order=1) for v in volumes], 3)
    world = world @ move[:3, :3].T

    folder = root.joinpath(*(p for p in source.split("_") if p[:4] in ("sub-", "ses-")), "dwi")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _BYSTANDERS[space]:
        (folder / f"{source}_{name}").write_text("not to be read")
    stem = f"{folder / source}_space-{space}_desc-"
    mask = moved[..., 0] > 0.3 * moved[..., 0].mean()
    for name, values in [("preproc_dwi", moved), ("brain_mask", mask.astype(np.uint8))]:
        image = nib.Nifti1Image(values, None)
        image.set_qform(grid, "scanner")  # ITK's older releases set no sform
        nib.save(image, f"{stem}{name}.nii.gz")
    np.savetxt(f"{stem}preproc_dwi.bval", [bvals], "%g")
    np.savetxt(f"{stem}preproc_dwi.bvec", (world * _LPS).T, "%.8f")  # without FSL's negation
    np.savetxt(f"{stem}preproc_dwi.b", np.c_[world, bvals], "%.8f", header="command_history: x")
    return folder / f"{source}_space-{space}_desc-preproc_dwi.nii.gz"
