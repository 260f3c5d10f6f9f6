"""What is expected of fascicles before the signal is seen, in units taken from the data.

The signal cannot tell two bundles that cross from two that touch and swap ends. The swap needs a
kink and two more connections, so both are given a cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.vectors import dot, moved, row

_CHORD_MM = 4.0


@dataclass(frozen=True)
class Calibration:
    """The scale of one scan's problem, measured on a sample of its candidates.

    ``energy`` is the ΔE that a residual of one σ gives a typical fascicle. ``bend_rate`` is
    the median ∫κ²ds per mm, and ``length`` the mean length.
    """

    energy: float
    bend_rate: float
    length: float

    @classmethod
    def measure(
        cls, curvature: np.ndarray, bends: np.ndarray, lengths: np.ndarray
    ) -> "Calibration":
        """From each candidate's second-order ΔE, ∫κ²ds and length."""
        usable = (curvature > 0) & (lengths > 0)
        if not usable.any():
            return cls(0.0, 1.0, 1.0)
        rate = max(float(np.median(bends[usable] / lengths[usable])), 1e-4)
        return cls(math.sqrt(curvature[usable].mean()), rate, float(lengths[usable].mean()))

    def bend_costs(self, bends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Bending beyond what is usual for the length, so that the prior thins nothing out."""
        excess = bends - 0.5 * self.bend_rate * lengths
        return (excess / (self.bend_rate * self.length)).astype(np.float32)


def bends_and_lengths(streamlines: Streamlines) -> tuple[np.ndarray, np.ndarray]:
    """∫κ²ds (1/mm) over 4 mm chords, whatever the spacing of the points, and length (mm)."""
    result = np.zeros((2, len(streamlines)))
    points = np.require(streamlines.points, np.float32, ["C", "W"])
    _bends(points, streamlines.offsets, result)
    return result[0], result[1]


@lean_kernel
def _bends(points: np.ndarray, offsets: np.ndarray, result: np.ndarray) -> None:
    for line in range(len(offsets) - 1):
        first, count = offsets[line], offsets[line + 1] - offsets[line]
        length = 0.0
        for point in range(1, count):
            step = moved(row(points, first + point), row(points, first + point - 1), -1.0)
            length += math.sqrt(dot(step, step))
        if not 0 < length < math.inf:
            continue
        spacing = length / (count - 1)
        reach = max(int(_CHORD_MM / spacing + 0.5), 1)
        bend = 0.0
        for point in range(first + reach, first + count - reach):
            before = moved(row(points, point), row(points, point - reach), -1.0)
            after = moved(row(points, point + reach), row(points, point), -1.0)
            lengths = math.sqrt(dot(before, before) * dot(after, after))
            bend += 2 - 2 * dot(before, after) / lengths if lengths > 0 else 0.0
        result[0, line], result[1, line] = bend / (reach * reach * spacing), length
