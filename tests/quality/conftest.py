import pytest
from studies import stages

from connectome_wf.io import read_labels, read_volume


@pytest.fixture(scope="session")
def anatomy(finished_run):
    """The tiny phantom's T1w and aparc+aseg, and their folder."""
    mri = finished_run.bids_dir / "derivatives/freesurfer/sub-01/mri"
    return read_volume(mri / "brain.mgz"), read_labels(mri / "aparc+aseg.mgz"), mri


@pytest.fixture(scope="session")
def given(finished_run, tmp_path_factory):
    return stages(finished_run.out_dir, tmp_path_factory.mktemp("stages"))


@pytest.fixture(scope="session")
def b0_file(given):
    return given["b0"]
