"""What release 43b9ffb stored must still open.

``release-43b9ffb.tar.xz`` is the output folder that it wrote for the tiny phantom with
``--candidates 2000``. To stay small it lacks the HTML page, the log and the content of the report's
pictures, and of the working files it has only three pools and the selection's summary.
"""

import json

import numpy as np
import pytest
from studies import matrices

from connectome_wf.io import read_connectome, read_tractogram, read_volume
from connectome_wf.io.work.pool import open_candidates


def test_the_derivatives_open_whole(stored_43b9ffb):
    folder = stored_43b9ffb / "sub-01/dwi"
    connectome = read_connectome(folder / "sub-01_seg-aparc_nodeindices.tsv")
    assert set(connectome.matrices) == {"area", "count", "length", "fa", "md"}
    for measure, matrix in connectome.matrices.items():
        path = folder / f"sub-01_seg-aparc_meas-{measure}_relmat.dense.tsv"
        assert np.array_equal(matrix, np.loadtxt(path))
    fascicles = read_tractogram(next(folder.glob("*.trx")))
    assert len(fascicles) == np.triu(connectome.matrices["count"]).sum() == 544
    assert fascicles.data["area"].sum() == pytest.approx(np.triu(connectome.matrices["area"]).sum())
    images = list(folder.glob("*.nii.gz"))
    assert len(images) == 9
    assert all(read_volume(path).data.any() for path in images)


def test_the_pools_open(stored_43b9ffb):
    counts = json.loads((stored_43b9ffb / "work/summary.json").read_text())["candidates"]
    chunks = open_candidates(sorted(stored_43b9ffb.glob("work/*.pool")))
    sizes = {chunk.algorithm: len(chunk.load()) for chunk in chunks}
    assert sizes == {name: counts[name] for name in ("stt", "tend", "contrack")}


def test_the_group_level_gathers_them(stored_43b9ffb, finished_run, command):
    command(finished_run.bids_dir, stored_43b9ffb, "group")
    (stack,) = stored_43b9ffb.rglob("*meas-area_relmat.npy")
    area = np.loadtxt(stored_43b9ffb / "sub-01/dwi/sub-01_seg-aparc_meas-area_relmat.dense.tsv")
    assert np.allclose(np.load(stack)[0], area)


def test_a_rerun_over_the_results_gives_a_fresh_runs(stored_43b9ffb, finished_run, command):
    command(finished_run.bids_dir, stored_43b9ffb, "participant", *finished_run.flags)
    assert matrices(stored_43b9ffb) == matrices(finished_run.out_dir)
