"""From profiles in each scan's results to a finding along a tract, and each tract's own file."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from browser import opened
from made_up_results import make_study
from playwright.sync_api import expect

from connectome_wf.anatomy.tracts import TRACT_NAMES
from connectome_wf.connectome.profiles import Profiles
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.interfaces.connectome import BuildConnectomes
from connectome_wf.io import write_tractogram, write_volume
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.profiles import read_profiles, write_profiles
from connectome_wf.io.results.tract_files import write_tract_files

TRACTS = ("ARC_L", "ARC_R", "FMAJ")
LOWERED = range(41, 51)  # in the patients' left arcuate


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = make_study(tmp_path_factory.mktemp("study"))
    fa = np.random.default_rng(0).normal(0.5, 0.01, (16, 3, 100))
    fa[8:, 0, np.array(LOWERED) - 1] -= 0.1
    fa[3, 0], fa[2:, 2] = np.nan, np.nan
    for number, values in enumerate(fa[:-1], 1):  # the last is of an earlier release
        path = study.out / f"sub-{number:02}/dwi/sub-{number:02}_profiles.tsv"
        write_profiles(path, Profiles(TRACTS, {"fa": values}))
    study.run("--model", "group + age", "--test", "group")
    return study


def test_the_lowered_stretch_is_found_and_no_other(study):
    group = study.out / "group"
    found = pd.read_csv(group / "test-group/profiles.tsv", sep="\t")
    assert set(found["tract"]) == {"ARC_L", "ARC_R"}
    significant = found[found["p_fwe"] < 0.05]
    assert set(significant["tract"]) == {"ARC_L"} and set(significant["position"]) == set(LOWERED)

    rows = pd.read_csv(group / "group_profiles.tsv", sep="\t")
    rows = rows[(rows["tract"] == "ARC_L") & (rows["position"] == found["position"][0])]
    people = rows.merge(pd.read_csv(study.bids / "participants.tsv", sep="\t"))
    fitted = smf.ols("fa ~ group + age", people).fit()
    assert (found["n"][0], fitted.nobs) == (14, 14)
    assert found["effect"][0] == pytest.approx(fitted.params["group[T.patient]"], rel=1e-4)
    mean = read_profiles(group / "group_stat-mean_profiles.tsv").along("ARC_L", "fa")
    assert mean[found["position"][0] - 1] == pytest.approx(rows["fa"].mean(), rel=1e-5)


def test_the_groups_page_draws_them(study, require):
    with opened(study.out / "group.html", require("chromium")) as page:
        expect(page.locator("#profiles .curve")).to_have_count(3)
        expect(page.locator("#test-group .profiles .stretch")).to_have_count(1)
        expect(page.locator("#test-group .profiles + .key")).to_contain_text("significant places")
        expect(page.locator("#test-group")).to_contain_text("places 41 to 50")


def test_a_table_that_was_cut_short_is_refused(study, tmp_path):
    lines = (study.out / "sub-01/dwi/sub-01_profiles.tsv").read_text().splitlines()
    (tmp_path / "cut.tsv").write_text("\n".join(lines[:150]))
    with pytest.raises(BadDataError, match=r"cut\.tsv is damaged .*1 to 100"):
        read_profiles(tmp_path / "cut.tsv")


@pytest.fixture
def upright():
    """Three fascicles along z, of which two are the left corticospinal tract, and a map of z."""
    ends = [(2, 38), (38, 2), (2, 38)]
    lines = Streamlines.from_arrays(np.linspace((4, 4, a), (4, 4, b), 19) for a, b in ends)
    codes = np.array([TRACT_NAMES.index("CST_L")] * 2 + [0], np.int8)
    data = {"tract": codes, "area": np.array([0.25, 0.5, 1], np.float32)}
    height = Volume(np.indices((9, 9, 41), np.float32)[2], np.eye(4))
    return Tractogram(lines, data, {"tract": TRACT_NAMES}), height


def test_a_scans_table_has_each_map_from_the_tracts_start_to_its_end(upright, tmp_path):
    tractogram, height = upright
    write_tractogram(tmp_path / "a.trx", tractogram, height)
    image = write_volume(tmp_path / "z.nii", height)
    labels = write_volume(tmp_path / "l.nii", Volume(np.full(height.shape, 16), height.affine))
    given = {"atlases": ["aparc"], "parcellations": [labels], "maps": {"position": image}}
    found = BuildConnectomes(tractogram=tmp_path / "a.trx", fa=image, md=image, **given)
    table = pd.read_csv(found.compute(tmp_path)["profiles"], sep="\t")
    assert list(table) == ["tract", "position", "fa", "md", "position_map"]
    assert len(table) == 28 * 100 and set(table.dropna()["tract"]) == {"CST_L"}
    np.testing.assert_allclose(table.dropna()["position_map"], np.linspace(2, 38, 100), 1e-5)


def test_each_tract_that_was_found_gets_its_own_files(upright, tmp_path):
    tractogram, grid = upright
    write_tract_files(
        ResultWriter(tmp_path, "sub-1", {}), "bluematter", tractogram, ["tck", "trk"], grid
    )
    stem = "sub-1_hemi-L_tract-CST_track-bluematter"
    assert [path.name for path in tmp_path.glob("*.tck")] == [f"{stem}_tractogram.tck"]
    for kind in ("tck", "trk"):
        lines = nib.streamlines.load(tmp_path / f"{stem}_tractogram.{kind}").streamlines
        np.testing.assert_allclose(lines.get_data(), tractogram.streamlines.points[:38], atol=1e-4)
    assert np.loadtxt(tmp_path / f"{stem}_weights.txt").tolist() == [0.25, 0.5]
