"""What release 1f5178e stored must still open.

``release-1f5178e.tar.xz`` is the output folder that it wrote for the tiny phantom with
``--candidates 2000``, and then at the group level. To stay small it lacks the working files, the
HTML pages, the log and the content of the report's pictures.
"""

import numpy as np

from connectome_wf.io.formats.quality import read_quality
from connectome_wf.io.results.profiles import read_profiles
from connectome_wf.report.subject import write_subject_page


def test_the_profiles_the_checks_and_the_report_open(stored_1f5178e):
    folder = stored_1f5178e / "sub-01/dwi"
    assert read_profiles(folder / "sub-01_profiles.tsv")
    checks = read_quality(folder / "sub-01_quality.json").checks
    assert len(checks) > 15 and not any(check.warned for check in checks)
    assert "All checks pass" in write_subject_page(stored_1f5178e, "01").read_text("utf-8")


def test_the_group_level_gathers_them_as_that_release_did(stored_1f5178e, finished_run, command):
    stack = stored_1f5178e / "group/group_seg-aparc_meas-area_relmat.npy"
    then = np.load(stack)
    stack.unlink()
    command(finished_run.bids_dir, stored_1f5178e, "group", "--no-report")
    np.testing.assert_array_equal(np.load(stack), then)
