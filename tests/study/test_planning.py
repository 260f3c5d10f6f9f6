"""Tests that would be wrong are refused, and sound ones are not."""

import json

import numpy as np
import pandas as pd
import pytest
from made_up_results import make_study

from connectome_wf.io.bids.columns import Column
from connectome_wf.study.codes import kind_of_numbers, stray_level, stray_number

AGES = list(range(20, 80, 3))


def record(made, name="test-group"):
    return json.loads((made.out / "group" / name / "test.json").read_text())


def numbers(values):
    return Column(list(map(float, values)))


@pytest.mark.parametrize(
    ("rest", "added", "is_stray"),
    [
        (AGES, [999], True),
        (AGES, [-9, -9], True),
        (AGES, [-1], True),
        (AGES, [888, 999], True),
        (AGES, [1985], True),
        (range(55, 80), [0], True),
        (range(31), [99], True),
        (range(40), [-9], True),
        ([1, 2] * 10, [9], True),
        (AGES, [99], False),
        (range(-6, 20), [-9], False),
        (range(12), [-1], False),
        (range(50, 70), [0] * 20, False),
        ([0, 0.2, 1, 3, 8, 15, 22], [160], False),
    ],
)
def test_a_code_for_unknown_is_told_from_a_rare_value(rest, added, is_stray):
    found = stray_number(numbers([*rest, *added]))
    assert (found and found[0]) == (added[0] if is_stray else None)


def test_a_code_for_unknown_is_no_level():
    assert stray_level(Column(["a", "b", "999"])) == "999"
    assert stray_level(numbers([1, 2, -9])) == -9
    assert stray_level(numbers([*range(1, 12), 9])) is None


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("site", range(1, 9), "codes"),
        ("Zentrum", range(1, 21), "codes"),
        ("scannerID", [101, 205, 340], "codes"),
        ("age_group", [1, 2, 3], "codes"),
        ("x", range(8), "score or codes"),
        ("age", range(1, 9), "quantity"),
        ("clinical_score", range(1, 6), "quantity"),
        ("x", range(24, 31), "quantity"),
        ("site", [1, 2], "quantity"),
    ],
)
def test_codes_are_told_from_ages_and_scores(name, values, kind):
    column = numbers(list(values) * 10)
    assert kind_of_numbers(name, column, list(map(str, range(len(column.values))))) == kind


def test_codes_are_a_slope_only_on_the_users_word(made, capsys):
    made.set_columns(site=[1, 2, 3, 4] * 4)
    made.run("--model", "group + site", "--test", "site", expect=65)
    assert "C(site) in the model to compare them as groups, or N(site)" in capsys.readouterr().err
    made.run("--model", "group + site", "--test", "group", "--no-report")
    assert record(made)["Model"] == "group + C(site)" and len(record(made)["Levels"]["site"]) == 4
    made.run("--model", "group + N(site)", "--test", "site", "--no-report")
    assert record(made, "test-site")["Statistic"] == "t"


def test_an_age_of_999_is_refused_with_its_row(made, capsys):
    made.set_columns(age=[999, *AGES[:15]])
    made.run("--model", "group + age", "--test", "group", expect=65)
    assert "participants.tsv, row 2: age is 999" in capsys.readouterr().err
    made.run("--model", "group + age", "--test", "group", "--exclude", "01", "--no-report")


def test_scans_of_another_release_are_not_tested(made, capsys):
    for subject in ("sub-15", "sub-16"):
        maker = [{"Name": "connectome-wf", "Version": "0.1.0"}]
        made.edit(subject, "seg-toy_nodeindices.json", GeneratedBy=maker)
    made.run("--test", "group", expect=65)
    assert "0.1.0 (sub-15). Run the participant level again for sub-15, sub-16" in (
        capsys.readouterr().err
    )
    made.run("--test", "group", "--accept", "processing", "--no-report")
    assert record(made)["AcceptedChecks"] == ["Processing"]
    made.set_columns(group=["control"] * 8 + ["patient"] * 6 + ["n/a"] * 2)
    made.run("--test", "group", "--no-report")
    assert "AcceptedChecks" not in record(made)


def test_a_protocol_is_refused_only_if_it_goes_with_the_term_and_is_not_in_the_model(made):
    for number in (1, *range(9, 16)):
        made.edit(f"sub-{number:02}", "quality.json", Shells=[2000])
    made.edit("sub-02", "quality.json", Shells=[995])
    made.run("--test", "group", expect=65)
    made.run("--test", "site", "--no-report")
    made.run("--model", "group + protocol", "--test", "group", "--no-report")
    assert list(record(made)["Levels"]["protocol"].values()) == [8, 8]


@pytest.mark.parametrize(("name", "flags"), [("Family_ID", []), ("kin", ["--families", "kin"])])
def test_relatives_are_found_in_the_table(made, name, flags):
    made.set_columns(**{name: [*np.repeat(range(7), 2), "n/a", "n/a"]})
    made.run("--test", "group", "--no-report", *flags)
    assert record(made)["Families"] == {"Column": name, "Count": 9}


def test_one_patients_lost_region_is_found(tmp_path):
    made = make_study(tmp_path, people=24)
    made.set_columns(group=["patient"] + ["control"] * 23)
    lost = made.area[0].copy()
    lost[7] = lost[:, 7] = 0.05 * lost[7]
    np.savetxt(made.out / "sub-01/dwi/sub-01_seg-toy_meas-area_relmat.dense.tsv", lost, "%g", "\t")
    made.run("--model", "group + age", "--test", "group")
    nodes = pd.read_csv(made.out / "group/test-group/seg-toy_nodes.tsv", sep="\t")
    strength = nodes.query("measure == 'strength'").iloc[0]
    assert strength["name"] == "region7" and strength.p_fwe < 0.05 and strength.z < -10
    page = (made.out / "group.html").read_text()
    assert "<th>z</th>" in page and "Crawford" in page and "spelling" not in page
