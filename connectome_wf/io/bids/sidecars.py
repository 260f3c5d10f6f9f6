"""What an image's JSON sidecars say of how it was encoded."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.index import inherited
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.formats.text import read_json

DIRECTION, READOUT = "PhaseEncodingDirection", "TotalReadoutTime"

_AXES = {"i": 0, "j": 1, "k": 2, "x": 0, "y": 1, "z": 2}  # early converters wrote x, y and z
_LONGEST_READOUT_S = 1.0


class Sidecar:
    """The merged metadata of one image. Each value comes from the nearest file that has it.

    Outside a dataset, whose ``root`` is then None, only the file named like the image counts.
    """

    def __init__(self, root: Path | None, image: Path) -> None:
        self.image, self.suffix = image, image.name.partition(".")[0].rpartition("_")[2]
        own = image.with_name(image.name.removesuffix(".gz")).with_suffix(".json")
        files = inherited(root, image, ".json", self.suffix) if root else [own] * own.exists()
        self._values = {
            key: (value, path)
            for path in reversed(files)
            for key, value in read_json(path).items()
            if value not in (None, "", "n/a")
        }

    def get(self, key: str) -> Any:
        """Return a value, or None."""
        return self._values.get(key, (None,))[0]

    def texts(self, key: str) -> set[str]:
        """Read a value that may be one text or a list of them."""
        value = self.get(key)
        return set() if value is None else set(map(str, value if type(value) is list else [value]))

    def seconds(self, key: str, longest: float = _LONGEST_READOUT_S) -> float | None:
        """Read a duration in seconds, or None."""
        if (value := self.get(key)) is None:
            return None
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not 0 < number < longest:
            raise self.refusal(key, "Give it in seconds")
        return number

    def share(self, key: str) -> float:
        """Read a value from 0 to 1, such as ``0.75`` or ``"6/8"``; 1 without the key."""
        try:
            return float(Fraction(str(self.get(key) or 1)))
        except (ValueError, ZeroDivisionError):
            raise self.refusal(key, "Give a share, such as 0.75") from None

    def axis(self, key: str) -> int | None:
        """Read the image axis that a key such as ``j-`` names, or None."""
        if (value := self.get(key)) is None:
            return None
        if (axis := _AXES.get(str(value).strip().lower().strip("+-"))) is None:
            raise self.refusal(key, "Give i, j, k, i-, j- or k-")
        return axis

    def refusal(self, key: str, remedy: str) -> BadDataError:
        """Make the error for a value that cannot be."""
        value, path = self._values[key]
        return BadDataError(f"{path}: {key} is {value!r}. {remedy}.")


@dataclass(frozen=True)
class Encoding:
    """The phase-encoding ``axis``, its ``sign`` (0 if unknown) and a voxel's ``step`` along it."""

    axis: int
    sign: int
    step: np.ndarray

    @property
    def direction(self) -> np.ndarray:
        """The unit vector, in the world, along which a positive field shifts the image."""
        return self.sign * self.step / np.linalg.norm(self.step)


def read_encoding(sidecar: Sidecar) -> Encoding | None:
    """Read the phase encoding; None without an axis. For some vendors dcm2niix gives no sign."""
    axis, sign = sidecar.axis(DIRECTION), -1 if "-" in str(sidecar.get(DIRECTION)) else 1
    if axis is None:
        axis, sign = sidecar.axis("PhaseEncodingAxis"), 0
    return (
        None if axis is None else Encoding(axis, sign, read_header(sidecar.image).affine[:3, axis])
    )


def mm_per_hz(sidecar: Sidecar, encoding: Encoding) -> float | None:
    """Compute how many mm a field of 1 Hz shifts the image, if the readout time is known."""
    readout = sidecar.seconds(READOUT)
    if readout is None and (spacing := sidecar.seconds("EffectiveEchoSpacing", 0.01)):
        readout = spacing * (read_header(sidecar.image).shape[encoding.axis] - 1)
    return readout and readout * float(np.linalg.norm(encoding.step))
