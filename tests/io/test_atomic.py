import pytest

from connectome_wf.errors import CannotWriteError
from connectome_wf.io.atomic import atomic_path


def test_the_file_appears_only_when_complete(tmp_path):
    target = tmp_path / "new" / "image.nii.gz"
    with atomic_path(target) as temporary:
        temporary.write_text("done")
        assert temporary.name.endswith(".nii.gz") and not target.exists()
    assert [path.read_text() for path in target.parent.iterdir()] == ["done"]


def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_unwritable_place_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CannotWriteError, match="file/x"), atomic_path(tmp_path / "file" / "x"):
        pass
