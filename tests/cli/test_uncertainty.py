"""One run with resamples, maps in both frames, and exports, beside the suite's ordinary run."""

import json

import numpy as np
import pytest
from nipype.utils.filemanip import loadpkl
from scipy.io import loadmat

from connectome_wf.core.volume import Volume
from connectome_wf.io import read_connectome, read_volume, write_volume
from connectome_wf.io.formats.tables import read_table
from connectome_wf.io.formats.transforms import read_itk_transform

SOURCE = "sub-01/dwi/sub-01_"


@pytest.fixture(scope="module")
def run(finished_run, command, tmp_path_factory):
    folder, first = tmp_path_factory.mktemp("uncertainty"), finished_run.out_dir
    # The same function of place, once on the DWI's grid and once in the moved head's T1w.
    to_dwi = read_itk_transform(first / f"{SOURCE}from-T1w_to-dwi_mode-image_xfm.txt")
    for name, image, transform in [
        ("dwi", first / f"{SOURCE}model-tensor_param-fa_dwimap.nii.gz", np.eye(4)),
        ("t1", next(finished_run.bids_dir.rglob("brain.mgz")), to_dwi),
    ]:
        grid = read_volume(image)
        row = [1, 2, 3, 0] @ transform @ grid.affine
        values = np.tensordot(row[:3], np.indices(grid.shape), 1) + row[3]
        write_volume(folder / f"01-{name}.nii", Volume(values.astype(np.float32), grid.affine))
    done = command(
        *(finished_run.bids_dir, folder / "out", "participant", *finished_run.flags),
        *("--resamples", 2, "--export", "mat", "-w", folder / "out/work"),
        *("--edge-map", "inDwi", folder / "{subject}-dwi.nii"),
        *("--edge-map", "inT1", folder / "{subject}-t1.nii"),
    )
    return folder / "out", " ".join((done.stdout + done.stderr).split())


def connectome_in(out_dir):
    return read_connectome(out_dir / f"{SOURCE}seg-aparc_nodeindices.tsv")


def test_the_ordinary_results_do_not_change(run, finished_run):
    for ordinary in (finished_run.out_dir / "sub-01/dwi").glob("*"):
        if ordinary.name.endswith(("relmat.dense.tsv", ".trx", ".nii.gz")):
            assert ordinary.read_bytes() == (run[0] / "sub-01/dwi" / ordinary.name).read_bytes()


def test_spread_and_presence_are_those_of_the_resamples(run):
    tables = sorted(run[0].glob("work/**/resample_*/connectomes/*nodeindices.tsv"))
    first, second = (read_connectome(table).matrices["area"] for table in tables)
    found = connectome_in(run[0]).uncertainty
    assert found["sd"].any()
    np.testing.assert_allclose(found["sd"], np.abs(first - second) / np.sqrt(2), atol=1e-5)
    np.testing.assert_array_equal(found["presence"], np.mean([first > 0, second > 0], axis=0))
    sidecar = run[0] / f"{SOURCE}seg-aparc_meas-area_stat-sd_relmat.json"
    assert json.loads(sidecar.read_text())["NumberOfResamples"] == 2
    exported = loadmat(run[0] / f"{SOURCE}relmat.mat")
    np.testing.assert_allclose(np.triu(exported["aparc_area_sd"], 1), np.triu(found["sd"], 1))


def test_each_resample_is_selected_on_its_own_signal(run):
    nodes = sorted(run[0].glob("work/**/resample_*/projectome_wf/select/_inputs.pklz"))
    first, second = map(loadpkl, nodes)
    assert "resample_1" in str(first["dwi"]) and "resample_2" in str(second["dwi"])
    assert len({0, first["random_seed"], second["random_seed"]}) == 3


def test_a_map_gives_the_same_edges_from_either_frame(run):
    assert "inDwi is taken in the DWI's frame" in run[1]
    assert "inT1 is taken in the T1w's frame" in run[1]
    matrices = connectome_in(run[0]).matrices
    assert np.ptp(matrices["inDwi"]) > 20
    np.testing.assert_allclose(matrices["inT1"], matrices["inDwi"], atol=0.2)


def test_the_group_level_gathers_maps_and_tracts(run, finished_run, command):
    command(finished_run.bids_dir, run[0], "group", "--no-report")
    stack = np.load(run[0] / "group/group_seg-aparc_meas-inT1_relmat.npy")
    np.testing.assert_array_equal(stack[0], connectome_in(run[0]).matrices["inT1"])
    own = read_table(run[0] / f"{SOURCE}tracts.tsv")
    identity = {"scan": "sub-01", "participant_id": "sub-01", "session_id": "n/a"}
    assert len(own) == 28 and "inT1" in own[0]
    assert read_table(run[0] / "group/group_tracts.tsv") == [identity | row for row in own]
