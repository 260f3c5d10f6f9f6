"""Which scans and columns a study has, from Python and from the command alike."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from made_up_results import make_study

from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.results.marks import mark_refused
from connectome_wf.settings import GroupSettings, Settings
from connectome_wf.study import load_study, run_test, save_study


def load(made, **group):
    settings = Settings(group=GroupSettings(permutations=200, **group))
    return load_study(made.bids, made.out, settings)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_notebook_gets_what_the_command_writes(made):
    with load(made, exclude=("sub-02",)) as study:
        found = run_test(study, "group", "group + age", measures=["fa"])
        assert not (made.out / "group").exists()
        np.testing.assert_array_equal(study.stack(), np.delete(made.area, 1, axis=0))
        np.testing.assert_array_equal(study.stack("toy", "fa")[0], made.fa[0])
        assert study.nodes().names == made.nodes.names
        assert pd.DataFrame(study.table()).age[:2].tolist() == [20.5, 34.5]
        assert found.tables["tracts.tsv"]["tract"][0] == "ARC_L"
        assert save_study(study, [found]) == [made.out / "group/test-group"]
    ours = files(made.out)
    shutil.rmtree(made.out / "group")
    made.run("--model", "group + age", "--test", "group", "--measures", "fa", "--exclude", "02")
    assert files(made.out) == ours


def test_a_refused_scan_is_left_out_and_an_accepted_one_is_recorded(made, capsys):
    mark_refused(made.out, "sub-03", "check Registration: it is another head.")
    made.edit("sub-05", "quality.json", AcceptedChecks=["Gain"])
    made.run("--test", "group")
    assert "sub-03 is left out, since its last run was refused" in capsys.readouterr().err
    group = made.out / "group"
    quality = pd.read_csv(group / "group_quality.tsv", sep="\t").set_index("scan")
    assert "another head" in quality.excluded["sub-03"] and quality.accepted["sub-05"] == "Gain"
    stack = np.load(group / "group_seg-toy_meas-area_relmat.npy")
    np.testing.assert_array_equal(stack, np.delete(made.area, 2, axis=0))
    for name in ("group_seg-toy_edges", "test-group/test", "test-group/tracts"):
        about = json.loads((group / f"{name}.json").read_text())
        assert (about["AcceptedChecks"], about["AcceptedByScan"]) == (
            ["Gain"],
            {"sub-05": ["Gain"]},
        )
    page = (made.out / "group.html").read_text()
    assert "another head" in page and "Gain was overridden" in page


def test_runs_that_were_merged_later_count_once(made):
    folder = made.out / "sub-01/dwi"
    runs = [f"sub-01_run-{run}" for run in (1, 2)]
    for path in list(folder.iterdir()):
        for run in runs:
            shutil.copy(path, folder / path.name.replace("sub-01", run))
    made.edit("sub-01", "quality.json", Runs=[{"Source": run} for run in runs])
    with load(made) as study:
        assert len(study.stack()) == 16 and "Only the merged count" in study.notes[0]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("sub-01, sub-02;sub-03\n", [1, 2, 3]),
        ("01 02 03", [1, 2, 3]),
        ("sub-01 and sub-02 moved\nsub-04 is a copy of sub-05\n", [1, 2, 4]),
        ("participant_id,motion\n01,3\n02,4\n", [1, 2]),
        ("01,3\n02,4\n", None),
    ],
)
def test_a_file_of_exclusions_is_read_as_it_is_meant(made, tmp_path, text, numbers):
    (path := tmp_path / "bad.txt").write_text(text)
    if numbers is None:
        with pytest.raises(BadDataError, match="row 1: 01 3 may be several participants"):
            load(made, exclude=(str(path),))
        return
    with load(made, exclude=(str(path),)) as study:
        assert list(study.excluded) == [f"sub-0{number}" for number in numbers]


def test_a_test_of_one_session_leaves_the_whole_studys_files(tmp_path):
    made = make_study(tmp_path, people=10, sessions=("post", "pre"))
    made.run("--test", "session_id", "--no-report")
    whole = files(made.out / "group")
    edges = pd.read_csv(made.out / "group/test-session_id/tracts.tsv", sep="\t")
    assert set(edges.contrast) == {"ses-post - ses-pre"}
    made.run("--test", "group", "--session-label", "pre")
    assert whole.items() < files(made.out / "group").items()
    assert "fitted to 10 scans" in (made.out / "group.html").read_text()


def test_a_derivative_finds_its_raw_datasets_tables_and_its_own_motion(made, tmp_path):
    raw, made.bids = made.bids, tmp_path / "qsiprep"
    shutil.copytree(raw, made.bids, ignore=shutil.ignore_patterns("*.tsv"))
    confounds = "trans_x\tframewise_displacement\n0\tn/a\n1\t0.5\n2\t1.5\n"
    (made.bids / "sub-01/dwi/sub-01_desc-confounds_timeseries.tsv").write_text(confounds)
    with load(made) as study, pytest.raises(MissingInputError, match="with --tables"):
        assert study.table()["motion_mm"][0] == 1
        run_test(study, "group")
    for tables in (raw, shutil.copy(raw / "participants.tsv", tmp_path / "people.csv")):
        with load(made, tables=tables) as study:
            assert study.table()["group"][-1] == "patient"
    made.bids = shutil.move(made.bids, raw / "derivatives/qsiprep")
    with load(made) as study:
        assert study.table()["group"][-1] == "patient"


def test_questionnaires_are_columns_but_are_copied_only_into_their_test(made):
    (made.bids / "phenotype").mkdir()
    for name, start in [("moca", 10), ("bdi", 40)]:
        rows = "".join(f"sub-{n:02}\t{start + n}\t{n}.5\n" for n in range(1, 17))
        (made.bids / f"phenotype/{name}.tsv").write_text(f"participant_id\ttotal\t{name}_x\n{rows}")
    made.set_columns(scan=list("ab") * 8)
    made.run("--test", "total", expect=65)
    made.run("--model", "moca.total + scan", "--test", "moca.total", "--no-report")
    used = pd.read_csv(made.out / "group/test-moca_total/scans.tsv", sep="\t")
    assert used.iloc[0][["scan", "moca.total", "scan_in_dataset"]].tolist() == ["sub-01", 11, "a"]
    assert "moca" not in (made.out / "group/group_seg-toy_scans.tsv").read_text()


def test_a_folder_that_cannot_be_written_gives_73(made, capsys):
    lock = made.out / "logs/.group.lock"
    lock.parent.mkdir()
    # Root may write anywhere, but cannot open a folder as a file.
    lock.mkdir() if os.geteuid() == 0 else lock.touch(0o400)
    made.run(expect=73)
    assert "Cannot write the group's results" in capsys.readouterr().err
