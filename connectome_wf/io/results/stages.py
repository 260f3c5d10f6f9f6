"""What a finished scan keeps of its stages, so that other results can start from its fascicles."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from connectome_wf.diffusion.tensor import SCALAR_MAPS
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.bids.names import Name

PUBLISHED = (*SCALAR_MAPS, "tensor", "colorfa", "corrected_image")
"""The keys of the outputs that are needed again, and are too large to be kept twice."""

_VALUES = "values.json"


def stages_file(out_dir: Path, source: str, ending: str = "stages.zip") -> Path:
    """Locate a scan's archive, or another file beside it."""
    return out_dir / Name(source).subject / "stages" / f"{source}_{ending}"


def write_stages(path: Path, files: Mapping[str, str], values: Mapping[str, Any]) -> Path:
    """Pack files and plain values, each by a name without a dot. Only the same code reads them."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        contents = {name + "".join(Path(file).suffixes): file for name, file in files.items()}
        for name in (_VALUES, *contents):
            content = Path(contents[name]).read_bytes() if name in contents else json.dumps(values)
            # Without a date, equal results give equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return path


def read_stages(path: Path, folder: Path) -> dict[str, Any]:
    """Unpack an archive into an empty folder, and give its files and values by name."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name != _VALUES]
        files = {name.partition(".")[0]: archive.extract(name, folder) for name in names}
        return files | json.loads(archive.read(_VALUES))
