"""Scans that another pipeline, above all QSIPrep, has preprocessed."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.bids.index import IMAGE_EXTENSIONS, stem_of
from connectome_wf.io.bids.names import Name
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.formats.text import read_json

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """What a dataset's description says about its preprocessing."""

    derivative: bool = False
    qsiprep: bool = False

    def preprocessed(self, image: Path) -> bool:
        """Tell whether a scan of the dataset is anything but raw."""
        return self.derivative or Name.of(image).get("desc") == "preproc"


def read_origin(root: Path) -> Origin:
    """Read ``dataset_description.json``. If that fails, file names decide instead."""
    path = root / "dataset_description.json"
    try:
        description = read_json(path) if is_listed(path) else {}
    except (BadDataError, MissingInputError) as error:
        _log.warning("%s It was ignored.", error)
        return Origin()
    # The second key is that of releases from before BIDS 1.4.
    makers = description.get("GeneratedBy") or description.get("PipelineDescription")
    latest = makers[0] if makers and isinstance(makers, list) else makers
    qsiprep = isinstance(latest, dict) and str(latest.get("Name")).strip().lower() == "qsiprep"
    kind = str(description.get("DatasetType")).strip().lower()
    return Origin(qsiprep or kind == "derivative", qsiprep)


def world_table(image: Path, origin: Origin) -> Path | None:
    """Find the ``.b`` file, where that and not the ``.bvec`` is to be read.

    QSIPrep writes its ``.bvec`` in image axes without FSL's negation of x, so on its
    right-handed (LPS+) grid that file would mirror every fibre.
    """
    table = image.with_name(f"{stem_of(image)}_dwi.b")
    if origin.preprocessed(image) and is_listed(table):
        return table
    if origin.qsiprep and np.linalg.det(read_header(image).affine) > 0:
        raise MissingInputError(
            f"{table} does not exist. It is needed because QSIPrep's .bvec does not follow the "
            "convention of BIDS and FSL. Copy it from QSIPrep's output."
        )
    return None


def given_mask(image: Path) -> Path | None:
    """Find the ``desc-brain_mask`` that has the image's other entities, if there is one."""
    name = Name.of(image).without("desc") + "_desc-brain_mask"
    masks = (image.with_name(name + extension) for extension in IMAGE_EXTENSIONS)
    return next(filter(is_listed, masks), None)
