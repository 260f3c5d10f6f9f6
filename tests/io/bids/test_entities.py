from pathlib import Path

from connectome_wf.io.bids.names import Name, entities_of


def test_entities_come_from_the_path_within_the_dataset():
    root = Path("/data/ses-pilot")
    found = entities_of(root, root / "sub-a/dwi/sub-a_dir-AP_run-007_desc-preproc_dwi.nii.gz")
    assert found == {
        "subject": "a",
        "direction": "AP",
        "run": 7,
        "desc": "preproc",
        "datatype": "dwi",
        "suffix": "dwi",
        "extension": ".nii.gz",
    }
    assert str(found["run"]) == "007"


def test_a_name_keeps_what_is_not_bids():
    name = Name.of(Path("sub-a_site-x_acq-b-1000_desc-preproc_dwi.nii.gz"))
    assert [name.get(key) for key in ("sub", "acq", "ses")] == ["a", "b-1000", None]
    assert name.without("desc", "ses") == "sub-a_site-x_acq-b-1000"
    assert Name.of(Path("dwi.bval")).pairs == []
