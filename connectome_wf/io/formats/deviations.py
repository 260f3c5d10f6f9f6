"""FSL's and the HCP's ``grad_dev``: how each voxel's gradients differ from the table's."""

from pathlib import Path

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.gradients import bvec_to_world
from connectome_wf.io.formats.images import read_header, read_placed_header, read_volume

_LARGEST = 0.5  # heuristic: far more than a coil deviates within a head


def check_deviations(path: Path, dwi: Path) -> None:
    """Refuse an image that is not nine volumes on the scan's grid."""
    header = read_placed_header(path)
    if header.volumes != 9 or not header.same_grid(read_header(dwi)):
        raise BadDataError(
            f"{path} is not nine volumes on the voxel grid of {dwi.name}, so it does not hold that "
            "scan's gradient deviations. Fetch it again."
        )


def read_deviations(path: Path | str, mask: np.ndarray) -> np.ndarray:
    """Read a mask's ``(n, 3, 3)`` matrices L in world axes: a gradient g was really (I + L)·g.

    As ``dtifit --gradnonlin`` reads them, the volumes are L's columns, in the ``.bvec``'s axes.
    """
    image = read_volume(path, np.float32)
    stored = np.nan_to_num(image.data[mask]).reshape(-1, 3, 3).transpose(0, 2, 1)
    if np.mean(np.abs(stored).max(axis=(1, 2)) > _LARGEST) > 0.5:
        raise BadDataError(
            f"{path} would change most gradients by over {_LARGEST:.0%}. Give deviations as FSL "
            "does: as fractions, not percentages, and without the identity matrix."
        )
    axes = bvec_to_world(image.affine)
    return axes @ stored @ axes.T
