"""Tensor images from other tools."""

import logging
import re
from pathlib import Path

import numpy as np

from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.formats.gradients import bvec_to_world
from connectome_wf.io.formats.images import read_placed_header, read_volume
from connectome_wf.settings.cardiac import TENSOR_AXES, TENSOR_FORMATS

_OURS = ["xx", "xy", "xz", "yy", "yz", "zz"]
_AS_MATRIX = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]

_log = logging.getLogger(__name__)


def read_tensors(path: Path, order: str, axes: str | None = None) -> Volume:
    """Read tensors as 11 12 13 22 23 33 in world axes; zero where a component is not finite.

    ``order`` lists the file's components, or names a tool of ``TENSOR_FORMATS``. ``axes`` is one
    of ``TENSOR_AXES``; by default the tool's, or else the image's.
    """
    listed, usual = TENSOR_FORMATS.get(order.lower(), (order.lower(), None))
    names = ["".join(sorted(name)) for name in re.split(r"[\s,_]+", listed.strip())]
    if sorted(names) != _OURS or axes not in (None, *TENSOR_AXES):
        raise UsageError(
            f"The tensor order {order!r} is neither one of {', '.join(TENSOR_FORMATS)} nor six "
            f"components such as {','.join(_OURS)}, with axes one of {', '.join(TENSOR_AXES)}."
        )
    header = read_placed_header(path)
    if header.shape[3:] != (6,):
        raise BadDataError(
            f"{path} has shape {header.shape}, but a tensor image has six volumes. "
            "For a diffusion scan, leave out --tensor-order."
        )
    image = read_volume(path, np.float32)
    data = image.data[..., [names.index(name) for name in _OURS]]
    present = np.isfinite(data).all(axis=-1) & data.any(axis=-1)
    matrices = data[present][:, _AS_MATRIX].astype(float)
    # Noise makes some tensors indefinite, but a wrong order does so to nearly all.
    weights = np.abs(np.trace(matrices, axis1=1, axis2=2))
    if not weights[np.linalg.eigvalsh(matrices)[:, 0] >= -0.02 * weights].sum() > weights.sum() / 2:
        raise BadDataError(
            f"Read in the order {' '.join(names)}, {path} holds few or no valid diffusion tensors. "
            "Check --tensor-order."
        )
    to_world = bvec_to_world(image.affine)
    if (axes or usual) == "world":
        to_world = np.eye(3)
    elif (axes or usual) != "bvec":
        to_world[:, 0] *= -np.sign(np.linalg.det(image.affine))
        if not (axes or usual or np.allclose(to_world, np.eye(3), atol=0.01)):
            _log.warning("%s is taken to be in image axes; if it is not, give --tensor-axes.", path)
    rows, columns = np.triu_indices(3)
    turned = (to_world @ matrices @ to_world.T)[:, rows, columns]
    return Volume.from_masked(turned, present, image.affine)
