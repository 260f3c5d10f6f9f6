"""An example of each format and version that came after the first release."""

from pathlib import Path

import numpy as np
import pytest

from connectome_wf.io import read_config, read_labels
from connectome_wf.io.results.model_labels import is_labelled
from connectome_wf.io.work.checkpoint import CheckpointFile
from connectome_wf.io.work.series import open_series
from connectome_wf.settings import Settings, TrackingSettings

LATER = Path(__file__).with_name("later")


def test_saved_defaults_follow_todays_and_choices_stay(tmp_path, caplog):
    assert read_config(LATER / "config-4.toml") == Settings() and not caplog.messages
    assert read_config(LATER / "config-3.toml") == Settings()
    assert "today's are used for inputs.fix_gradients, inputs.preprocess" in caplog.text
    assert "not followed" not in caplog.text  # its deleted settings have the fixed values
    chosen = read_config(LATER / "config-2.toml")  # whose values differ from its release's
    assert (chosen.tracking.csd_noise_deg, chosen.selection.end_weight) == (8.5, 1.2)
    assert (
        "not followed: tracking.csd_deterministic_share, selection.adapt_fascicle." in caplog.text
    )

    text = (LATER / "config-3.toml").read_text(encoding="utf-8")
    (tmp_path / "own.toml").write_text(text.replace("preprocess = []", 'preprocess = ["bias"]'))
    assert read_config(tmp_path / "own.toml").inputs.preprocess == ("bias",)
    (tmp_path / "own.toml").write_text(text.replace("format_version = 3", "format_version = 4"))
    assert read_config(tmp_path / "own.toml").inputs.preprocess == ()


@pytest.mark.parametrize("release", ["stored", "stored_43b9ffb", "stored_1f5178e"])
def test_no_releases_settings_bring_back_its_defaults(release, request):
    path = min(request.getfixturevalue(release).glob("logs/*/config.toml"))
    read = read_config(path)
    assert read == Settings(tracking=TrackingSettings(candidates=2000), execution=read.execution)


def test_a_checkpoint_of_version_2():
    keeper = CheckpointFile(LATER, "")
    keeper.path = LATER / "checkpoint-2.npz"
    checkpoint = keeper.load()
    (stage,) = checkpoint.history
    assert (stage.stage, len(stage.energies), stage.converged) == ("fit", 3, False)
    assert len(checkpoint.arrays) == 5
    assert checkpoint.arrays["voxel"].shape == (16, 16) and checkpoint.arrays["voxel"].any()


def test_a_compact_scan_of_version_1():
    series, whole = open_series(LATER / "series-1.voxels"), np.arange(48).reshape(2, 2, 3, 4)
    assert np.array_equal(series.grid.affine, np.diag([2, 2, 3, 1]))
    for index, volume in enumerate(whole):
        assert np.array_equal(series.volume(index), volume * (whole[0] % 3 > 0))


@pytest.mark.parametrize("version", [1, 2])
def test_a_network_s_labels_open_and_those_of_an_earlier_network_are_made_again(version):
    folder = LATER / f"model-labels-{version}"
    assert is_labelled(folder, LATER / "model-labels-1/sub-01_T1w.nii") == (version == 2)
    labels = read_labels(folder / "mri/aparc+aseg.mgz")
    assert labels.data.ravel().tolist() == [0, 2, 41, 17, 53, 1001, 2001, 2035]
