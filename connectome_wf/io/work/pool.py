"""Candidates on disk, in chunks that can be read one at a time.

A ``.pool`` file is an uncompressed zip: ``index.json``, and the ``points`` and ``offsets`` of
each chunk as ``.npy`` members.
"""

import io
import json
import struct
import zipfile
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.core.streamlines import Streamlines
from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.formats.tractograms import read_given_tractogram
from connectome_wf.io.zips import Member, write_member
from connectome_wf.selection.pool import ChunkSource, chunks_of
from connectome_wf.tracking.candidates import Chunk

SUFFIX = ".pool"
_FORMAT_VERSION = 1
_PARTS = ("points", "offsets")


def write_pool(path: Path, chunks: Iterable[Chunk], **facts: Any) -> Path:
    """Write chunks as they come, so that only a few are ever in memory, and any ``facts``."""
    index = []
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for chunk in chunks:
            for part in _PARTS:
                np.save(content := io.BytesIO(), getattr(chunk.streamlines, part))
                name = f"{chunk.algorithm}/{chunk.number}/{part}.npy"
                write_member(archive, name, [np.frombuffer(content.getvalue(), np.uint8)])
            index.append(
                {"algorithm": chunk.algorithm, "number": chunk.number, "seeds": chunk.seeds}
            )
        header = {"format_version": _FORMAT_VERSION, "chunks": index, "facts": facts}
        archive.writestr(zipfile.ZipInfo("index.json"), json.dumps(header))
    return path


def open_candidates(paths: Sequence[Path]) -> list[ChunkSource]:
    """Open the chunks of ``.pool`` files, and of other tractograms as one, in the order given."""
    chunks = []
    for path in paths:
        if path.suffix == SUFFIX:
            for entry in _read_index(path):
                algorithm, number = entry["algorithm"], entry["number"]
                load = partial(_read_chunk, path, entry["members"])
                seeds = entry["seeds"]
                chunks.append(ChunkSource(algorithm, number, seeds["accepted"], load, seeds=seeds))
    others = [read_given_tractogram(path).streamlines for path in paths if path.suffix != SUFFIX]
    if others:
        chunks += chunks_of(others[0] if len(others) == 1 else Streamlines.concatenate(others))
    return chunks


def pool_facts(paths: Sequence[Path]) -> dict[str, Any]:
    """Read what the ``.pool`` files among these record about how they were tracked."""
    facts: dict[str, Any] = {}
    for path in paths:
        if path.suffix == SUFFIX:
            with zipfile.ZipFile(path) as archive:
                facts |= json.loads(archive.read("index.json")).get("facts", {})
    return facts


def _read_index(path: Path) -> list[dict[str, Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("index.json"))
            if header["format_version"] <= _FORMAT_VERSION:
                return [entry | {"members": _members(archive, entry)} for entry in header["chunks"]]
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise _damaged(path, error) from None
    raise BadDataError(f"{path} was written by a newer connectome-wf. Upgrade to read it.")


def _members(archive: zipfile.ZipFile, entry: dict[str, Any]) -> list[Member]:
    names = (f"{entry['algorithm']}/{entry['number']}/{part}.npy" for part in _PARTS)
    return [Member.of(archive.getinfo(name)) for name in names]


def _read_chunk(path: Path, members: Sequence[Member]) -> Streamlines:
    try:
        with path.open("rb") as file:
            return Streamlines(*(np.load(io.BytesIO(member.read(file).data)) for member in members))
    except (struct.error, ValueError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> BadDataError:
    return BadDataError(
        f"{path} is damaged ({error}). Delete it and generate the candidates again."
    )
