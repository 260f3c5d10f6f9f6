"""Slices that lost their signal are found in every run, and ``motion`` replaces them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from toy_scans import tables_of, write_scan

from benchmarks.phantoms.motion import rescanned
from connectome_wf.core.record import QualityRecord
from connectome_wf.core.series import Series
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.dropout import find_dropout
from connectome_wf.diffusion.dropout_repair import motion_and_dropout
from connectome_wf.diffusion.in_memory import repaired_copy
from connectome_wf.diffusion.motion import mean_distances
from connectome_wf.interfaces import LoadDwi, PreprocessDwi
from connectome_wf.io import read_scan, read_volume, write_volume
from connectome_wf.io.formats.gradients import write_world_gradients
from connectome_wf.phantoms import PRESETS, make_phantom
from connectome_wf.quality.record import merged_quality
from connectome_wf.report.charts import dropout_chart


def darkened(dwi, lost, left=0.3):
    return replace(dwi, data=np.where(lost, left * dwi.data, dwi.data).astype(np.float32))


def shots(dwi, volumes, apart):
    """In each of these volumes, slices that lie so far apart."""
    lost = np.zeros(dwi.data.shape[2:], bool)
    for volume in volumes:
        lost[volume % apart :: apart, volume] = True
    return lost


@pytest.mark.parametrize(
    "name",
    ["phantom-twelve/bids/sub-01/dwi/sub-01", "brain/sub-01/dwi/sub-01_dir-AP"],
)
def test_multiband_shots_are_found_along_any_axis_and_nothing_else_is(shared, name):
    dwi, gradients = read_scan(shared / f"data/{name}_dwi.nii.gz")
    dwi, survey = repaired_copy(dwi, gradients)
    assert not find_dropout(Series.of(dwi), gradients, survey.mask).lost.any()
    lost = shots(dwi, [2, 3, 7, 12], 9) | shots(dwi, [5], 2)
    for axis in range(3):
        data, mask = (np.moveaxis(x, 2, axis) for x in (darkened(dwi, lost, 0.6).data, survey.mask))
        found = find_dropout(Series.of(Volume(data, dwi.affine)), gradients, mask)
        assert found.axis == axis and found.lost.sum() > 20
        np.testing.assert_array_equal(found.lost, lost & np.isfinite(found.loss))
        assert np.median(found.loss[found.lost]) == pytest.approx(0.4, abs=0.03)


def shortened(phantom, count):
    dwi = replace(phantom.dwi, data=phantom.dwi.data[..., :count])
    return replace(phantom, dwi=dwi, gradients=phantom.gradients[:count])


def test_lost_slices_are_replaced_and_do_not_mislead_the_motion():
    still = shortened(make_phantom(replace(PRESETS["tiny"], snr=1e6)), 15)
    phantom, true = rescanned(still, snr=40, shift_mm=1, turn_degrees=1.5, shear=0)
    dwi, gradients, middle = phantom.dwi, phantom.gradients, phantom.dwi.shape[2] // 2
    mask, lost = repaired_copy(dwi, gradients)[1].mask, shots(dwi, [5, 9, 14], 5)
    lost[middle : middle + 4, 11] = True
    repaired = darkened(dwi, lost, 0.1)
    motion, dropout = motion_and_dropout(repaired, gradients, mask, 1, threads=2)

    points = np.argwhere(mask) @ dwi.affine[:3, :3].T + dwi.affine[:3, 3]
    errors = mean_distances(motion.eddy @ motion.rigid, true.rigid, points)
    assert errors[lost.any(axis=0)].mean() < errors[~lost.any(axis=0)][3:].mean() + 0.1
    np.testing.assert_array_equal(dropout.lost, lost & np.isfinite(dropout.loss))
    changed = mask[..., None] & dropout.lost
    assert np.abs(repaired.data - dwi.data)[changed].mean() < 0.15 * dwi.data[changed].mean()
    np.testing.assert_array_equal(repaired.data[..., ~lost], dwi.data[..., ~lost])


def test_the_check_the_merged_count_and_the_picture(tmp_path):
    phantom = make_phantom(PRESETS["tiny"])
    table, count = phantom.gradients, len(phantom.gradients)
    dwi = darkened(phantom.dwi, shots(phantom.dwi, range(count - 4, count), 4))
    image = write_scan(tmp_path / "sub-01", dwi.data, dwi.affine, table.bvals, table.directions)
    loaded = LoadDwi(dwi=image, tables=tables_of(image)).compute(tmp_path)
    raw = json.loads(loaded["quality"].read_text())
    (noted,) = (check for check in raw["Checks"] if check["Name"] == "Dropout")
    assert noted["Note"] and noted["Value"] == raw["Dropout"]["Replaced"] > 10
    darker = dwi.data < phantom.dwi.data
    darker &= read_volume(loaded["mask"]).data[..., None] > 0
    repaired = read_volume(loaded["dwi"]).data[darker]
    assert repaired.mean() == pytest.approx(phantom.dwi.data[darker].mean(), rel=0.03)
    assert not any("brightness" in note for note in raw["Notes"])

    files = {name: loaded[name] for name in ("dwi", "gradients", "mask", "quality")}
    some = [0, *range(count - 10, count)]  # to save time
    files["dwi"] = write_volume(tmp_path / "some.nii", replace(dwi, data=dwi.data[..., some]))
    files["gradients"] = write_world_gradients(tmp_path / "some.b", table[some])
    done = PreprocessDwi(steps=["motion"], phase_axis=1, **files).compute(tmp_path / "motion")
    quality = json.loads(done["quality"].read_text())
    (check,) = (check for check in quality["Checks"] if check["Name"] == "Dropout")
    assert check["Status"] == "pass" and check["Note"] and "--preprocess" not in check["Text"]

    records = map(QualityRecord.from_json, (quality, raw))
    merged = merged_quality(*records, table[np.tile(np.arange(count), 2)])
    assert merged.dropout["Volume"][-1] == 2 * count - 1
    assert dropout_chart(merged).count("<title>Volume") == check["Value"] + noted["Value"]
