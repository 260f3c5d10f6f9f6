"""The images from which a study can tell its susceptibility distortion."""

from typing import NamedTuple

import numpy as np

from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.distortion.measured import signal_mask
from connectome_wf.diffusion.distortion.reverse import fit_reverse_pair
from connectome_wf.diffusion.distortion.shifts import unshifted
from connectome_wf.errors import BadDataError


class ReverseB0(NamedTuple):
    """A b=0 ``image`` of opposite phase encoding, whose shift is ``ratio`` times the scan's.

    Of a 4D image, the first volume that is not distorted like the scan is used.
    """

    image: Volume
    ratio: float = -1.0


class MeasuredShift(NamedTuple):
    """A field map as a ``shift`` in mm, the voxels where it is ``known``, and its ``magnitude``."""

    shift: Volume
    known: np.ndarray
    magnitude: Volume | None = None


class UndistortedAnatomy(NamedTuple):
    """A skull-stripped T1w, ``brain``, and its aparc+aseg, ``parcellation``, in one frame."""

    brain: Volume
    parcellation: Volume


DistortionSource = ReverseB0 | MeasuredShift | UndistortedAnatomy


class UnusableSourceError(BadDataError):
    """The distortion could not be estimated from the given images. ``__cause__`` says why."""


def field_of_pair(image: Volume, reverse: ReverseB0, axis: int, scale: float) -> MeasuredShift:
    """Make a field map from two opposite b=0 images that are encoded along this axis of theirs.

    It is for a scan whose shift is ``scale`` times that of ``image``, along any axis.
    """
    shift = fit_reverse_pair(image, signal_mask(image.data), axis, *reverse).shift
    magnitude = unshifted(image, shift, axis)
    scaled = Volume(scale * shift.data, shift.affine)
    return MeasuredShift(scaled, signal_mask(magnitude.data), magnitude)
