"""What is planned for raw scans: their corrections, their merging and the network's labels."""

import json
import re
import shutil

import numpy as np
import pytest
from toy_scans import LAS, add_scan

from connectome_wf.anatomy.alignment import Alignment
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io import find_scans, write_volume
from connectome_wf.io.formats.field_maps import read_baseline, read_baselines, read_phase
from connectome_wf.io.results.model_labels import write_model_labels
from connectome_wf.quality.alignment import check_alignment
from connectome_wf.settings import InputSettings, OutputSettings, Settings
from connectome_wf.workflows import init_anatomy_wf, init_scan_wf

IMAGE = Volume(np.ones((6, 7, 5), np.int16), LAS)
J, BACK = ({"PhaseEncodingDirection": way, "TotalReadoutTime": 0.05} for way in ("j", "j-"))
ECHOES = {"EchoTime1": 0.005, "EchoTime2": 0.0075}


@pytest.fixture(autouse=True)
def no_subjects_dir(monkeypatch):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)


def add(root, name, metadata=None, affine=LAS):
    """An image of sub-01 such as ``dir-AP_epi``, with its sidecar."""
    stem, _, suffix = f"sub-01_{name}".rpartition("_")
    if suffix == "dwi":
        image = add_scan(root, stem, affine=affine)
    else:
        levels = [pair for pair in stem.split("_") if pair.startswith(("sub-", "ses-"))]
        folder = root.joinpath(*levels, "anat" if suffix == "T1w" else "fmap")
        image = write_volume(folder / f"{stem}_{suffix}.nii.gz", Volume(IMAGE.data, affine))
    image.with_name(f"{stem}_{suffix}.json").write_text(json.dumps(metadata or {}))
    return image


def plan(root, step="distortion"):
    return find_scans(root, InputSettings(preprocess=(step,)))[0].corrections


def test_identifiers_win_over_intended_for_which_wins_over_the_session(tmp_path):
    add(tmp_path, "dir-A_dwi", J | {"B0FieldSource": "mine"})
    add(tmp_path, "acq-bold_dir-B_epi", BACK | {"IntendedFor": "func/sub-01_task-x_bold.nii.gz"})
    add(tmp_path, "acq-else_dir-B_epi", BACK | {"B0FieldIdentifier": "another"})
    add(tmp_path, "acq-same_dir-A_epi", J)
    assert plan(tmp_path).field_source is None
    for name, metadata in [
        ("phasediff", ECHOES),
        ("dir-B_dwi", BACK),
        ("acq-y_dir-B_epi", BACK | {"IntendedFor": ["bids::sub-01/dwi/sub-01_dir-A_dwi.nii.gz"]}),
        ("acq-z_fieldmap", {"B0FieldIdentifier": ["mine"], "Units": "Hz"}),
    ]:
        image = add(tmp_path, name, metadata)
        assert plan(tmp_path).field_source.image == image


def test_another_session_serves_only_if_it_says_so(tmp_path):
    add(tmp_path, "ses-a_dwi", J)
    add(tmp_path, "ses-b_dir-B_epi", BACK)
    assert plan(tmp_path).field_source is None
    add(tmp_path, "ses-b_dir-B_epi", BACK | {"IntendedFor": "ses-a/dwi/sub-01_ses-a_dwi.nii"})
    assert plan(tmp_path).field_source


def test_opposite_is_judged_in_the_world_and_scaled_by_the_readout(tmp_path):
    add(tmp_path, "dwi", J)
    add(tmp_path, "dir-B_epi", J | {"TotalReadoutTime": 0.025}, LAS @ np.diag([1, -1, 1, 1]))
    assert plan(tmp_path).field_source.ratio == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("name", "metadata", "hz"),
    [("fieldmap", {"Units": "rad/s"}, 1 / (2 * np.pi)), ("phasediff", ECHOES, 400 / (2 * np.pi))],
)
def test_a_field_maps_unit_becomes_millimetres(tmp_path, name, metadata, hz):
    add(tmp_path, "dwi", {"PhaseEncodingDirection": "j-", "EffectiveEchoSpacing": 0.001})
    add(tmp_path, name, metadata)
    voxel_mm = np.linalg.norm(LAS[:3, 1])
    assert plan(tmp_path).field_source.mm_per_unit == pytest.approx(-hz * 0.006 * voxel_mm)


@pytest.mark.parametrize(
    ("own", "name", "metadata", "key", "left_out"),
    [
        ({}, "dir-B_epi", BACK, "PhaseEncodingDirection", ()),
        ({"PhaseEncodingAxis": "j"}, "dir-B_epi", BACK, "PhaseEncodingDirection", ()),
        (J, "dir-B_epi", {}, "PhaseEncodingDirection", ()),
        ({"PhaseEncodingDirection": "j"}, "phasediff", ECHOES, "TotalReadoutTime", ()),
        (J, "phasediff", {"EchoTime1": 0.005}, "EchoTime2", ()),
        (J, "fieldmap", {}, "Units", ()),
    ],
)
def test_a_missing_key_is_named_and_stops_only_a_named_step(
    tmp_path, own, name, metadata, key, left_out
):
    add(tmp_path, "dir-A_dwi", own)
    add(tmp_path, name, metadata)
    with pytest.raises(BadDataError, match=key):
        plan(tmp_path)
    planned = plan(tmp_path, "all")
    assert (planned.left_out, planned.field_source) == (left_out, None)
    assert key in planned.notes[0]


def test_all_leaves_out_the_steps_that_do_not_help_unless_they_are_named():
    def steps(*named):
        return InputSettings(preprocess=named).preprocessing_steps

    assert steps("all") == ("denoise", "motion", "distortion")
    assert steps("bias", "all") == ("denoise", "motion", "distortion", "bias")


@pytest.mark.parametrize(("kind", "denoised"), [("raw", True), ("derivative", False)])
def test_resamples_know_whether_all_denoised_the_scan(tmp_path, kind, denoised):
    add(tmp_path, "dwi", J)
    (tmp_path / "dataset_description.json").write_text(json.dumps({"DatasetType": kind}))
    settings = Settings(
        inputs=InputSettings(preprocess=("all",)), outputs=OutputSettings(resamples=3)
    )
    (scan,) = find_scans(tmp_path, settings.inputs)
    workflow = init_scan_wf(scan=scan, bids_dir=tmp_path, out_dir=tmp_path, settings=settings)
    signals = [name for name in workflow.list_node_names() if name.endswith(".signal")]
    assert [workflow.get_node(name).inputs.wild for name in signals] == [not denoised] * 3


def test_a_readout_in_milliseconds_is_refused(tmp_path):
    add(tmp_path, "dwi", J | {"TotalReadoutTime": 47})
    add(tmp_path, "phasediff", ECHOES)
    with pytest.raises(BadDataError, match="TotalReadoutTime is 47. Give it in seconds"):
        plan(tmp_path)


@pytest.mark.parametrize(
    ("low", "high"), [(-4096, 4096), (0, 4096), (-3142, 3142), (-np.pi, np.pi)]
)
def test_a_phase_is_read_in_any_range(tmp_path, low, high):
    turns = np.linspace(0, 0.9995, 1000).reshape(10, 10, 10)
    path = write_volume(tmp_path / "phase.nii", Volume(low + (high - low) * turns, LAS))
    assert np.allclose(read_phase(path).data, (2 * turns - 1) * np.pi, atol=0.01)


def test_a_reverse_series_needs_no_table(tmp_path):
    b0 = np.random.default_rng(0).uniform(50, 100, (6, 7, 5))
    series = np.stack([0.4 * b0, b0, b0[::-1], 1.02 * b0, 0.3 * b0], axis=-1)
    path = write_volume(tmp_path / "epi.nii", Volume(series, LAS))
    assert np.allclose(read_baseline(path).data, 1.01 * b0)
    assert np.allclose(read_baselines(path).data[..., 1], b0[::-1])


@pytest.mark.parametrize(("low", "turns"), [(-4096, 0.3), (0, 0.3), (-2048, 1.6)])
def test_a_masked_phase_has_the_usual_range_unless_it_wraps(tmp_path, caplog, low, turns):
    phase = np.angle(np.exp(1j * np.pi * np.linspace(-turns, turns, 400))).reshape(1, 20, 20)
    span = 4096 if low == 0 else -2 * low
    stored = np.pad(low + span * (phase / (2 * np.pi) + 0.5), 2)
    found = read_phase(write_volume(tmp_path / "phase.nii", Volume(stored, LAS))).data
    assert np.allclose(found[2:-2, 2:-2, 2:-2], phase, atol=0.03)
    assert ("phase.nii is masked and never wraps" in caplog.text) == (turns < 1)


def test_runs_are_grouped_by_multipart_id_else_by_acq_and_grid(tmp_path):
    for name in ("ses-a_dir-AP_run-1", "ses-a_dir-PA_run-2", "ses-a_acq-x_dir-AP", "ses-c"):
        add(tmp_path, f"{name}_dwi")
    add(tmp_path, "ses-a_run-3_dwi", affine=LAS @ np.diag([1.2, 1, 1, 1]))
    for name, part in [("acq-a", "one"), ("acq-b", "one"), ("run-1", "two"), ("run-2", "two")]:
        add(tmp_path, f"ses-b_{name}_dwi", {"MultipartID": part})
    scans = find_scans(tmp_path, InputSettings(merge_runs=True))
    assert {scan.source[7:]: [run.source[7:] for run in scan.later_runs] for scan in scans} == {
        "ses-a": ["ses-a_dir-PA_run-2"],
        "ses-a_acq-x_dir-AP": [],
        "ses-a_run-3": [],
        "ses-b_acq-a": ["ses-b_acq-b"],
        "ses-b_run-1": ["ses-b_run-2"],
        "ses-c": [],
    }


def test_the_network_is_planned_only_without_freesurfer_and_once_per_image(tmp_path, shared):
    root, out = tmp_path / "bids", tmp_path / "out"
    add(root, "dwi")
    t1w = add(root, "T1w")

    def anatomy(data_dir=shared / "data", **settings):
        inputs = InputSettings(**{"parcellate_t1w": True} | settings)
        return find_scans(root, inputs, out, data_dir)[0].freesurfer

    assert not anatomy().model_labelled
    shutil.rmtree(root / "derivatives")
    assert anatomy(parcellate_t1w=False).t1w == t1w
    with pytest.raises(MissingInputError, match="--parcellate-t1w"):
        anatomy(parcellate_t1w=False, fs_subjects_dir=root / "named")
    other = add_scan(root, "sub-02")  # who has FreeSurfer's labels, and is not even chosen
    with pytest.raises(MissingInputError, match="mixes the two"):
        anatomy(parcellate_t1w=False, participant_labels=("01",))
    shutil.rmtree(other.parents[1])
    with pytest.raises(UsageError, match="a2009s would need"):
        anatomy(atlases=("aparc", "a2009s"))
    with pytest.raises(MissingInputError, match="model.bin"):
        anatomy(tmp_path / "empty")
    planned = anatomy()
    assert (planned.folder, planned.t1w) == (out / "sourcedata/meshnet/sub-01", t1w)

    write_model_labels(planned.folder, t1w, IMAGE, IMAGE, {})
    reused = anatomy(tmp_path / "empty")
    assert reused.model_labelled and not reused.t1w
    write_volume(t1w, Volume(2 * IMAGE.data, LAS))
    assert anatomy().t1w == t1w


def test_a_reverse_sbref_serves_if_it_is_assigned(tmp_path):
    add(tmp_path, "dir-A_dwi", J | {"B0FieldIdentifier": "pair", "B0FieldSource": "pair"})
    add(tmp_path, "dir-B_sbref", BACK)
    assert plan(tmp_path).field_source is None
    image = add(tmp_path, "dir-B_sbref", BACK | {"B0FieldIdentifier": "pair"})
    add(tmp_path, "dir-A_sbref", J | {"B0FieldIdentifier": "pair"})
    assert plan(tmp_path).field_source.image == image and not plan(tmp_path).notes


MEANT = {"IntendedFor": "dwi/sub-01_dwi.nii.gz"}


@pytest.mark.parametrize(
    ("own", "name", "metadata", "words", "used"),
    [
        ({}, "dir-A_epi", J | MEANT, "dir-A_epi.nii.gz is named .* same as the scan's", False),
        (
            {},
            "dir-L_epi",
            J | MEANT | {"PhaseEncodingDirection": "i"},
            "L_epi.*another axis",
            False,
        ),
        ({"B0FieldSource": "old"}, "dir-B_epi", BACK, "B0FieldSource is 'old'", True),
        (
            {},
            "dir-B_epi",
            BACK | {"IntendedFor": "dwi/sub-1_dwi.nii"},
            "sub-1_dwi.*not exist",
            False,
        ),
        ({}, "acq-bold_dir-B_epi", BACK, "gradient-echo", True),
        ({}, "dir-B_epi", BACK | {"ScanningSequence": ["EP", "GR"]}, "gradient-e", True),
    ],
)
def test_a_source_that_is_odd_or_unused_is_named(tmp_path, own, name, metadata, words, used):
    add(tmp_path, "dwi", J | own)
    add(tmp_path, name, metadata)
    planned = plan(tmp_path)
    (note,) = planned.notes
    assert re.search(words, note) and bool(planned.field_source) == used


def test_an_identifier_from_another_session_gets_a_warning(tmp_path):
    add(tmp_path, "ses-a_dwi", J | {"B0FieldSource": "pair"})
    add(tmp_path, "ses-b_dir-B_epi", BACK | {"B0FieldIdentifier": "pair"})
    assert "from another session" in plan(tmp_path).notes[0]
    own = add(tmp_path, "ses-a_dir-B_epi", BACK | {"B0FieldIdentifier": "pair"})
    assert plan(tmp_path).field_source.image == own and not plan(tmp_path).notes


def test_a_second_good_source_gets_a_note_and_no_warning(tmp_path):
    add(tmp_path, "dwi", J)
    add(tmp_path, "dir-B_epi", BACK | MEANT)
    add(tmp_path, "phasediff", ECHOES | MEANT)
    (scan,) = find_scans(tmp_path, InputSettings(preprocess=("all",)))
    (check,) = scan.checks
    assert check.note and "also names sub-01_phasediff" in check.text and not scan.corrections.notes


@pytest.mark.parametrize(
    ("own", "source", "words"),
    [({}, False, "Add PhaseEncodingDirection"), (J, False, "T1w"), (J, True, "sub-01_dir-B_epi")],
)
def test_distortion_that_is_left_earns_no_advice_to_correct_it(tmp_path, own, source, words):
    def advice(*steps):
        (scan,) = find_scans(tmp_path, InputSettings(preprocess=steps))
        remedy = init_anatomy_wf(scan=scan).get_node("register").inputs.remedy
        distorted = Alignment(np.eye(4), 0.6, 0.2, 0.3, 4.5, np.eye(3)[1], 0.9)
        return next(check.text for check in check_alignment(distorted, remedy) if check.warned)

    add(tmp_path, "dwi", own)
    if source:
        add(tmp_path, "dir-B_epi", BACK)
    assert "--preprocess distortion" in advice("motion")
    assert words in advice("all") and "--preprocess" not in advice("all")
