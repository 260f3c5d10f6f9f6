"""Warnings that scans cannot be compared, from made-up sidecars."""

import json

import pytest

from connectome_wf.io.results.study import find_study
from connectome_wf.phantoms import PRESETS
from connectome_wf.settings import InputSettings
from connectome_wf.study.comparability import comparability_notes, notes_on_comparing


def notes(*sidecars):
    return comparability_notes([(f"sub-{n}", each) for n, each in enumerate(sidecars, 1)], {})


@pytest.mark.parametrize(
    ("table", "key", "first", "tolerated", "too_far", "named"),
    [
        ("ChosenByScan", "CandidatesPerMm3", 1, 2, 2.1, "CandidatesPerMm3"),
        ("ChosenByScan", "AxialDiffusivity", 1.7, 1.72, 1.73, "AxialDiffusivity"),
        ("ChosenByScan", "RadialDiffusivity", 0.2, 0.22, 0.23, "RadialDiffusivity"),
        ("ChosenByScan", "SignalToNoise", 20, 30, 31, "SignalToNoise"),
        ("Protocol", "VoxelSizeMm", [2, 2, 3], [3.3, 2, 2], [2, 2.5, 3.5], "VoxelSizeMm"),
        ("Protocol", "Shells", {"1000": 32}, {"1100": 32}, {"1150": 32}, "BValue"),
        ("Protocol", "Shells", {"1000": 32}, {"1000": 40}, {"1000": 41}, "NumberOfDirections"),
        ("Protocol", "Shells", {"900": 8}, {"900": 8}, {"500": 4, "900": 4}, "NumberOfShells"),
    ],
)
def test_a_figure_warns_only_beyond_its_tolerance(table, key, first, tolerated, too_far, named):
    assert notes({table: {key: first}}, {table: {key: tolerated}}, {}) == []
    (note,) = notes({table: {key: first}}, {table: {}}, {table: {key: too_far}})
    assert named in note and "(sub-1)" in note and "(sub-3)" in note


def test_a_mix_of_code_is_named():
    a, b = ({"GeneratedBy": [{"CodeFingerprint": code}]} for code in ("aaa", "bbb"))
    assert notes(a, a) == notes({}, {}) == []
    assert "aaa (sub-1), bbb (sub-3), not recorded (sub-4)" in notes(a, a, b, {})[0]


def test_a_mix_of_routes_to_an_atlas_is_named():
    a, b = ({"AtlasRoutes": {"glasser": route}} for route in ("surface", "template"))
    assert notes(a, a, {}) == []
    assert "glasser is by a surface (sub-1), by a template (sub-2)" in notes(a, b, a)[0]
    assert "again for sub-2, so that it is by a surface" in notes(a, b, a)[0]


def test_settings_that_bias_no_result_make_no_difference():
    def made(number, steps):
        inputs = {"accept": ["Gain"] * number, "preprocess": steps}
        own = {"tracking": {"shards": number}, "selection": {"cache_mb": number}}
        return {"Settings": {"random_seed": number, "inputs": inputs, **own}}

    assert notes(made(0, ["all"]), made(1, ["denoise", "motion", "distortion"])) == []
    assert (
        "inputs.preprocess is all (sub-1), none (sub-2)" in notes(made(1, ["all"]), made(1, []))[0]
    )


def test_the_study_reads_the_node_tables_sidecars(tmp_path):
    for subject, density in [("sub-1", 2), ("sub-2", 8)]:
        table = tmp_path / f"{subject}/dwi/{subject}_seg-aparc_nodeindices.tsv"
        table.parent.mkdir(parents=True)
        table.touch()
        sidecar = {"ChosenByScan": {"CandidatesPerMm3": density, "Candidates": 10**density}}
        table.with_suffix(".json").write_text(json.dumps(sidecar))
    (note,) = notes_on_comparing(find_study(tmp_path, tmp_path, InputSettings()).scans)
    assert "CandidatesPerMm3, from 2 (sub-1) to 8 (sub-2)" in note


def test_a_run_records_its_protocol_and_what_it_chose(finished_run):
    path = finished_run.out_dir / "sub-01/dwi/sub-01_seg-aparc_nodeindices.json"
    sidecar, design = json.loads(path.read_text(encoding="utf-8")), PRESETS["tiny"]
    assert sidecar["Protocol"] == {"VoxelSizeMm": [design.voxel_mm] * 3, "Shells": {"1000": 20}}
    chosen = sidecar["ChosenByScan"]
    assert chosen["Candidates"] == 2000 and 0 < chosen["CandidatesPerMm3"] < 1
    assert chosen["StiffnessMm"] == 1.1
    assert (chosen["AxialDiffusivity"], chosen["RadialDiffusivity"]) == (2.0, 0.35)
    assert chosen["SignalToNoise"] == pytest.approx(design.snr, rel=0.25)
