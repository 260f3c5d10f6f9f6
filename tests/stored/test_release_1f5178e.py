"""What release 1f5178e stored must still open.

``release-1f5178e.tar.xz`` is the output folder that it wrote for the tiny phantom with
``--candidates 2000``, and then at the group level. To stay small it lacks the working files, the
HTML pages, the log and the content of the report's pictures.
"""

import numpy as np
import pytest

from connectome_wf.io import read_connectome, read_tractogram, read_volume
from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.results.profiles import read_profiles
from connectome_wf.report.subject import write_subject_page


def test_the_derivatives_open_whole(stored_1f5178e):
    folder = stored_1f5178e / "sub-01/dwi"
    connectome = read_connectome(folder / "sub-01_seg-aparc_nodeindices.tsv")
    assert set(connectome.matrices) == {"area", "count", "length", "fa", "md"}
    for measure, matrix in connectome.matrices.items():
        path = folder / f"sub-01_seg-aparc_meas-{measure}_relmat.dense.tsv"
        assert np.array_equal(matrix, np.loadtxt(path))
    fascicles = read_tractogram(next(folder.glob("*.trx")))
    assert len(fascicles) == np.triu(connectome.matrices["count"]).sum() == 673
    assert fascicles.data["area"].sum() == pytest.approx(np.triu(connectome.matrices["area"]).sum())
    assert [read_volume(path).data.any() for path in folder.glob("*.nii.gz")] == [True] * 9
    assert read_profiles(folder / "sub-01_profiles.tsv")
    checks = read_quality(folder / "sub-01_quality.json").checks
    assert len(checks) > 15 and not any(check.warned for check in checks)
    assert "All checks pass" in write_subject_page(stored_1f5178e, "01").read_text("utf-8")


def test_the_group_level_gathers_them_as_that_release_did(stored_1f5178e, finished_run, command):
    stack = stored_1f5178e / "group/group_seg-aparc_meas-area_relmat.npy"
    then = np.load(stack)
    stack.unlink()
    command(finished_run.bids_dir, stored_1f5178e, "group", "--no-report")
    np.testing.assert_array_equal(np.load(stack), then)
