"""From made-up results to a finding: the group level's tests, exclusions and graph measures."""

import json
import shutil

import bct
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from made_up_results import RARE, SOMETIMES_ABSENT, WEAKENED, make_study
from sandwich import cautious_t_test
from studies import start

from connectome_wf.inference import compare_edges, linear_model

MODEL = "group + age + site"


@pytest.fixture
def study(tmp_path):
    return make_study(tmp_path)


def table(study, name):
    return pd.read_csv(study.out / "group" / name, sep="\t")


def record(study, name="test-group"):
    return json.loads((study.out / "group" / name / "test.json").read_text())


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_weakened_edges_and_tract_are_found(study):
    study.run("--model", f"{MODEL} + snr", "--test", "group", "--measures", "fa", "--no-report")
    scans = table(study, "group_seg-toy_scans.tsv")
    people = pd.read_csv(study.bids / "participants.tsv", sep="\t")
    pd.testing.assert_frame_equal(scans[people.columns], people)
    np.testing.assert_allclose(scans["snr"], (1000 + 10 * (np.arange(16) % 4)) / 30)

    def assert_row_is_fit(row, values):
        fitted = smf.ols(f"y ~ {MODEL} + snr", scans.assign(y=values)).fit()
        name = "group[T.patient]"
        assert row[["effect", "ci_low", "ci_high", "statistic"]].tolist() == pytest.approx(
            cautious_t_test(fitted, name)[:4]
        )

    def edges(measure):
        found = table(study, f"test-group/seg-toy_meas-{measure}_edges.tsv")
        ends = (found[end].map(study.nodes.names.index) for end in ("name_a", "name_b"))
        return found.set_index(pd.MultiIndex.from_arrays(list(ends)))

    area, (a, b) = edges("area"), SOMETIMES_ABSENT
    assert sorted(area.index[area.p_fwe < 0.05]) == WEAKENED
    assert len(area) == 44 and RARE not in area.index and set(area.unit) == {"mm^2"}
    assert_row_is_fit(area.loc[a, b], study.area[:, a, b])
    assert_row_is_fit(edges("fa").loc[a, b], np.where(study.fa > 0, study.fa, np.nan)[:, a, b])
    model = linear_model(f"{MODEL} + snr", scans, "group")
    on_arrays = compare_edges(study.area, model, permutations=200)
    np.testing.assert_allclose(area.sort_index().p_fwe, on_arrays.p_fwe)

    tracts = table(study, "test-group/tracts.tsv")
    assert tracts[tracts.p_fwe < 0.05][["tract", "measure"]].values.tolist() == [["ARC_L", "area"]]
    sizes = table(study, "group_tracts.tsv").query("tract == 'ARC_L'")["area"].to_numpy()
    assert_row_is_fit(tracts.iloc[0], sizes)
    weights = study.area * (1 - np.eye(10))
    nodes = table(study, "test-group/seg-toy_nodes.tsv").set_index(["name", "measure"])
    assert_row_is_fit(nodes.loc["region1", "strength"], weights[:, 1].sum(axis=1))
    graph = table(study, "test-group/seg-toy_graph.tsv").set_index("measure")
    assert_row_is_fit(graph.loc["global_efficiency"], list(map(bct.efficiency_wei, weights)))
    networks = table(study, "test-group/seg-toy_networks.tsv").set_index(["network_a", "network_b"])
    assert_row_is_fit(networks.loc["Vis", "Default"], weights[:, ::2, 1::2].sum(axis=(1, 2)))


def test_without_a_model_there_are_graph_measures_and_faults_only_warn(study, caplog):
    (study.bids / "participants.tsv").write_text("who\tgroup\n")
    study.run("--no-report", "--export", "mat", "--atlases", "DKT", "--nprocs", 2)
    assert "no column participant_id" in caplog.text
    weights = study.area * (1 - np.eye(10))
    nodes = table(study, "group_seg-toy_nodemeasures.tsv")
    np.testing.assert_allclose(
        nodes.clustering, np.ravel(list(map(bct.clustering_coef_wu, weights)))
    )
    within = (weights[:, ::2, ::2] + weights[:, 1::2, 1::2]).sum(axis=(1, 2)) / 2
    np.testing.assert_allclose(
        table(study, "group_seg-toy_graphmeasures.tsv").within_networks, within
    )
    edges = table(study, "group_seg-toy_edges.tsv")
    rows, columns = np.triu_indices(10)
    np.testing.assert_allclose(edges.area, study.area[:, rows, columns].ravel())
    np.testing.assert_allclose(edges.fa.fillna(0), study.fa[:, rows, columns].ravel())
    assert edges.fa.isna().equals(edges.area == 0)


def test_a_flag_of_the_other_level_gets_a_notice(tmp_path, capsys):
    study = make_study(tmp_path, people=2)
    study.run("--no-report", "--export", "mat", "--atlases", "DKT", "--nprocs", 1)
    assert "The group level does not use --atlases, --export." in capsys.readouterr().err


def test_one_test_never_overwrites_another(study):
    group = study.out / "group"
    study.run("--model", MODEL, "--test", "group", "age", "--no-report", "--nprocs", 1)
    (group / "test-group/notes.txt").write_text("mine")
    (group / "group_quality.xlsx").write_text("mine")
    first = files(group)
    study.run("--model", MODEL, "--test", "group", "--no-report", "--nprocs", 2)
    assert files(group) == first

    study.run("--test", "group", "--no-report")
    study.run("--model", MODEL, "--test", "group", "--exclude", "01", "--no-report")
    study.run("--model", "group * age", "--test", "age:group", "--no-report")
    assert files(group / "test-group").items() <= first.items()
    assert record(study, "test-group-2")["Model"] == "group"
    assert record(study, "test-group-3")["Scans"] == 15
    slopes = table(study, "test-group-by-age/tracts.tsv")
    assert set(slopes.unit) == {"mm^2 per unit of age", "per unit of age"}

    for measure in ("fa", "count"):
        study.run("--test", "group", "--measures", measure, "--no-report")
    assert len(list(group.glob("test-group-2/*_edges.tsv"))) == 3


def test_exclusions_leave_every_file_and_are_recorded(study, tmp_path):
    (tmp_path / "bad.txt").write_text("scan\n# moved\nsub-02_dwi.nii.gz\tblurred\n\n3\n")
    (study.out / "sub-02/dwi/sub-02_seg-toy_meas-area_relmat.dense.tsv").write_text("damaged")
    edit(study.out / "sub-09/dwi/sub-09_quality.json", "1000,", "300,")
    edit(study.bids / "participants.tsv", "sub-16\tpatient", "sub-16\tn/a")
    flags = "--exclude", tmp_path / "bad.txt", "sub-12", "--exclude-flagged", "--no-report"
    study.run("--test", "group", *flags)

    excluded = table(study, "group_quality.tsv").set_index("scan")["excluded"].dropna().to_dict()
    assert list(excluded) == ["sub-02", "sub-03", "sub-09", "sub-12"]
    assert excluded["sub-09"].startswith("flagged: low snr")
    test = record(study)
    assert (test["Excluded"], test["Incomplete"], test["Scans"]) == (excluded, ["sub-16"], 11)
    assert "for lack of a value of group: sub-16" in test["Notes"][0]
    stack = np.load(study.out / "group/group_seg-toy_meas-area_relmat.npy")
    np.testing.assert_allclose(stack, np.delete(study.area, [1, 2, 8, 11], axis=0))
    for name in ("group_tracts.tsv", "group_seg-toy_graphmeasures.tsv", "test-group/scans.tsv"):
        assert not set(table(study, name).scan) & set(excluded)


def test_a_term_that_goes_with_the_protocol_is_refused_and_with_noise_gets_a_warning(
    tmp_path, capsys
):
    study = make_study(tmp_path, noisy_patients=True)
    flags = "--model", "group + site", "--no-report", "--test"
    study.run(*flags, "group", expect=65)
    assert "highest b-value (patient - control: +1e+03)" in capsys.readouterr().err
    study.run(*flags, "group", "site", "--accept", "protocol")
    protocol, noise, dropout = record(study)["Notes"]
    assert "group goes with a difference in dropout (patient - control: +0.005" in dropout
    assert "group goes with a difference in snr (patient - control: -4.8" in noise
    assert "--accept protocol" in protocol and record(study)["AcceptedChecks"] == ["Protocol"]
    assert record(study, "test-site")["Notes"] == []


def test_several_scans_of_a_person_are_never_independent(tmp_path):
    study = make_study(tmp_path, people=10, sessions="ab")
    study.run("--model", "group * session_id", "--test", "group", "group:session_id", "--no-report")
    between, within = (record(study, f"test-group{end}") for end in ("", "-by-session_id"))
    assert (between["Permuted"], within["Permuted"]) == ("between", "within")
    for name in ("test-group", "test-group-by-session_id"):
        assert set(table(study, f"{name}/seg-toy_meas-area_edges.tsv").df) == {8}


def test_a_request_that_cannot_be_followed_says_why_and_writes_nothing(study, capsys):
    edit(study.bids / "participants.tsv", "27.5", "27.5 y")
    for flags, code, words in [
        (["--model", "group"], 2, "need a term to test"),
        (["--test", "Group"], 2, "Did you mean group?"),
        (["--test", "age"], 65, "participants.tsv, row 3: age is '27.5 y'"),
        (["--test", "motion_mm"], 65, "No scan has a value of motion_mm"),
        (["--test", "group", "--measures", "md"], 2, "Choose --measures from area, count, fa"),
        (["--exclude", "sub-99"], 2, "no scan or file called 'sub-99'"),
    ]:
        study.run(*flags, expect=code)
        assert words in capsys.readouterr().err
    assert not (study.out / "group").exists() and not list(study.out.glob(".*"))


def test_a_disk_that_fills_gives_73_and_keeps_the_earlier_results(study, command):
    study.run("--test", "group")
    before = files(study.out)
    flags = "--test", "group", "--permutations", 200, "--exclude", "01"
    # The last file to be written, group.html, is the first to exceed the limit.
    done = command(study.bids, study.out, "group", *flags, expect=73, largest_file=100_000)
    assert "free space" in done.stderr
    assert files(study.out) == before and not list(study.out.glob(".*"))


def test_after_a_kill_the_next_run_cleans_up(study, eventually, capsys):
    study.run("--no-report")
    before, written = files(study.out), study.out / ".scratch-group/group/group_quality.json"
    with start(study.bids, study.out, "group", "--test", "group", "--permutations", 10**6) as run:
        try:
            eventually(written.exists)
            study.run(expect=73)
            assert "Another run" in capsys.readouterr().err
        finally:
            run.kill()
    assert written.exists() and before.items() <= files(study.out).items()
    shutil.copytree(written.parent, study.out / ".scratch-old")
    (study.out / ".scratch-old/toy-count").touch()
    study.run("--no-report")
    assert files(study.out) == before and not list(study.out.glob(".*"))
