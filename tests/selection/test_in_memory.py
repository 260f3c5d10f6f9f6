"""``track`` and ``select`` on arrays, against the command."""

import numpy as np
import pytest
import tomli_w

from connectome_wf.core import GradientTable, Volume
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io import read_labels, read_scan, read_tractogram, write_volume
from connectome_wf.selection import select
from connectome_wf.settings import SelectionSettings, TrackingSettings
from connectome_wf.tracking import track

FEW = TrackingSettings(candidates=300)


@pytest.fixture(scope="module")
def scan(finished_run):
    """The scan, its gradients, and the labels as the run placed them."""
    dwi, gradients = read_scan(finished_run.bids_dir / "sub-01/dwi/sub-01_dwi.nii.gz")
    labels = read_labels(finished_run.out_dir / "sub-01/dwi/sub-01_seg-aparc_dseg.nii.gz")
    return dwi, gradients, labels


def test_select_gives_the_fascicles_of_a_run(scan, finished_run):
    ours = select(*scan, tracking=TrackingSettings(candidates=2000), threads=2)
    theirs = read_tractogram(next(finished_run.out_dir.glob("sub-01/dwi/*_tractogram.trx")))
    np.testing.assert_allclose(ours.streamlines.points, theirs.streamlines.points, atol=1e-4)
    np.testing.assert_allclose(ours.areas, theirs.data["area"], rtol=1e-5)
    assert ours.fill.shape == scan[0].shape


def test_a_long_scan_gets_as_many_candidates_as_a_short_one(scan, command, tmp_path):
    dwi, gradients, labels = scan
    again = np.tile(np.arange(len(gradients)), 5)
    dither = np.random.default_rng(0).uniform(0, 0.5, len(again))  # copies would be left out
    long = Volume(dwi.data[..., again] + dither, dwi.affine), gradients[again], labels
    chosen = {"algorithms": ["stt"], "candidates_per_mm3": 0.05, "min_candidates": 1}
    usual, longer = (
        len(track(*each, settings=TrackingSettings(**chosen))) for each in (scan, long)
    )
    assert usual > 100 and longer == usual

    np.savetxt(tmp_path / "dwi.b", np.column_stack([long[1].directions, long[1].bvals]))
    (config := tmp_path / "few.toml").write_text(tomli_w.dumps({"tracking": chosen}))
    files = write_volume(tmp_path / "dwi.nii", long[0]), tmp_path / "all.tck"
    anatomy = write_volume(tmp_path / "labels.nii", labels)
    command("track", *files, "--parcellation", anatomy, "--config", config)
    assert len(read_tractogram(files[1])) == longer


def test_given_candidates_keep_their_order_and_data(scan):
    candidates = track(*scan, settings=FEW)
    kept = select(*scan, candidates).fascicles
    rows = kept.data["candidate"]
    assert 0 < len(rows) < 300 and (np.diff(rows) > 0).all()
    np.testing.assert_array_equal(kept.streamlines.points, candidates.streamlines[rows].points)
    np.testing.assert_array_equal(kept.data["algorithm"], candidates.data["algorithm"][rows])
    assert kept.names["algorithm"] == candidates.names["algorithm"]
    from_nibabel = select(*scan, candidates.streamlines.to_nibabel())
    np.testing.assert_array_equal(from_nibabel.areas, kept.data["area"])


@pytest.mark.parametrize("method", ["none", "fa-density"])
def test_the_other_methods_in_a_mask(scan, method):
    dwi, gradients, labels = scan
    mask = Volume(np.isin(labels.data, [2, 41]), labels.affine)
    settings = SelectionSettings(method=method)
    result = select(dwi, gradients, mask=mask, settings=settings, tracking=FEW)
    assert result.areas is None
    tracked = track(dwi, gradients, mask=mask, settings=FEW).streamlines
    assert (len(result.streamlines.points) == len(tracked.points)) == (method == "none")


def test_arrays_as_nibabel_gives_them_are_taken_and_left_alone(scan):
    dwi, gradients, labels = scan
    data = np.ascontiguousarray(dwi.data, float)
    data[0, 0, 0, 3] = np.nan
    floats = Volume(labels.data.astype(float), labels.affine)
    found = track(Volume(data, dwi.affine), gradients, floats, settings=FEW)
    assert np.isnan(data[0, 0, 0, 3])
    wanted = track(*scan, settings=FEW)
    np.testing.assert_array_equal(found.streamlines.points, wanted.streamlines.points)


def test_flipped_directions_are_put_right(scan, caplog):
    dwi, gradients, labels = scan
    right = track(dwi, gradients, labels, settings=FEW).streamlines
    assert "put right" not in caplog.text
    flipped = GradientTable(gradients.bvals, gradients.directions * [-1, 1, 1])
    found = track(dwi, flipped, labels, settings=FEW).streamlines
    assert "put right" in caplog.text
    np.testing.assert_allclose(found.points, right.points, atol=0.01)


def test_bad_input(scan, tmp_path):
    dwi, gradients, labels = scan
    too_long = GradientTable(gradients.bvals, 2 * gradients.directions)
    elsewhere = labels.affine + np.outer([0, 900, 0, 0], [0, 0, 0, 1])
    for error, words, arguments in [
        (UsageError, "either parcellation or mask", (dwi, gradients)),
        (TypeError, "from_dipy", (dwi, gradients.to_dipy(dwi.affine), labels)),
        (BadDataError, "b-values", (dwi, gradients[1:], labels)),
        (BadDataError, "unit length", (dwi, too_long, labels)),
        (BadDataError, "aparc", (dwi, gradients, Volume(labels.data > 0, labels.affine))),
        (BadDataError, "No white matter", (dwi, gradients, Volume(labels.data, elsewhere))),
        (BadDataError, "world frame", (*scan, [[(900, 0, 0), (920, 0, 0)]])),
        (BadDataError, "NaN", (*scan, [[(np.nan, 0, 0), (1, 0, 0)]])),
    ]:  # fmt: skip
        with pytest.raises(error, match=words):
            select(*arguments)
    with pytest.raises(MissingInputError, match="absent.nii"):
        read_scan(tmp_path / "absent.nii")
