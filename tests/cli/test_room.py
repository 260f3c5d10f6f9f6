import gzip
import shutil
from collections import namedtuple
from dataclasses import replace
from functools import partial

import nibabel as nib
import numpy as np
import pytest
from studies import copy_study

from connectome_wf.cli.main import main
from connectome_wf.cli.participant import room
from connectome_wf.errors import UsageError
from connectome_wf.io import find_scans
from connectome_wf.plugins import LinearPlugin
from connectome_wf.settings import InputSettings, Settings
from connectome_wf.workflows import init_participant_wf


@pytest.fixture
def run(finished_run, tmp_path, monkeypatch, capsys):
    """Start on a scan whose header is that of a 0.5 mm head, and stop before the first stage."""
    bids_dir = copy_study(finished_run.bids_dir, tmp_path / "bids")
    packed = bids_dir / "sub-01/dwi/sub-01_dwi.nii.gz"
    with gzip.open(packed) as stream:
        header = nib.Nifti1Header.from_fileobj(stream)
    shape = (400, 400, 300, header.get_data_shape()[3])
    header.set_data_shape(shape)
    header.set_data_dtype(np.int16)
    header.set_sform(np.diag([0.5, 0.5, 0.5, 1]))
    header.set_qform(np.diag([0.5, 0.5, 0.5, 1]))
    packed.unlink()
    with packed.with_suffix("").open("wb") as stream:
        header.write_to(stream)
        stream.truncate(352 + 2 * int(np.prod(shape, dtype=np.int64)))  # a hole takes no disk

    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("connectome_wf.cli.participant.run.prepare_output_dataset", stop)

    def run(memory_gb, *flags, free_gb=1000):
        monkeypatch.setattr(room, "available_memory_gb", lambda: memory_gb)
        usage = namedtuple("Usage", "free")(free_gb * 2**30)
        monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
        code = main([str(bids_dir), str(tmp_path / "out"), "participant", *flags])
        return code, " ".join(capsys.readouterr().err.split())

    return run


def test_a_scan_that_cannot_fit_is_refused_before_anything_is_written(run, tmp_path):
    code, said = run(1)
    assert code == 2 and not (tmp_path / "out").exists()
    assert "sub-01_dwi.nii needs about" in said and "only 1.0 GB" in said


def test_mem_mb_and_a_full_disk_only_warn(run):
    code, said = run(500, "--mem-mb", "1G", free_gb=0.1)
    assert code == 130
    assert "more than the 1.0 GB that --mem-mb allows" in said and "has 0.1 GB free" in said
    assert "GB" not in run(500)[1]


@pytest.mark.parametrize(
    "arguments", ["bids out participant", "track dwi.nii out/a.tck --mask m.nii"]
)
def test_more_candidates_than_a_disk_holds_are_refused_at_once(
    tmp_path, monkeypatch, capsys, arguments
):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments.split(), "--candidates", str(10**16)]) == 2
    assert "candidates would not fit in" in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.iterdir())


def test_a_joined_scans_selection_is_counted(finished_run, tmp_path, monkeypatch):
    settings = Settings(inputs=InputSettings(joint_sessions=True))
    (scan,) = find_scans(finished_run.bids_dir, Settings().inputs)
    scans = [replace(scan, source=f"sub-01_ses-{name}") for name in "ab"]
    places = dict.fromkeys(["bids_dir", "out_dir", "work_dir"], tmp_path)
    build = partial(init_participant_wf, settings=settings, **places)
    monkeypatch.setattr(room, "available_memory_gb", lambda: 0.1)
    with pytest.raises(UsageError, match="in the stage 'select'"):
        room.check_room(scans, build, tmp_path, LinearPlugin(), kept=False)
