"""The values of maps at evenly spaced places along each named tract (Yeatman et al. 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from connectome_wf.anatomy.tract_directions import named_rows, runs_backwards
from connectome_wf.core.sampling import fair_sample, sample_linear
from connectome_wf.core.streamlines import Streamlines, Tractogram
from connectome_wf.core.volume import Volume

PLACES = 100

_MOST_FASCICLES = 5000  # of a tract; more would cost memory, and hardly change a mean
_STRAY_FACTOR = 2.5  # heuristic: on a real brain, it leaves out about a fifth of a tract
_FURTHEST_SHARE, _START_SPREAD = 0.1, 0.08  # heuristic; the second is a share of the tract's span


@dataclass(frozen=True)
class Profiles:
    """For each measure, its ``values`` ``(tracts, PLACES)``. What is not known is NaN."""

    tracts: tuple[str, ...]
    values: Mapping[str, np.ndarray]

    @property
    def has_values(self) -> bool:
        """Whether any tract was found."""
        return any(np.isfinite(each).any() for each in self.values.values())

    def along(self, tract: str, measure: str) -> np.ndarray:
        """Return one profile, which is all NaN if there is no such tract or measure."""
        if tract in self.tracts and measure in self.values:
            return self.values[measure][self.tracts.index(tract)]
        return np.full(PLACES, np.nan)


@dataclass(frozen=True)
class Course:
    """A tract without its strays: ``points`` ``(n, PLACES, 3)`` in its direction, and weights."""

    points: np.ndarray
    weights: np.ndarray


def tract_courses(tractogram: Tractogram) -> dict[str, Course]:
    """Find each named tract's course, weighted by the fascicles' areas if they have any."""
    backwards = runs_backwards(tractogram)
    weights = tractogram.data.get("area", np.ones(len(tractogram))).astype(float)
    courses = {}
    for name, rows in named_rows(tractogram):
        rows = rows[weights[rows] > 0]
        rows = rows[fair_sample(len(rows), _MOST_FASCICLES)]
        points = evenly_spaced(tractogram.streamlines.take(rows))
        points[backwards[rows]] = points[backwards[rows], ::-1]
        if name.startswith("CST") and len(rows):
            lowest = reach_furthest(points)
            points, rows = points[lowest], rows[lowest]
        kept = ~are_strays(points, weights[rows])
        courses[name] = Course(points[kept], weights[rows][kept])
    return courses


def profiles_of(courses: Mapping[str, Course], image: Volume) -> np.ndarray:
    """Average a 3D image over each tract's fascicles at each place, as ``(tracts, PLACES)``.

    It is interpolated trilinearly. NaN, infinity and what lies beyond the grid are left out.
    """
    known = np.isfinite(image.data)
    layers = np.stack([np.where(known, image.data, 0), known], -1, dtype=np.float32)
    profiles = np.empty((len(courses), PLACES))
    for profile, course in zip(profiles, courses.values(), strict=True):
        samples = sample_linear(Volume(layers, image.affine), course.points)
        sums, shares = np.einsum("n,npc->cp", course.weights, samples)
        profile[:] = sums / np.where(shares > 0, shares, np.nan)
    return profiles


def evenly_spaced(lines: Streamlines) -> np.ndarray:
    """Resample each streamline at even steps, as ``(n, PLACES, 3)`` points."""
    if not len(lines):
        return np.empty((0, PLACES, 3), np.float32)
    # All the lines are measured along one ruler, so that one interpolation serves them all.
    steps = np.linalg.norm(np.diff(lines.points, axis=0), axis=1)
    ruler = np.concatenate([[0], np.cumsum(steps, dtype=float)])
    places = np.linspace(ruler[lines.offsets[:-1]], ruler[lines.offsets[1:] - 1], PLACES, axis=1)
    return np.stack([np.interp(places, ruler, x) for x in lines.points.T], -1, dtype=np.float32)


def reach_furthest(points: np.ndarray) -> np.ndarray:
    """Flag the fascicles ``(n, PLACES, 3)`` that start about as far back as a good share do.

    Many from the motor cortex end in the pons. With them, a place would be a mix of levels.
    """
    span = np.mean(points[:, -1] - points[:, 0], axis=0)
    starts = points[:, 0] @ span
    return starts <= np.quantile(starts, _FURTHEST_SHARE) + _START_SPREAD * (span @ span)


def are_strays(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Flag the fascicles ``(n, PLACES, 3)`` that leave the course of the others."""
    if len(points) < 3:
        return np.zeros(len(points), bool)
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=2)
    return (distances > _STRAY_FACTOR * np.median(distances, axis=0)).any(axis=1)


def mean_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the mean and the standard deviation over the first axis, ignoring NaN."""
    counts = np.isfinite(values).sum(axis=0)
    mean = np.nansum(values, axis=0, dtype=float) / np.where(counts > 0, counts, np.nan)
    squares = np.nansum((values - mean) ** 2, axis=0)
    return mean, np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
