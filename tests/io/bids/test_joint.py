"""The order of a person's scans, and the one anatomy that they get."""

import shutil
from dataclasses import replace
from datetime import datetime

import pytest
from studies import add_session

from connectome_wf.errors import UsageError
from connectome_wf.io import find_scans
from connectome_wf.io.bids.joint import session_of_anatomy
from connectome_wf.io.bids.visits import earlier_scans, session_order
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.settings import InputSettings, SelectionSettings, Settings
from connectome_wf.workflows import init_participant_wf

JOINT = InputSettings(joint_sessions=True)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    bids = tmp_path_factory.mktemp("sessions")
    for draw, session in enumerate(("10", "2")):
        add_session(bids, session, make_phantom(replace(PRESETS["tiny"], noise_draw=draw)))
    return bids


@pytest.fixture
def bids(template, tmp_path):
    return shutil.copytree(template, tmp_path / "bids")


def order(bids):
    return [scan.session for scan in sorted(find_scans(bids, JOINT), key=lambda scan: scan.visit)]


def anatomy(bids):
    (folder,) = {scan.freesurfer.folder for scan in find_scans(bids, JOINT)}
    return folder.name


def write_times(bids, **times):
    rows = "".join(f"{name.replace('_', '-')}\t{time}\n" for name, time in times.items())
    (bids / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tacq_time\n{rows}")


def test_scans_are_ordered_by_time_or_else_by_name(bids, caplog):
    assert order(bids) == ["2", "10"] and not caplog.text
    write_times(bids, ses_2="2021-01-05", ses_10="2020-06-01T10:00:00Z")
    assert order(bids) == ["10", "2"]
    scans = "filename\tacq_time\ndwi/sub-01_ses-2_dwi.nii.gz\t2019-01-01T08:00:00.5\n"
    (bids / "sub-01/ses-2/sub-01_ses-2_scans.tsv").write_text(scans)
    assert order(bids) == ["2", "10"]
    write_times(bids, ses_2="2021-01-05", ses_10="last June")
    assert order(bids) == ["2", "10"]
    assert "sub-01_ses-10_dwi.nii.gz has no acq_time" in caplog.text


@pytest.mark.parametrize(
    ("sessions", "rows", "right"),
    [
        ("pre post", "", True),
        ("baseline 6m 1y", "", True),
        ("preop postop followup", "", True),
        ("20231201 20240115", "", True),
        ("V2 V10", "", True),
        ("pre post", "post pre", True),
        ("2 1", "2 1", True),
        ("placebo drug", "placebo drug", True),
        ("placebo drug", "", False),
        ("placebo drug", "placebo", False),
        ("15012024 01022024", "", False),
        ("3T 7T", "", False),
        ("off on", "", False),
    ],
)
def test_without_times_the_rows_or_plain_labels_give_the_order(tmp_path, sessions, rows, right):
    (tmp_path / "sub-01").mkdir()
    (tmp_path / "sub-01/sub-01_sessions.tsv").write_text("\n".join(["session_id", *rows.split()]))
    labels = [f"ses-{label}" for label in sessions.split()]
    one_day = dict.fromkeys(labels, datetime(1900, 1, 1))  # as anonymising leaves them
    for times in ({}, one_day):
        found = session_order(tmp_path, "sub-01", sorted(labels), times)
        assert found == (labels if right else None)


def test_without_an_order_no_change_is_measured(bids, tmp_path, caplog):
    def changes():
        scans, settings = find_scans(bids, JOINT), Settings(inputs=JOINT)
        folders = {"bids_dir": bids, "out_dir": tmp_path / "out", "work_dir": tmp_path / "work"}
        workflow = init_participant_wf(scans=scans, settings=settings, **folders)
        return [name for name in workflow.list_node_names() if name.endswith(".change")]

    assert len(changes()) == 1
    for path in sorted(bids.rglob("*ses-2*"), reverse=True):
        path.rename(path.with_name(path.name.replace("ses-2", "ses-drug")))
    assert changes() == [] and "sub-01_sessions.tsv, under the heading session_id" in caplog.text


@pytest.mark.parametrize(
    ("later", "earlier"),
    [("04/03/2021 09:30", "05/11/2020"), ("4.3.2021", "20.2.2021"), ("44259.4", "44155")],
)
def test_times_are_read_as_spreadsheets_save_them(bids, later, earlier):
    write_times(bids, ses_2=later, ses_10=earlier)
    assert order(bids) == ["10", "2"]


@pytest.mark.parametrize("heading", ["ACQ_TIME", "Acq Time"])
def test_times_are_found_under_a_heading_as_people_type_it(bids, heading):
    table = f"session_id\t{heading}\nses-2\t2021-01-05\nses-10\t2020-06-01\n"
    (bids / "sub-01/sub-01_sessions.tsv").write_text(table)
    assert order(bids) == ["10", "2"]


def test_a_change_is_measured_from_the_same_kind_of_scan():
    a_ap, a_pa, b_ap, b_pa = (f"sub-1_ses-{s}_dir-{d}" for s in "ab" for d in ("AP", "PA"))
    assert earlier_scans([a_ap, a_pa, b_ap, b_pa]) == {a_pa: a_ap, b_ap: a_ap, b_pa: a_pa}


def test_the_anatomy_is_the_base_then_the_subjects_then_a_sessions(bids):
    subjects = bids / "derivatives/freesurfer"
    for name in ("sub-01_ses-2", "sub-01_ses-10", "sub-01_ses-2.long.base01", "base01"):
        shutil.copytree(subjects / "sub-01", subjects / name)
    write_times(bids, ses_2="2020-01-05", ses_10="2021-06-01")
    for expected in ("base01", "sub-01", "sub-01_ses-2.long.base01", "sub-01_ses-2"):
        assert anatomy(bids) == expected
        shutil.rmtree(subjects / expected)
    assert anatomy(bids) == "sub-01_ses-10"


def test_without_times_the_sessions_names_do_not_choose_the_anatomy(bids):
    first, second = sorted(bids.glob("sub-01/*/anat/*_T1w.nii.gz"))
    namings = {"a": first, "b": second}, {"a": second, "b": first}
    assert len({files[session_of_anatomy(files, {})] for files in namings}) == 1


def test_an_atlas_on_each_sessions_own_t1w_is_refused(bids, tmp_path):
    for session in ("2", "10"):
        labels = bids / "derivatives/freesurfer/sub-01/mri/aparc+aseg.mgz"
        shutil.copy(labels, tmp_path / f"{session}_seg-own.mgz")
    (table := tmp_path / "own.tsv").write_text("index\tname\n1002\tone\n1003\ttwo\n")
    atlas = tmp_path / "{session}_seg-own.mgz", table
    with pytest.raises(UsageError, match="own session's T1w"):
        find_scans(bids, replace(JOINT, custom_atlases=atlas))


def test_a_selection_that_undoes_the_joining_is_refused():
    with pytest.raises(UsageError, match="--joint-sessions"):
        Settings(inputs=JOINT, selection=SelectionSettings(method="fa-density"))
