"""What is expected of fascicles before the signal is seen, in units taken from the data.

The signal cannot tell two bundles that cross from two that touch and swap ends. The swap needs a
kink and two more connections, so both are given a cost. A kink is a change of curvature: curvature
itself is free, because U-fibres and winding bundles have a lot of it.

Nor can it tell one long fascicle from short ones laid end to end, which are freer to fit noise
and would replace whole tracts. So ends have a cost too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import lean_kernel
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.vectors import dot, moved, row, set_row, unit
from connectome_wf.selection.footprints import Footprints

_SAMPLE_MM = 2.0
_SAMPLES_PER_CHORD = 3
_MOST_SAMPLES = 2048
_FREE_SHARE = 0.8  # about what the smoother half averages, which selection then mostly takes
_GLOBAL_PULL_MM = 5.0


class Shapes(NamedTuple):
    """Each fascicle's kink (negative if it is too short to have one) and its length in mm."""

    kink: np.ndarray
    length: np.ndarray


class Census(NamedTuple):
    """One batch's contribution to a ``Calibration``."""

    shapes: Shapes
    curvature: np.ndarray
    voxel_sums: np.ndarray


@dataclass(frozen=True)
class Calibration:
    """The scale of one scan's problem, measured on a sample of its candidates.

    ``energy`` is the ΔE that a residual of one σ gives a typical fascicle, ``length`` the mean
    length and ``kink`` the median kink. ``local`` (voxels, 2) holds the mean kink and the mean
    of 1 / length among the candidates in each voxel.
    """

    energy: float
    length: float
    kink: float
    local: np.ndarray

    @classmethod
    def of(cls, censuses: Sequence[Census]) -> "Calibration":
        kinks, lengths = np.concatenate([each.shapes for each in censuses], axis=1, dtype=float)
        curvature = np.concatenate([each.curvature for each in censuses], dtype=float)
        sums = np.sum([each.voxel_sums for each in censuses], axis=0)
        measured, useful = kinks[kinks >= 0], curvature > 0
        kink = max(float(np.median(measured)) if len(measured) else 0.0, 1e-3)
        length = float(lengths[useful].mean()) if useful.any() else 1.0
        pull = _GLOBAL_PULL_MM * np.array([kink, 1 / length])
        return cls(
            energy=math.sqrt(curvature[useful].mean()) if useful.any() else 0.0,
            length=length,
            kink=kink,
            local=((sums[:, 0] + pull) / (sums[:, 1] + _GLOBAL_PULL_MM)).astype(np.float32),
        )

    def costs(
        self, kink_weight: float, end_weight: float, footprints: Footprints, shapes: Shapes
    ) -> np.ndarray:
        """What a copy of each fascicle adds to E.

        It is compared with the others in its place, so that no place is emptied.
        """
        usual = np.empty((len(shapes.kink), 2), np.float32)
        _mean_along(*footprints, self.local, usual)
        usual_kink, usual_per_mm = usual.T
        excess = np.where(shapes.kink < 0, usual_kink, shapes.kink) - _FREE_SHARE * usual_kink
        kinks = excess / np.maximum(usual_kink, self.kink) * shapes.length / self.length
        # Bounded, since a path that wanders on and on deserves no more than one twice as long.
        usual_length = 1 / np.maximum(usual_per_mm, 1e-6)
        ends = np.maximum(usual_length - shapes.length, -usual_length) / self.length
        return (self.energy * (kink_weight * kinks + end_weight * ends)).astype(np.float32)


def take_census(
    footprints: Footprints, shapes: Shapes, curvature: np.ndarray, voxel_count: int
) -> Census:
    """For kink and for 1 / length: each voxel's length-weighted sum, and the sum of the weights."""
    sums = np.zeros((voxel_count, 2, 2))
    _sum_in_voxels(*footprints, shapes, sums)
    return Census(shapes, curvature, sums)


def measure_shapes(streamlines: Streamlines) -> Shapes:
    """Kinks and lengths, which do not depend on how densely the points were stored.

    The kink is the mean of |t1 − 2·t2 + t3|² at right angles to t2, over all runs of three
    consecutive 6 mm chords with directions t. It is zero along any circle.
    """
    shapes = Shapes(*np.zeros((2, len(streamlines)), np.float32))
    points = np.require(streamlines.points, np.float32, ["C", "W"])
    _measure(points, streamlines.offsets, np.empty((_MOST_SAMPLES, 3)), shapes)
    return shapes


@lean_kernel
def _measure(points: np.ndarray, offsets: np.ndarray, samples: np.ndarray, shapes: Shapes) -> None:
    for line in range(len(offsets) - 1):
        count, length = 0, 0.0
        for point in range(offsets[line], offsets[line + 1] - 1):
            start = row(points, np.uint64(point))
            step = moved(row(points, np.uint64(point + 1)), start, -1.0)
            size = math.sqrt(dot(step, step))
            if not size < 1e4:  # also NaN
                continue
            while count * _SAMPLE_MM < length + size and count < len(samples):
                set_row(samples, count, moved(start, step, (count * _SAMPLE_MM - length) / size))
                count += 1
            length += size
        for at in range(count - _SAMPLES_PER_CHORD):
            chord = moved(row(samples, at + _SAMPLES_PER_CHORD), row(samples, at), -1.0)
            set_row(samples, at, unit(chord))
        runs, kink = count - 3 * _SAMPLES_PER_CHORD, 0.0
        for at in range(runs):
            middle = row(samples, at + _SAMPLES_PER_CHORD)
            outer = moved(row(samples, at), row(samples, at + 2 * _SAMPLES_PER_CHORD), 1.0)
            kink += dot(outer, outer) - dot(outer, middle) ** 2
        shapes.kink[line] = max(kink, 0.0) / runs if runs > 0 else -1.0
        shapes.length[line] = length


@lean_kernel
def _sum_in_voxels(
    entries: np.ndarray, offsets: np.ndarray, shapes: Shapes, sums: np.ndarray
) -> None:
    for fascicle in range(len(offsets) - 1):
        kink, per_mm = shapes.kink[fascicle], 1 / max(shapes.length[fascicle], _SAMPLE_MM)
        for at in range(offsets[fascicle], offsets[fascicle + 1]):
            voxel, mm = entries[np.uint64(at)].voxel, 1e-3 * entries[np.uint64(at)].microns
            sums[voxel, 0, 0] += mm * max(kink, 0)
            sums[voxel, 1, 0] += mm * (kink >= 0)
            sums[voxel, 0, 1] += mm * per_mm
            sums[voxel, 1, 1] += mm


@lean_kernel
def _mean_along(
    entries: np.ndarray, offsets: np.ndarray, values: np.ndarray, means: np.ndarray
) -> None:
    for fascicle in range(len(means)):
        first, second, length = 0.0, 0.0, 1e-9
        for at in range(offsets[fascicle], offsets[fascicle + 1]):
            entry = entries[np.uint64(at)]
            first += entry.microns * values[entry.voxel, 0]
            second += entry.microns * values[entry.voxel, 1]
            length += entry.microns
        means[fascicle, 0], means[fascicle, 1] = first / length, second / length
