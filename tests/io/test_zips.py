import zipfile
import zlib

import numpy as np
import pytest

from connectome_wf.io.zips import Member, write_member

PIECES = [np.arange(30_000.0).reshape(-1, 3).T, np.zeros(0), np.arange(5, dtype=np.int16)]
CONTENT = b"".join(piece.tobytes() for piece in PIECES)


@pytest.fixture
def stored(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        write_member(archive, "first", PIECES[2:])
        write_member(archive, "folder/second", PIECES)
    with zipfile.ZipFile(path) as archive:
        return path, Member.of(archive.getinfo("folder/second"))


def test_a_member_has_the_pieces_and_zlibs_checksum(stored):
    path, member = stored
    assert member.crc == zlib.crc32(CONTENT)
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        assert member.read(file).tobytes() == archive.read("folder/second") == CONTENT


def test_a_flipped_bit_is_noticed(stored):
    path, member = stored
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with path.open("rb") as file, pytest.raises(ValueError, match="checksum"):
        member.read(file)
