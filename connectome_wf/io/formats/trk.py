"""TrackVis's .trk format, through nibabel."""

import logging
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.streamlines import Field, TrkFile
from nibabel.streamlines.tractogram_file import DataError, HeaderError

from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError

_MAX_PROPERTIES = 10
_MAX_NAME_LENGTH = 20
_log = logging.getLogger(__name__)


def read_trk(path: Path) -> Tractogram:
    """Read streamlines and their scalar properties. A file that states no affine is refused."""
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            promised = TrkFile.load(str(path), lazy_load=True).header[Field.NB_STREAMLINES]
            loaded = TrkFile.load(str(path))
    except (DataError, HeaderError) as error:
        raise ValueError(str(error)) from error
    # nibabel would carry on with the identity, and so put every streamline in the wrong place.
    if any("vox_to_ras" in str(remark.message) for remark in remarks):
        raise BadDataError(
            f"{path} does not say where its streamlines lie: its header has no voxel-to-RAS "
            "matrix. Convert it to .tck or .trx with the image it was tracked on as the reference."
        )
    lines = loaded.streamlines
    if len(lines) < promised:
        raise ValueError(f"it holds {len(lines)} of its {promised} streamlines")
    properties = loaded.tractogram.data_per_streamline
    data = {key: values[:, 0] for key, values in properties.items() if values.shape[1] == 1}
    return Tractogram(Streamlines.from_nibabel(lines), data)


def write_trk(path: Path, tractogram: Tractogram, reference: Volume) -> None:
    """Write streamlines, with the data that fit the format: ten values with short names.

    The name of an end label that is too long loses its ``label_``.
    """
    columns: dict[str, np.ndarray] = {}
    left_out = []
    for key, values in tractogram.data.items():
        name = key if len(key) <= _MAX_NAME_LENGTH else key.removeprefix("label_")
        if name.isascii() and len(name) <= _MAX_NAME_LENGTH and len(columns) < _MAX_PROPERTIES:
            columns[name] = values[:, None]  # nibabel 5.3 would reshape the caller's own array
        else:
            left_out.append(key)
    if left_out:
        _log.warning(
            "A .trk holds only %d values, with names of up to %d ASCII characters, so it lacks "
            "%s. A .trx can hold them all.",
            *(_MAX_PROPERTIES, _MAX_NAME_LENGTH, ", ".join(left_out)),
        )
    content = nib.streamlines.Tractogram(
        list(tractogram.streamlines),
        data_per_streamline=columns,
        affine_to_rasmm=np.eye(4),
    )
    header = {
        Field.VOXEL_TO_RASMM: reference.affine,
        Field.VOXEL_SIZES: reference.voxel_size,
        Field.DIMENSIONS: reference.shape,
        Field.VOXEL_ORDER: "".join(nib.aff2axcodes(reference.affine)),
    }
    TrkFile(content, header).save(str(path))
