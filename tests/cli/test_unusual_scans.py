"""Scans that are odd but usable give the clean scan's connectome, and say what was done."""

import json

import nibabel as nib
import numpy as np
import pytest
from studies import copy_study

from connectome_wf.io import read_connectome

TENTH = np.diag([0.1, 0.1, 0.1, 1])


def mishandled(data, affine, bvals, bvecs):
    """Two runs joined with different gains, baselines of b=130, and a turned header."""
    order = [0, *range(2, 12), 1, *range(12, 22)]
    joined = data[..., order] * np.where(np.arange(22) < 11, 1, 1.3)
    turned = affine[[0, 2, 1, 3]] * [[1], [-1], [1], [1]]
    return joined, turned, np.maximum(bvals[order], 130), bvecs[:, order]


def spread(data, affine, bvals, bvecs):
    """A b-value for each volume."""
    b0 = np.maximum(data[..., :2].mean(axis=-1, keepdims=True), 1)
    own = np.r_[0, 0, np.random.default_rng(0).permutation(np.linspace(400, 1600, 20))]
    return np.where(bvals, b0 * np.clip(data / b0, 0, 1) ** (own / 1000), data), affine, own, bvecs


def small(data, affine, bvals, bvecs):
    return data, TENTH @ affine, bvals, bvecs


@pytest.fixture(scope="module")
def out_dir(command, finished_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unusual")
    changes = {change.__name__: change for change in (mishandled, spread, small)}
    bids = copy_study(finished_run.bids_dir, folder / "bids", changes)
    for name, change in changes.items():
        stem = bids / f"sub-{name}/dwi/sub-{name}_dwi"
        image, tables = nib.load(f"{stem}.nii.gz"), (f"{stem}.bval", f"{stem}.bvec")
        data, affine, *changed = change(image.get_fdata(), image.affine, *map(np.loadtxt, tables))
        nib.save(nib.Nifti1Image(data.astype(np.float32), affine), f"{stem}.nii.gz")
        for path, table in zip(tables, changed, strict=True):
            np.savetxt(path, np.atleast_2d(table), "%.6f")
    for path in bids.glob("derivatives/freesurfer/sub-small/mri/*.mgz"):
        image = nib.load(path)
        nib.save(nib.MGHImage(np.asarray(image.dataobj), TENTH @ image.affine), path)
    flags = *finished_run.flags, "--no-report", "--b0-threshold", 130
    command(bids, folder / "out", "participant", *flags)
    return folder / "out"


def areas(out_dir, subject):
    table = out_dir / f"sub-{subject}/dwi/sub-{subject}_seg-aparc_nodeindices.tsv"
    return read_connectome(table).matrices["area"].ravel()


@pytest.mark.parametrize(
    ("subject", "area_scale", "tolerance", "warnings", "note"),
    [
        ("mishandled", 1, 0.05, {"Orientation"}, "was evened out"),
        ("spread", 1, 0.15, set(), "form no shells"),
        ("small", 0.01, 0.05, set(), "scaled by 0.1"),
    ],
)
def test_it_matches_the_clean_scan(
    finished_run, out_dir, subject, area_scale, tolerance, warnings, note
):
    clean, found = areas(finished_run.out_dir, "01"), areas(out_dir, subject) / area_scale
    assert found.sum() == pytest.approx(clean.sum(), rel=tolerance)
    assert np.corrcoef(clean, found)[0, 1] > 0.97
    quality = out_dir / f"sub-{subject}/dwi/sub-{subject}_quality.json"
    checks = json.loads(quality.read_text())["Checks"]
    assert {check["Name"] for check in checks if check["Status"] == "warn"} == warnings
    assert any(note in check["Text"] for check in checks)
