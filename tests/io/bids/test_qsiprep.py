"""QSIPrep's output as the input dataset."""

import numpy as np
import pytest
from qsiprep_layout import TO_ACPC, add_qsiprep_scan, describe_as_qsiprep
from toy_scans import BVALS, LAS, WORLD, add_scan, signal, write_freesurfer

from connectome_wf.errors import MissingInputError
from connectome_wf.io.bids.dataset import find_scans
from connectome_wf.io.formats.dwi import check_dwi
from connectome_wf.settings.inputs import InputSettings


@pytest.fixture
def root(tmp_path):
    write_freesurfer(tmp_path / "derivatives/freesurfer/sub-01")
    return tmp_path / "derivatives/qsiprep"


@pytest.mark.parametrize(
    ("source", "space", "key"),
    [("sub-01", "T1w", "PipelineDescription"), ("sub-01_ses-a", "ACPC", "GeneratedBy")],
)
def test_both_namings_give_the_true_directions_and_the_mask(root, caplog, source, space, key):
    describe_as_qsiprep(root, key)
    add_qsiprep_scan(root, source, space, signal(), LAS, BVALS, WORLD)
    (scan,) = find_scans(root, InputSettings())
    assert scan.source == f"{source}_space-{space}_desc-preproc"
    assert scan.mask.name == f"{source}_space-{space}_desc-brain_mask.nii.gz"
    directions = check_dwi(scan.dwi, scan.tables, scan.mask).gradients.directions
    np.testing.assert_allclose(directions, WORLD @ TO_ACPC[:3, :3].T, atol=1e-6)
    assert not caplog.text


def test_its_bvec_is_never_trusted(root):
    describe_as_qsiprep(root)
    add_qsiprep_scan(root, "sub-01", "ACPC", signal(), LAS, BVALS, WORLD)
    next(root.rglob("*_dwi.b")).unlink()
    with pytest.raises(MissingInputError, match=r"_dwi\.b does not exist"):
        find_scans(root, InputSettings())


@pytest.mark.parametrize(
    ("source", "given", "steps"),
    [
        ("sub-01", {}, ["denoise", "motion", "distortion"]),
        ("sub-01", {"preprocess": ("none",)}, []),
        ("sub-01_desc-preproc", {}, []),
    ],
)
def test_by_default_only_a_raw_scan_is_corrected(tmp_path, source, given, steps):
    add_scan(tmp_path, source)
    (scan,) = find_scans(tmp_path, settings := InputSettings(**given))
    assert scan.corrections.steps(settings) == steps
