"""The BIDS derivative dataset: its description, and results with their sidecars."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip

from connectome_wf import __version__
from connectome_wf.core.record import QualityRecord
from connectome_wf.errors import CannotWriteError, UsageError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.bids.names import Name
from connectome_wf.io.formats.tables import write_table
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.work.fingerprint import code_fingerprint

SOFTWARE = "connectome-wf"
ACCEPTED_KEY = "AcceptedChecks"
"""In every sidecar of a scan: the checks that failed, and that ``--accept`` overrode."""
GENERATED_BY = [{"Name": SOFTWARE, "Version": __version__, "CodeFingerprint": code_fingerprint()}]

# The validator would miss a folder with a slash at its end.
_IGNORED = ["*.html", "logs", "figures", "stages", "group", "work"]
_IGNORED += dict.fromkeys(each.ignored for each in OUTPUTS.values() if not each.valid_bids)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write indented JSON; paths become text."""
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, default=os.fspath) + "\n")


def make_folder(folder: Path) -> None:
    """Create a folder for outputs, with its parents."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CannotWriteError(
            f"The folder {folder} cannot be created: {error.strerror}. Choose a writable place."
        ) from error


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Make a hidden folder beside the outputs, which have more room than the system's own."""
    make_folder(parent)
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".scratch-", dir=parent.absolute())
    except OSError as error:
        raise CannotWriteError(
            f"Cannot write in {parent}: {error.strerror}. Choose a writable place."
        ) from error
    with scratch as folder:
        yield Path(folder)


def sidecar_of(path: Path) -> Path:
    """Name the JSON file that describes a result."""
    stem, _, suffix = path.name.rpartition("_")
    return path.with_name(f"{stem}{'_' if stem else ''}{suffix.split('.')[0]}.json")


def read_own_json(path: Path) -> dict[str, Any] | None:
    """Read a sidecar or description if this package wrote it; else give None."""
    try:
        content = json.loads(path.read_bytes())
        return content if content["GeneratedBy"][0]["Name"] == SOFTWARE else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def prepare_output_dataset(out_dir: Path, bids_dir: Path) -> None:
    """Write ``dataset_description.json`` and ``.bidsignore``, keeping what a user added to them."""
    description = out_dir / "dataset_description.json"
    earlier = read_own_json(description)
    if earlier is None and description.exists():
        raise UsageError(
            f"{description} was not written by {SOFTWARE}, so that folder holds another dataset. "
            f"Give the results a folder of their own, such as {out_dir / SOFTWARE}."
        )
    content = {
        "Name": "Structural connectomes",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        **(earlier or {}),
        "GeneratedBy": GENERATED_BY,
    }
    content["DatasetLinks"] = {
        **content.get("DatasetLinks", {}),
        "raw": bids_dir.absolute().as_uri(),
    }
    write_json(description, content)

    ignore = out_dir / ".bidsignore"
    lines = ignore.read_text("utf-8-sig", "replace").splitlines() if ignore.is_file() else []
    write_text(ignore, "\n".join([*lines, *(line for line in _IGNORED if line not in lines), ""]))


def source_uri(path: Path, bids_dir: Path) -> str:
    """Make a BIDS URI for a file of the input dataset, and a file URI for any other."""
    path, bids_dir = path.absolute(), bids_dir.absolute()
    if path.is_relative_to(bids_dir):
        return f"bids:raw:{path.relative_to(bids_dir).as_posix()}"
    return path.as_uri()


@dataclass(frozen=True)
class ResultWriter:
    """Names the results ``<folder>/<source>_<name>`` and gives each a sidecar."""

    folder: Path
    source: str
    provenance: Mapping[str, Any]
    written: list[Path] = field(default_factory=list)

    def recording(self, quality: QualityRecord | None = None) -> "ResultWriter":
        """Copy the writer, to name the accepted checks in sidecars; by default the scan's own."""
        if quality is None:
            quality = QualityRecord.from_json(read_own_json(self.path("quality.json")) or {})
        accepted = {ACCEPTED_KEY: quality.accepted_checks} if quality.accepted_checks else {}
        return replace(self, provenance={**self.provenance, **accepted})

    def path(self, name: str) -> Path:
        """Give the path of the result called ``name``. Its ``desc-`` replaces the source's."""
        source = Name(self.source).without("desc") if Name(name).get("desc") else self.source
        return self.folder / (f"{source}_{name}" if source else name)

    def describe(self, name: str, metadata: Mapping[str, Any]) -> Path:
        """Write the sidecar of a result, and return the result's path."""
        path = self.path(name)
        write_json(sidecar_of(path), {**metadata, **self.provenance, "GeneratedBy": GENERATED_BY})
        self.written.extend([path, sidecar_of(path)])
        return path

    def table(
        self, name: str, columns: Mapping[str, Any], rows: Iterable[Iterable[Any]], **metadata: Any
    ) -> Path:
        """Write a table, and a sidecar that describes its ``columns``."""
        write_table(self.path(name), list(columns), rows)
        return self.describe(name, {**columns, **metadata})

    def matrix(self, name: str, values: np.ndarray, metadata: Mapping[str, Any]) -> Path:
        """Write a matrix as a table without a header, and its sidecar."""
        write_table(self.path(name), None, values.tolist())
        return self.describe(name, metadata)

    @contextmanager
    def writing(
        self, key: str, more: Mapping[str, Any] | None = None, /, **entities: str | None
    ) -> Iterator[Path]:
        """Give the path for the entry ``key`` of ``OUTPUTS``, and then write its sidecar."""
        name = OUTPUTS[key].named(**entities)
        yield self.path(name)
        self.describe(name, {**OUTPUTS[key].about, **(more or {})})

    def withdraw(self, name: str) -> None:
        """Remove a result of an earlier run, if its sidecar shows that this package wrote it."""
        if read_own_json(sidecar := sidecar_of(self.path(name))):
            self.path(name).unlink(missing_ok=True)
            sidecar.unlink(missing_ok=True)


def copy_in(original: Path | str, path: Path) -> None:
    """Copy a file, compressing it if only the new name ends in ``.gz``."""
    with atomic_path(path) as temporary:
        if path.suffix == ".gz" and Path(original).suffix != ".gz":
            # No name or date in the header, so that equal results give equal files.
            with (
                Path(original).open("rb") as plain,
                temporary.open("wb") as raw,
                igzip.IGzipFile("", "wb", 1, raw, mtime=0) as packed,
            ):
                shutil.copyfileobj(plain, packed)
        else:
            shutil.copyfile(original, temporary)
