"""A diffusion image together with its gradient table."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from connectome_wf.core.gradients import BASELINE_MAX_B
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import tensor_volumes
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.gradients import (
    Baselines,
    Protocol,
    read_fsl_protocol,
    read_world_protocol,
)
from connectome_wf.io.formats.images import (
    read_header,
    read_placed_header,
    read_volumes,
)


def check_dwi(
    image: Path,
    tables: Sequence[Path],
    mask: Path | None = None,
    b0_threshold: float = BASELINE_MAX_B,
) -> Protocol:
    """Check the header and the tables, and return the protocol.

    ``tables`` is a ``.bval`` and a ``.bvec``, or one ``.b``. Voxels are read only to tell
    baselines with a nominal b-value from other volumes without a direction.
    """
    header = read_placed_header(image)
    if len(header.shape) != 4:
        raise BadDataError(
            f"{image} has shape {header.shape}, but a diffusion scan has four axes. "
            "Give the whole series as one 4D image."
        )
    baselines = Baselines(b0_threshold, partial(_brightness, image))
    if len(tables) == 1:
        protocol = read_world_protocol(tables[0], header.volumes, baselines)
    else:
        protocol = read_fsl_protocol(tables[0], tables[1], header.affine, header.volumes, baselines)
    gradients = protocol.gradients
    try:
        tensor_volumes(gradients)
    except BadDataError as error:
        raise BadDataError(
            f"{tables[-1]}: {error} Leave this series out with --bids-filter-file."
        ) from None
    if mask and not ((given := read_placed_header(mask)).same_grid(header) and given.volumes == 1):
        raise BadDataError(
            f"{mask} is not one volume on the voxel grid of {image.name}. "
            "Resample it to that, or remove it."
        )
    return protocol


def _brightness(image: Path) -> np.ndarray:
    """Measure each volume's root mean square, to which the background adds little."""
    parts = (
        np.nan_to_num(each[::2, ::2, ::2].astype(float), posinf=0, neginf=0)
        for each in read_volumes(image)
    )
    return np.array([np.sqrt(np.mean(part**2)) + 1e-30 for part in parts])


def usable_volumes(image: Path, protocol: Protocol) -> Iterator[np.ndarray]:
    """Read the protocol's volumes one at a time: as small integers, or else as float32."""
    for index, volume in enumerate(read_volumes(image)):
        if index in protocol.volumes:
            yield volume if volume.itemsize <= 2 else volume.astype(np.float32, copy=False)


def read_dwi(image: Path, protocol: Protocol) -> Volume:
    """Read the usable volumes, as float32."""
    header = read_header(image)
    data = np.empty((*header.shape[:3], len(protocol.volumes)), np.float32, order="F")
    for position, volume in enumerate(usable_volumes(image, protocol)):
        data[..., position] = volume
    return Volume(data, header.affine)
