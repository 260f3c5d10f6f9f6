"""Arrays in and out of a zip's uncompressed members, with no copy on the way."""

import io
import struct
import zipfile
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from isal import isal_zlib

_LOCAL_HEADER = struct.Struct("<26xHH")  # which the member's name and extra field follow


class Member(NamedTuple):
    """The position of a member in a zip, so that it can be read without the zip's directory.

    ``zipfile`` parses that at each opening, which makes a pool's chunks five times slower to load.
    """

    position: int
    size: int
    crc: int

    @classmethod
    def of(cls, entry: zipfile.ZipInfo) -> "Member":
        return cls(entry.header_offset, entry.file_size, entry.CRC)

    def read(self, file: io.BufferedIOBase) -> np.ndarray:
        """Read the member's bytes. Damage raises ``ValueError`` or ``struct.error``."""
        file.seek(self.position)
        file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), io.SEEK_CUR)
        content = np.empty(self.size, np.uint8)
        if file.readinto(content.data) != self.size or isal_zlib.crc32(content.data) != self.crc:
            raise ValueError("a checksum is wrong")
        return content


def write_member(archive: zipfile.ZipFile, name: str, arrays: Sequence[np.ndarray]) -> None:
    """Store the arrays' bytes end to end."""
    entry = zipfile.ZipInfo(name)  # its date is fixed, so equal arrays give equal files
    entry.file_size = sum(array.nbytes for array in arrays)  # decides whether it needs zip64
    with archive.open(entry, "w") as stream:
        for array in arrays:
            stream.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
