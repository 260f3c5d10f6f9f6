"""The group level, on a study made of altered copies of one result."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from studies import copy_study

SUBJECTS = ["01", "02", "03", "04", "05", "06"]
ODD = 4  # the position of the subject whose connections are shuffled


@pytest.fixture
def study(finished_run, tmp_path):
    """The dataset, with a seventh subject who has no results; the results; their matrices."""
    bids = copy_study(finished_run.bids_dir, tmp_path / "bids", [*SUBJECTS, "07"])
    out, random = tmp_path / "out", np.random.default_rng(0)
    stacks = {measure: [] for measure in ("area", "count", "length", "fa", "md")}
    for position, subject in enumerate(SUBJECTS):
        folder = out / f"sub-{subject}/dwi"
        folder.mkdir(parents=True)
        for path in (finished_run.out_dir / "sub-01/dwi").iterdir():
            content = path.read_bytes()
            if path.suffix in (".tsv", ".json"):
                content = content.replace(b"sub-01", f"sub-{subject}".encode())
            (folder / path.name.replace("sub-01", f"sub-{subject}")).write_bytes(content)
        order = random.permutation(85) if position == ODD else np.arange(85)
        for measure, stack in stacks.items():
            (path,) = folder.glob(f"*meas-{measure}_relmat.dense.tsv")
            scale = 1 + 0.01 * position * (measure != "count")
            stack.append(np.loadtxt(path)[np.ix_(order, order)] * scale)
            np.savetxt(path, stack[-1], delimiter="\t")
    return bids, out, {measure: np.array(stack) for measure, stack in stacks.items()}


def test_stacks_statistics_and_tables(command, study):
    bids, out, stacks = study
    done = command(bids, out, "group")
    stem, area, present = f"{out}/group/group_seg-aparc", stacks["area"], stacks["count"] > 0

    def statistic(measure, name):
        return np.loadtxt(f"{stem}_meas-{measure}_stat-{name}_relmat.dense.tsv")

    np.testing.assert_array_equal(np.load(f"{stem}_meas-area_relmat.npy"), area)
    np.testing.assert_allclose(statistic("area", "mean"), area.mean(axis=0))
    np.testing.assert_allclose(statistic("count", "consistency"), present.mean(axis=0))
    anywhere = present.any(axis=0)
    spread = area.std(axis=0, ddof=1)[anywhere] / area.mean(axis=0)[anywhere]
    np.testing.assert_allclose(statistic("area", "cv")[anywhere], spread, rtol=1e-6)
    lengths = np.ma.masked_array(stacks["length"], ~present).mean(axis=0).filled(0)
    np.testing.assert_allclose(statistic("length", "mean"), lengths)

    edges = pd.read_csv(f"{stem}_edges.tsv", sep="\t")
    rows = pd.read_csv(f"{stem}_nodes.tsv", sep="\t").set_index("node_index")["matrix_index"]
    assert len(edges) == len(SUBJECTS) * np.count_nonzero(np.triu(anywhere))
    scans = [SUBJECTS.index(name.removeprefix("sub-")) for name in edges["participant_id"]]
    np.testing.assert_allclose(edges["area"], area[scans, rows[edges.index_a], rows[edges.index_b]])
    assert edges["length"].isna().equals(edges["count"] == 0)

    quality = pd.read_csv(out / "group/group_quality.tsv", sep="\t").set_index("scan")
    assert quality.index[quality["outlier"]].tolist() == ["sub-05", "sub-07"]
    assert "low similarity" in quality.loc["sub-05", "reasons"]
    assert quality.loc["sub-07", "reasons"] == "no results"
    assert "No results for sub-07" in done.stderr
    assert "sub-05" in (out / "group.html").read_text(encoding="utf-8")


def test_scans_that_were_processed_differently_are_named(command, study):
    bids, out, _ = study
    sidecar = out / "sub-03/dwi/sub-03_seg-aparc_nodeindices.json"
    content = json.loads(sidecar.read_text())
    content["Settings"]["selection"]["objective"] = "published"
    sidecar.write_text(json.dumps(content))
    said = " ".join(command(bids, out, "group", "--no-report").stderr.split())
    assert "selection.objective is extended (sub-01), published (sub-03)" in said


def test_a_damaged_result_leaves_the_last_group_files(command, study):
    bids, out, _ = study
    command(bids, out, "group", "--no-report", "--participant-label", "01", "02")
    before = {path: path.read_bytes() for path in (out / "group").iterdir()}
    assert len(np.load(out / "group/group_seg-aparc_meas-area_relmat.npy")) == 2
    (out / "sub-03/dwi/sub-03_seg-aparc_meas-area_relmat.dense.tsv").write_text("1\t2\n")
    assert "sub-03" in command(bids, out, "group", expect=65).stderr
    assert before == {path: path.read_bytes() for path in (out / "group").iterdir()}
    shutil.rmtree(out)
    assert "participant level" in " ".join(command(bids, out, "group", expect=66).stderr.split())
