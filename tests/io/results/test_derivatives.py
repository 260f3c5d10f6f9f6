import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import connectome_wf
from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.results.connectomes import read_connectome, write_connectome
from connectome_wf.io.results.derivatives import GENERATED_BY, ResultWriter, prepare_output_dataset
from connectome_wf.io.results.stale import own_results, withdraw_outdated

NAMES = ('tab\there "é"', "=1+1", "'=quoted")


def connectome(*measures):
    nodes = NodeTable(np.array([3, 1, 2]), NAMES, ("L", "R", "n/a"))
    centroids = np.array([[-1.5, 2, 3], [4, 5, 6], [np.nan] * 3])
    matrices = {measure: np.full((3, 3), 7.123456e-4) for measure in measures}
    return Connectome(nodes, np.array([1.0, 2, 0]), centroids, matrices)


def test_a_connectome_comes_back_with_awkward_names_intact(tmp_path):
    written = connectome("count", "md")
    table, *_ = write_connectome(ResultWriter(tmp_path, "sub-1", {}), "x", written, "labels.nii")
    read = read_connectome(table)
    assert read.nodes.names == NAMES
    assert "\t=" not in table.read_text()
    np.testing.assert_array_equal(read.centroids, written.centroids)
    np.testing.assert_array_equal(read.matrices["md"], written.matrices["md"])


def test_a_matrix_of_an_earlier_run_goes_but_a_users_file_stays(tmp_path):
    writer = ResultWriter(tmp_path, "sub-1", {})
    theirs = tmp_path / "sub-1_seg-x_meas-fa_relmat.dense.tsv"
    theirs.write_text("mine")
    write_connectome(writer, "x", connectome("count", "area"), "labels.nii")
    write_connectome(writer, "x", connectome("count"), "labels.nii")
    assert not list(tmp_path.glob("*area*"))
    assert theirs.read_text() == "mine"


def test_a_damaged_matrix_is_named(tmp_path):
    table, matrix = write_connectome(ResultWriter(tmp_path, "", {}), "x", connectome("count"), "")
    matrix.write_text("1\t2\n")
    with pytest.raises(BadDataError, match=matrix.name):
        read_connectome(table)


def test_additions_to_the_description_survive_a_rerun(tmp_path):
    prepare_output_dataset(tmp_path, tmp_path / "raw")
    description, ignore = tmp_path / "dataset_description.json", tmp_path / ".bidsignore"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"License": "CC0"}))
    ignored = ignore.read_text() + "notes/\n"
    ignore.write_text(ignored)
    prepare_output_dataset(tmp_path, tmp_path / "raw")
    assert json.loads(description.read_text())["License"] == "CC0"
    assert ignore.read_text() == ignored


def test_another_dataset_is_not_overwritten(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "raw"}')
    with pytest.raises(UsageError, match="another dataset"):
        prepare_output_dataset(tmp_path, tmp_path / "raw")
    assert (tmp_path / "dataset_description.json").read_text() == '{"Name": "raw"}'


def test_the_codes_fingerprint_follows_the_source_and_not_its_place(tmp_path):
    def fingerprint_of_the_copy():
        script = (
            "from connectome_wf.io.results.derivatives import GENERATED_BY as made\n"
            "print(made[0]['CodeFingerprint'], end='')"
        )
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    copy = tmp_path / "connectome_wf"
    shutil.copytree(connectome_wf.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    assert fingerprint_of_the_copy() == GENERATED_BY[0]["CodeFingerprint"]
    (copy / "errors.py").write_text((copy / "errors.py").read_text() + "# changed\n")
    assert fingerprint_of_the_copy() != GENERATED_BY[0]["CodeFingerprint"]


def test_a_change_goes_with_the_earlier_scans_selection(tmp_path):
    first, second, third = (
        ResultWriter(tmp_path / f"sub-01/ses-{n}/dwi", f"sub-01_ses-{n}", {}) for n in "123"
    )
    name = "seg-aparc_meas-area_stat-change_relmat.dense.tsv"
    for earlier, later in [(first, second), (second, third)]:
        later.describe(name, {"EarlierScan": earlier.source}).touch()
    for same in (True, False):
        withdraw_outdated(first, same, [], ["aparc"])
        assert second.path(name).exists() == same and third.path(name).exists()


def test_the_table_of_outputs_knows_every_file_of_a_run(finished_run):
    folder = finished_run.out_dir / "sub-01/dwi"
    listed = own_results(ResultWriter(folder, "sub-01", {}))
    assert {path for _, paths in listed for path in paths} == set(folder.iterdir())
    assert not list(own_results(ResultWriter(folder, "sub-01_run-2", {})))


def test_an_export_goes_with_the_matrix_that_it_holds(tmp_path):
    writer, first = ResultWriter(tmp_path, "sub-1", {}), connectome("count")
    write_connectome(writer, "x", first, "labels.nii")
    with writer.writing("graphml", seg="x") as export:
        export.touch()
    write_connectome(writer, "x", first, "labels.nii")
    assert export.exists()
    first.matrices["count"][0, 0] = 1
    write_connectome(writer, "x", first, "labels.nii")
    assert not export.exists()
