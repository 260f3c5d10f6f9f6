import tarfile
from pathlib import Path

import pytest


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    return folder


@pytest.fixture
def stored(tmp_path):
    """A copy of the output folder that release 5f8ac56 wrote for the tiny phantom."""
    return unpack("version-1.tar.xz", tmp_path / "out")


@pytest.fixture
def stored_43b9ffb(tmp_path):
    """The same for release 43b9ffb."""
    return unpack("release-43b9ffb.tar.xz", tmp_path / "out-43b9ffb")


@pytest.fixture
def stored_1f5178e(tmp_path):
    """The same for release 1f5178e, with its group level."""
    return unpack("release-1f5178e.tar.xz", tmp_path / "out-1f5178e")
