"""What each release stored must still open. Its own test file says how that was made."""

import numpy as np
import pytest

from connectome_wf.io import read_connectome, read_tractogram, read_volume


@pytest.mark.parametrize(
    ("release", "count"), [("stored", 402), ("stored_43b9ffb", 544), ("stored_1f5178e", 673)]
)
def test_the_derivatives_open_whole(release, count, request):
    folder = request.getfixturevalue(release) / "sub-01/dwi"
    connectome = read_connectome(folder / "sub-01_seg-aparc_nodeindices.tsv")
    assert set(connectome.matrices) == {"area", "count", "length", "fa", "md"}
    for measure, matrix in connectome.matrices.items():
        path = folder / f"sub-01_seg-aparc_meas-{measure}_relmat.dense.tsv"
        assert np.array_equal(matrix, np.loadtxt(path))
    fascicles = read_tractogram(next(folder.glob("*.trx")))
    assert len(fascicles) == np.triu(connectome.matrices["count"]).sum() == count
    assert {"area", "algorithm", "tract"} <= set(fascicles.data)
    assert fascicles.data["area"].sum() == pytest.approx(np.triu(connectome.matrices["area"]).sum())
    assert [read_volume(path).data.any() for path in folder.glob("*.nii.gz")] == [True] * 9


@pytest.mark.parametrize("release", ["stored", "stored_43b9ffb"])
def test_the_group_level_gathers_them(release, finished_run, command, request):
    command(finished_run.bids_dir, out := request.getfixturevalue(release), "group")
    (stack,) = out.rglob("*meas-area_relmat.npy")
    area = np.loadtxt(out / "sub-01/dwi/sub-01_seg-aparc_meas-area_relmat.dense.tsv")
    assert np.allclose(np.load(stack)[0], area)
