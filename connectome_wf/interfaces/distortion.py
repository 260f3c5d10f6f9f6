"""Reading the images from which a scan's distortion is estimated."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.conforming import largest_part
from connectome_wf.anatomy.lesions import painted
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion import measured
from connectome_wf.diffusion.distortion.sources import (
    DistortionSource,
    MeasuredShift,
    ReverseB0,
    UndistortedAnatomy,
    field_of_pair,
)
from connectome_wf.errors import BadDataError, UsageError
from connectome_wf.io.bids.drawn_masks import read_drawn_mask
from connectome_wf.io.bids.field_sources import CrossedPair, FieldMap, FieldSource, ReverseSeries
from connectome_wf.io.bids.freesurfer import read_brain
from connectome_wf.io.formats.field_maps import (
    read_baseline,
    read_baselines,
    read_first,
    read_phase,
)
from connectome_wf.io.formats.images import read_labels

_log = logging.getLogger(__name__)


def read_distortion_source(inputs: Any) -> DistortionSource:
    """Read the images that the inputs of ``PreprocessDwi`` name."""
    source = inputs.field_source
    try:
        if isinstance(source, ReverseSeries):
            return ReverseB0(read_baselines(source.image), source.ratio)
        if isinstance(source, FieldMap):
            return _read_field(source)
        if isinstance(source, CrossedPair):
            reverse = ReverseB0(read_baseline(source.reverse.image), source.reverse.ratio)
            return field_of_pair(read_baseline(source.image), reverse, source.axis, source.scale)
    except BadDataError as error:
        raise naming_source(error, source) from None
    if inputs.brain and inputs.parcellation:
        return _read_anatomy(inputs)
    raise UsageError("The distortion step needs a field_source, or brain and parcellation.")


def read_judge(inputs: Any) -> UndistortedAnatomy | None:
    """Read the anatomy that judges a ``field_source``. A workflow may not have made it yet."""
    paths = inputs.brain, inputs.parcellation
    if inputs.field_source and all(path and Path(path).exists() for path in paths):
        return _read_anatomy(inputs)
    return None


def naming_source(error: BaseException | None, source: FieldSource) -> BadDataError:
    """Make an error that names the file which could not correct the distortion."""
    if not source or any(str(path) in str(error) for path in source.files):
        return BadDataError(str(error))
    return BadDataError(
        f"{source.image} cannot correct the scan's distortion: {error}. Check that it belongs "
        "to this session, name the right image with B0FieldSource, or leave out that step."
    )


def _read_anatomy(inputs: Any) -> UndistortedAnatomy:
    brain = read_brain(inputs.brain)
    lesion = read_drawn_mask(inputs.lesion, inputs.lesion_on, brain) if inputs.lesion else None
    images = brain, read_labels(inputs.parcellation)
    return UndistortedAnatomy(*(painted(image, lesion) for image in images))


def _read_field(source: FieldMap) -> MeasuredShift:
    field = (read_phase if source.is_phase else read_first)(source.image)
    magnitude = read_first(source.magnitude) if source.magnitude else None
    earlier = read_phase(source.earlier) if source.earlier else None
    if any(other and other.shape != field.shape for other in (magnitude, earlier)):
        raise BadDataError("the images of the field map differ in size")
    values = field.data - earlier.data if earlier else field.data
    known = measured.signal_mask(magnitude.data) if magnitude else np.ones(field.shape, bool)
    if not source.is_phase:
        known &= values != 0  # such a map is often masked already
    if known.mean() < 0.01:
        raise BadDataError("it is blank")
    if source.is_phase:
        values = measured.unwrapped(values, known)
    elif period := measured.wrapping_period(values, known):
        _log.warning(
            "%s wraps around every %.4g units, and was unwrapped.", source.image.name, period
        )
        known, per_radian = largest_part(known), period / (2 * np.pi)
        values = per_radian * measured.unwrapped(values / per_radian, known)
    return MeasuredShift(Volume(values * source.mm_per_unit, field.affine), known, magnitude)
