"""The tests' figures, against statsmodels, MRtrix3 and permutations written out by hand."""

import dataclasses
import tracemalloc
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sandwich import cautious_t_test
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

from benchmarks.connectomestats import read_result, run_connectomestats
from benchmarks.null_studies import DESIGNS, rates
from connectome_wf.inference import compare_columns, compare_edges, linear_model
from connectome_wf.inference import fit as fitting
from connectome_wf.inference.fit import FlippedFit, PermutedFit, RedrawnFit
from connectome_wf.inference.resampling import scorers, share_reaching
from connectome_wf.inference.spread import spreads

SCANS = 36


@pytest.fixture
def table():
    random = np.random.default_rng(1)
    group = random.permutation(["control"] * 20 + ["patient"] * 16)
    age = random.normal(40, 10, SCANS) + 6 * (group == "patient")
    return pd.DataFrame({"group": group, "age": age, "site": list("abc") * 12})


@pytest.fixture
def stack(table):
    """Skewed weights on 9 nodes, with a rise in one chain of edges and a fall in another."""
    half = np.triu(np.random.default_rng(2).lognormal(0, 0.4, (SCANS, 9, 9)), 1)
    half[table.group == "patient", :1, 1:4] += 0.5
    half[table.group == "patient", 4:6, 7] -= 0.4
    half[table.site == "b", 2, 5:8] += 0.6
    return half + half.transpose(0, 2, 1)


def assert_same_coefficient(found, row, fitted, name):
    ours = found.effect, found.low, found.high, found.statistic, found.df, found.p_parametric
    assert [each[row] for each in ours] == pytest.approx(cautious_t_test(fitted, name))


@pytest.mark.parametrize(
    ("formula", "term", "coefficient", "contrast"),
    [
        ("group + age + site", "group", "group[T.patient]", "patient - control"),
        ("group + age + site", "age", "age", "per age"),
        ("group * age", "age:group", "group[T.patient]:age", "patient - control, per age"),
        ("group", "group", "group[T.patient]", "patient - control"),
    ],
)
def test_t_tests_equal_statsmodels_also_with_gaps(table, formula, term, coefficient, contrast):
    values = np.random.default_rng(3).lognormal(size=(SCANS, 4))
    values[::5, 0] = values[table.site == "c", 2] = np.nan
    table.loc[7, "group"] = None
    found = compare_columns(values, linear_model(formula, table, term), permutations=100)
    assert found.index.tolist() == [0, 1, 2, 3] and set(found.contrast) == {contrast}
    for column in range(4):
        fitted = smf.ols(f"y ~ {formula}", table.assign(y=values[:, column]).dropna()).fit()
        assert_same_coefficient(found, column, fitted, coefficient)
        assert found.n[column] == fitted.nobs
    np.testing.assert_allclose(found.p_fdr, multipletests(found.p, method="fdr_bh")[1])


@pytest.mark.parametrize("term", ["site", "group", "group:site"])
def test_terms_beside_an_interaction_equal_a_type_3_anova(table, term):
    table["y"] = np.random.default_rng(4).normal(size=SCANS)
    model = linear_model("group * site + age", table, term)
    found = compare_columns(table[["y"]], model, permutations=100)
    anova = anova_lm(smf.ols("y ~ C(group, Sum) * C(site, Sum) + age", table).fit(), typ=3)
    row = anova.loc[":".join(f"C({name}, Sum)" for name in term.split(":"))]
    ordinary = PermutedFit(model, table[["y"]].to_numpy(), found.index)
    statistic = ordinary.statistics(np.arange(SCANS)[None]).item()
    assert statistic ** (2 if term == "group" else 1) == pytest.approx(row["F"])
    assert row["PR(>F)"] * (1 - 1e-9) <= found.p_parametric[0] < row["PR(>F)"] + 0.1


def test_three_levels_give_their_clearest_difference_with_scheffes_interval(table):
    table["y"] = np.random.default_rng(4).normal(size=SCANS) + np.tile([0, 2, -2], 12)
    found = compare_columns(table[["y"]], linear_model("site + age", table, "site"))
    fitted = smf.ols("y ~ C(site, Treatment('b')) + age", table).fit()
    effect, _, high, *_ = cautious_t_test(fitted, fitted.params.index[2], tested=2)
    assert found.contrast[0] == "c - b"
    assert [found.effect[0], found.high[0]] == pytest.approx([effect, high])


def test_repeated_scans_equal_a_test_of_each_persons_change_or_mean():
    random = np.random.default_rng(5)
    table = pd.DataFrame({"person": np.repeat(range(14), 2), "visit": ["a", "b"] * 14})
    table["group"] = np.where(table.person < 6, "control", "patient")
    table["motion"], table["y"] = random.normal(size=(2, 28))
    table = table.drop(27)
    values = np.c_[table.y, table.y.mask(table.index == 2)]

    def compare(formula, term):
        model = linear_model(formula, table, term, people=table.person)
        return compare_columns(values, model, permutations=100)

    found = compare("group * visit + motion", "group:visit")
    for column in range(2):
        changes = table.assign(y=values[:, column]).groupby("person")[["y", "motion"]].diff()
        fitted = smf.ols("y ~ group + motion", changes.assign(group=table.group).dropna()).fit()
        assert_same_coefficient(found, column, fitted, "group[T.patient]")
    means = table.groupby(["person", "group"], as_index=False)[["y", "motion"]].mean()
    fitted = smf.ols("y ~ group + motion", means).fit()
    assert_same_coefficient(compare("group + motion", "group"), 0, fitted, "group[T.patient]")


def test_twins_equal_a_test_of_their_means_or_their_differences():
    y, families = np.random.default_rng(6).normal(size=(24, 1)), np.repeat(range(12), 2)
    for ill, theirs in [
        (families < 6, stats.ttest_ind(*y.reshape(2, 6, 2).mean(axis=2))),
        (np.arange(24) % 2 == 0, stats.ttest_rel(y[::2, 0], y[1::2, 0])),
    ]:
        model = linear_model("ill", {"ill": ill}, "ill", families=families)
        found = compare_columns(y, model, permutations=100)
        ours = found.statistic, found.df, found.low, found.high
        assert np.ravel(ours) == pytest.approx(
            [theirs[0], theirs.df, *theirs.confidence_interval()]
        )


def test_one_patient_gets_a_z_score_and_the_rank_among_the_controls():
    random = np.random.default_rng(7)
    age, values = random.uniform(20, 70, 25), random.lognormal(size=(25, 40))
    values[:, 20:] -= 3

    def compare(patient):
        model = linear_model("ill + age", {"ill": np.arange(25) == patient, "age": age}, "ill")
        return compare_columns(values, model)

    line = stats.linregress(age[1:], values[1:, 0])
    errors = values[:, 0] - line.intercept - line.slope * age
    assert compare(0).z[0] == pytest.approx(errors[0] / errors[1:].std(ddof=2))
    ranks = sorted(25 * compare(patient).p_fwe.min() for patient in range(25))
    assert ranks == pytest.approx(range(1, 26))


@pytest.mark.parametrize(("term", "tested"), [("group", [1]), ("site", [3, 4])])
def test_the_same_permutations_give_connectomestats_result(
    table, stack, require, tmp_path, term, tested
):
    require("connectomestats")
    model, count = linear_model("group + age + site", table, term), 300
    ends = np.argwhere(np.triu(stack[0]))
    fit = PermutedFit(model, stack[:, *ends.T], np.arange(len(ends)))
    orders = np.vstack([model.permutations(0, start, start + 50) for start in range(0, count, 50)])
    np.savetxt(tmp_path / "orders.txt", orders.T + 1, "%d")
    site = table.site
    design = np.c_[np.ones(SCANS), table.group == "patient", table.age, site == "b", site == "c"]
    run_connectomestats(tmp_path, stack, design, tested, "-permutations", "orders.txt")
    statistics, (score, top) = fit.statistics(orders), scorers(ends, model.tested, fit.df)
    statistic = read_result(tmp_path, "tvalue" if term == "group" else "Fvalue")[0]
    np.testing.assert_allclose(statistics[0], statistic[*ends.T], rtol=1e-8)
    theirs = 1 - read_result(tmp_path, "fwe_1mpvalue").max(axis=0)[*ends.T]
    permuted = share_reaching(top(statistics), score(statistics[:1])[0])
    # MRtrix3 interpolates its z-scores, which now and then puts an edge on the next height.
    np.testing.assert_allclose(permuted, theirs, atol=2.01 / count)
    p_fwe = compare_edges(stack, model, permutations=count).p_fwe
    assert p_fwe.min() < 0.05 and (p_fwe >= permuted).all()


def test_with_a_gap_every_arrangement_of_the_other_scans_is_as_frequent():
    x, y = np.array([0.0, 1, 3, 7, 8]), np.array([2.0, np.nan, 1, 5, 11])
    fit = PermutedFit(linear_model("x", {"x": x}, "x"), y[:, None], np.arange(1))
    found = fit.statistics(np.array(list(permutations(range(5)))))[:, 0]
    r = np.array([np.corrcoef(np.delete(x, 1), each)[0, 1] for each in permutations([2, 1, 5, 11])])
    np.testing.assert_allclose(np.sort(found), np.sort(r * np.sqrt(2 / (1 - r**2))).repeat(5))


def test_p_values_of_columns_equal_the_permutations_and_flips_written_out():
    patients = np.arange(SCANS) % 2 == 0
    values = np.random.default_rng(6).normal(size=(SCANS, 5)) + np.outer(patients, range(5)) / 4
    model = linear_model("group", {"group": patients}, "group")
    found = compare_columns(values, model, permutations=50)
    permuted = values[model.permutations(0, 0, 50)]
    flipped = (values - values.mean(axis=0)) * model.flips(0, 0, 50)[:, :, None]
    p, p_fwe = [stats.ttest_ind(values[patients], values[~patients]).pvalue], []
    for moved in (permuted, flipped):
        t = np.abs(stats.ttest_ind(moved[:, patients], moved[:, ~patients], axis=1).statistic)
        own, among_all = (t >= t[0]).mean(axis=0), (t.reshape(-1, 1) >= t[0]).mean(axis=0)
        p.append(np.where((own == 1 / 50) & (p[0] < 0.002), np.minimum(own, among_all), own))
        p_fwe.append((t.max(axis=1)[:, None] >= t[0]).mean(axis=0))
    assert found.p.min() < 1 / 50 < found.p.max()
    np.testing.assert_allclose(found.p, np.max(p, axis=0))
    np.testing.assert_allclose(found.p_fwe, np.max([*p_fwe, found.p], axis=0))


def test_the_bootstrap_equals_its_draws_written_out():
    ill = np.arange(20) < 8
    spread = np.where(ill, 3.0, 1.0)
    values = np.random.default_rng(9).normal(size=(20, 300)) * spread[:, None]
    model = linear_model("ill", {"ill": ill}, "ill")
    found = spreads(model, values, np.arange(300))
    assert found[0] / found[-1] == pytest.approx(3, rel=0.1)
    assert spreads(model, values / spread[:, None], np.arange(300)) is None

    fit = RedrawnFit(model, values, np.arange(300), spread)
    sources = fit.draw(0, 0, 30)
    errors = values - np.where(ill[:, None], values[ill].mean(0), values[~ill].mean(0))
    drawn = (errors / spread[:, None])[sources] * spread[:, None]
    theirs = stats.ttest_ind(drawn[:, ill], drawn[:, ~ill], axis=1).statistic
    np.testing.assert_allclose(fit.statistics(sources), theirs)
    assert set(sources.ravel()) == set(range(20)) != set(sources[0])


@pytest.mark.parametrize("kind", [PermutedFit, FlippedFit])
def test_bases_that_are_found_anew_give_the_same_statistics(table, kind, monkeypatch):
    values = np.random.default_rng(7).normal(size=(SCANS, 6))
    values[np.random.default_rng(8).random(values.shape) < 0.1] = np.nan
    people = np.arange(SCANS) // 3
    model = linear_model("site * age + group", table, "site:age", people=people)
    kept = kind(model, values, np.arange(6))
    monkeypatch.setattr(fitting, "_MOST_KEPT", 0)
    arrangements = kept.draw(0, 0, 20)
    anew = kind(model, values, np.arange(6)).statistics(arrangements)
    np.testing.assert_allclose(anew, kept.statistics(arrangements))


def test_memory_does_not_grow_with_a_factors_levels():
    values = np.random.default_rng(0).normal(size=(200, 400))
    model = linear_model("C(site)", {"site": np.arange(200) % 50}, "site")
    tracemalloc.start()
    compare_columns(values, model, permutations=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # every contrast of every column would take 190 MB


def test_absent_edges_are_zero_areas_but_no_fa(table, stack):
    stack[:6, 0, 1] = stack[:19, 0, 2] = stack[:18, 0, 3] = 0
    stack[:, 4, 4], stack[:, 5, 6] = np.arange(SCANS), 3.0
    model = linear_model("age", table, "age")
    for measure, first in [("area", 0), ("fa", 6)]:
        found = compare_edges(stack, model, measure=measure, permutations=100)
        left_out = {(a, b) for a in range(9) for b in range(a, 9)} - set(map(tuple, found.index))
        assert left_out == {(0, 2), (5, 6), *((node, node) for node in range(9))}
        fitted = smf.ols("y ~ age", table.assign(y=stack[:, 0, 1])[first:]).fit()
        assert_same_coefficient(found, 0, fitted, "age")
    assert len(compare_edges(0 * stack, model).p_fwe) == 0


def test_threads_do_not_change_the_result_and_the_seed_does(table, stack):
    stack[::7, 1, 2] = 0
    model = linear_model("group + age", table, "group")
    one, three, other = (
        compare_edges(stack, model, measure="fa", permutations=420, threads=threads, seed=seed)
        for threads, seed in [(1, 0), (3, 0), (1, 1)]
    )
    np.testing.assert_equal(dataclasses.asdict(one), dataclasses.asdict(three))
    assert not np.array_equal(one.p, other.p)


@pytest.mark.parametrize(
    "word", ["three times", "absent", "tested score", "Four visits", "Two runs", "who share"]
)
def test_few_null_studies_have_a_finding(word):
    """At a true rate of 5%, more than 11 of 80 happen once in 2,000 tries."""
    (design,) = [design for name, design in DESIGNS.items() if word in name]
    fwe, fdr, held, power = rates(dataclasses.replace(design, nodes=7, permutations=100), 80)
    assert max(fwe, fdr) <= 11 / 80 and held > 0.9 and power >= 0.5
