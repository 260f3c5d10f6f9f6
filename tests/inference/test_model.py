"""Formulas, designs that cannot be estimated, and which scans may change places."""

import numpy as np
import pytest
from scipy.stats import ttest_rel

from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.inference import compare_columns, linear_model

COLUMNS = {
    "group": ["control"] * 6 + ["patient"] * 6,
    "age": [31, 45, 52, 28, 39, 60, 47, 33, 58, 41, 36, 50],
    "site": [1, 2, 3] * 4,
    "visit": ["a", "b"] * 6,
    "scanner": ["old"] * 6 + ["new"] * 6,
    "ward": ["x"] * 6 + ["x", "y"] * 3,
    "age at scan": range(12),
    "name": list("abcdefghijkl"),
    "city": ["Oslo"] * 12,
}
PAIRS = np.repeat(range(6), 2)


@pytest.mark.parametrize(
    "code", ["open({0!r}, 'w')", "{{open({0!r}, 'w')}}", "C(open({0!r}, 'w'))", "I(age)"]
)
def test_a_formula_is_never_run(tmp_path, code):
    with pytest.raises(UsageError, match="not a column's name"):
        linear_model("group + " + code.format(str(tmp_path / "ran")), COLUMNS, "group")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "term", "error", "words"),
    [
        ("group + age^2", "group", UsageError, "no arithmetic"),
        ("group + age-at-scan", "group", UsageError, "backticks"),
        ("area ~ group", "group", UsageError, "cannot be read"),
        ("group +", "group", UsageError, "cannot be read"),
        ("group + f(,)", "group", UsageError, "cannot be read"),
        ("0 + group", "group", UsageError, "intercept"),
        ("group + agee", "group", UsageError, "Did you mean age"),
        ("group + age", "site", UsageError, "Test one of: group, age"),
        ("group + group:age", "group", UsageError, r"Write group \* age"),
        ("C(group, well)", "group", UsageError, "Choose from control, patient"),
        ("group + age + scanner", "age", BadDataError, ": group and scanner collide"),
        ("group * ward + age", "group", BadDataError, ": ward, group:ward and group collide"),
        ("group + city", "group", BadDataError, "city is Oslo for every scan"),
        ("group + name", "group", BadDataError, "11 for name"),
    ],
)
def test_a_model_that_cannot_be_followed_says_why(formula, term, error, words):
    with pytest.raises(error, match=words):
        linear_model(formula, COLUMNS, term)


def test_codes_become_a_factor_with_a_chosen_reference():
    assert "write C(site)" in linear_model("group + site", COLUMNS, "group").notes[0]
    model = linear_model("C(group, 'patient') + C(site, 3) + `age at scan`", COLUMNS, "group")
    assert [list(each) for each in model.levels.values()] == [["patient", "control"], list("312")]
    assert model.contrasts.labels == ("control - patient",) and not model.notes
    assert not linear_model("group + N(site)", COLUMNS, "group").notes


@pytest.mark.parametrize("level", ["ses-pre", "'ses-pre'", '"ses-pre"', "`ses-pre`", "pre"])
def test_any_name_and_level_can_stand_in_a_call(level):
    columns = {"session_id": ["ses-post", "ses-pre"] * 6, "class": COLUMNS["site"]}
    model = linear_model(f"C(session_id, {level}) + C(class)", columns, "session_id")
    assert model.contrasts.labels == ("ses-post - ses-pre",) and len(model.levels["class"]) == 3


def test_a_persons_scans_stay_with_that_person():
    model = linear_model("group + visit", COLUMNS, "visit", people=PAIRS)
    orders = model.permutations(0, 0, 1000)
    assert model.scheme == "within" and (PAIRS[orders] == PAIRS).all()
    assert len(np.unique(orders, axis=0)) == 2**6


def test_families_change_places_as_wholes():
    families = np.repeat(range(16), [1, 2] * 8)
    table = {"group": np.where(families < 8, "a", "b"), "family_id": families}
    model, sizes = linear_model("group", table, "group"), np.bincount(families)[families]
    orders, signs = model.permutations(0, 0, 200), model.flips(0, 0, 200)
    assert (sizes[orders] == sizes).all() and len(set(orders[:, 1])) == 16
    assert (families[orders[:, 1]] == families[orders[:, 2]]).all()
    assert (signs[:, 1] == signs[:, 2]).all() and (signs[:, 0] != signs[:, 1]).any()


def test_people_who_did_not_return_are_named_and_change_nothing():
    people, visits = [*np.repeat(range(7), 2), *range(7, 30)], ["a", "b"] * 7 + ["a"] * 23
    values = np.random.default_rng(0).normal(size=(37, 3))
    model = linear_model("visit", {"visit": visits}, "visit", people=people)
    assert model.used.sum() == 14 and "uses 0, 1, 2, 3, 4, 5, 6. Left out" in model.notes[0]
    paired = ttest_rel(values[1:14:2], values[:14:2])
    found = compare_columns(values, model, permutations=100)
    np.testing.assert_allclose(found.p_parametric, paired.pvalue)


def test_copies_of_a_scan_add_no_evidence():
    values = np.random.default_rng(0).normal(size=(12, 3))
    once = compare_columns(values, linear_model("group", COLUMNS, "group"), permutations=100)
    columns, people = {"group": COLUMNS["group"] * 3}, COLUMNS["name"] * 3
    model = linear_model("group", columns, "group", people=people)
    thrice = compare_columns(np.tile(values, (3, 1)), model, permutations=100)
    for name in ("effect", "low", "statistic", "p", "p_fwe"):
        np.testing.assert_allclose(getattr(thrice, name), getattr(once, name))


@pytest.mark.parametrize(
    ("formula", "term", "people", "words"),
    [
        ("group", "group", list("aabbcxxddeef"), "changes between the scans of x, but not"),
        ("visit + `age at scan`", "visit", PAIRS, "within people: age at scan and visit collide"),
    ],
)
def test_repeated_scans_that_cannot_be_permuted_are_refused(formula, term, people, words):
    with pytest.raises(BadDataError, match=words):
        linear_model(formula, COLUMNS, term, people=people)


@pytest.mark.parametrize(
    ("groups", "people", "least"),
    [
        ("aaabbb", None, 2 / 20),
        ("ab" * 5, np.repeat(range(5), 2), 2 / 32),
        ("aaa" + "b" * 30, None, 0.05),
        ("a" + "b" * 12, None, 1 / 13),
    ],
)
def test_a_tiny_study_is_told_that_it_can_find_nothing(groups, people, least):
    model = linear_model("group", {"group": list(groups)}, "group", people=people)
    values = np.random.default_rng(0).normal(size=(len(groups), 30))
    found = compare_columns(values + [[1e3 * (each == "a")] for each in groups], model)
    assert "too small for a valid test" in model.notes[-1]
    assert np.min([found.p, found.p_fdr, found.p_fwe, found.p_parametric]) >= least * (1 - 1e-9)


@pytest.mark.parametrize("groups", ["aaaabbbb", "a" * 5 + "b" * 30, "a" + "b" * 20])
def test_a_study_that_is_just_large_enough_finds_a_huge_effect(groups):
    model = linear_model("group", {"group": list(groups)}, "group")
    values = np.random.default_rng(0).normal(size=(len(groups), 1))
    found = compare_columns(values + [[20 * (each == "a")] for each in groups], model)
    assert found.p_fwe[0] < 0.05 and "too small" not in "".join(model.notes)
