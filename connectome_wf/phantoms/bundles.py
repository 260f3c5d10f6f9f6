"""Bundles of fibres between parcels, in five families of shapes."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from connectome_wf.errors import UsageError
from connectome_wf.phantoms.design import FAMILIES, Design
from connectome_wf.phantoms.head import CORTEX, CORTEX_MM, UNORIENTED, Head, flat_voxels, values_at

STEP_MM = 0.4
_FIBRES_PER_MM2 = 8
POINTS_PER_MM3 = _FIBRES_PER_MM2 / STEP_MM
_MOST_TRIES = 2000
_OPTIONS = 4

_Knot = tuple[np.ndarray, np.ndarray]  # a point of a curve, and its unit tangent there


@dataclass(frozen=True)
class Bundle:
    """``fibres`` (n, m, 3) that join two ``labels``, within a tube of ``radius`` mm."""

    family: str
    labels: tuple[int, int]
    fibres: np.ndarray
    radius: float


@dataclass(frozen=True)
class _Route:
    start: int
    end: int
    axis: np.ndarray


def grow_bundles(head: Head, design: Design, generator: Generator) -> list[Bundle]:
    """Draw routes at random until the design's bundles fit. No two join the same parcels."""
    bundles: list[Bundle] = []
    crowd = np.zeros(head.labels.data.size)
    for family in FAMILIES:
        for _ in range(getattr(design, family)):
            radius = generator.uniform(*design.radius_mm)
            options = [
                _grow_group(head, family, radius, bundles, generator) for _ in range(_OPTIONS)
            ]
            # Where many bundles meet, all of them must be thin.
            group = min(options, key=lambda group: _crowding(head, group, crowd))
            for bundle in group:
                crowd[flat_voxels(head.labels, bundle.fibres)] += 1
            bundles += group
    return bundles


def _crowding(head: Head, group: list[Bundle], crowd: np.ndarray) -> float:
    """Count the other bundles that the group meets at its tightest spot."""
    met = [crowd[flat_voxels(head.labels, bundle.fibres[::4])] for bundle in group]
    return max(counts.mean(axis=0).max() for counts in met)


def _grow_group(
    head: Head, family: str, radius: float, grown: list[Bundle], generator: Generator
) -> list[Bundle]:
    for _ in range(_MOST_TRIES):
        taken = {frozenset(bundle.labels) for bundle in grown}
        group = []
        for route in _ROUTES[family](head, radius, generator):
            labels = int(CORTEX[route.start]), int(CORTEX[route.end])
            if route.start == route.end or frozenset(labels) in taken:
                break
            if (fibres := _fibres(head, route.axis, radius, labels)) is None:
                break
            taken.add(frozenset(labels))
            group.append(Bundle(family, labels, fibres, radius))
        else:
            return group
    raise UsageError(
        f"The phantom has no room for more bundles of the family {family}. "
        "Ask for fewer or thinner ones, or for a larger brain."
    )


def _crossing(head: Head, radius: float, generator: Generator) -> list[_Route]:
    """Route two bundles through one point, at 45° to 90°."""
    point, (along, side, _) = _deep_point(head, generator), _random_axes(generator)
    angle = generator.uniform(np.pi / 4, np.pi / 2)
    tangents = along, np.cos(angle) * along + np.sin(angle) * side
    return [_through(head, point, tangent, 0 * side) for tangent in tangents]


def _kissing(head: Head, radius: float, generator: Generator) -> list[_Route]:
    """Route two bundles that run together, half overlapping, and part to their own sides."""
    point, (along, side, _) = _deep_point(head, generator), _random_axes(generator)
    bend = generator.uniform(0.4, 0.9)
    return [_through(head, point + s * radius / 2, along, s * bend) for s in (side, -side)]


def _fanning(head: Head, radius: float, generator: Generator) -> list[_Route]:
    """Route one trunk that spreads to three neighbouring parcels."""
    point, (along, *_) = _deep_point(head, generator), _random_axes(generator)
    start, middle = head.parcel_along(point, -along), head.parcel_along(point, along)
    routes = []
    for end in (middle, *generator.choice(head.neighbours(middle)[:6], 2, replace=False)):
        aside = (head.centres[end] - head.centres[middle]) * 0.08
        routes.append(_route(head, start, end, [(point + aside, along)]))
    return routes


def _winding(head: Head, radius: float, generator: Generator) -> list[_Route]:
    """Route a bundle that swerves to one side and then to the other."""
    point, (along, side, up) = _deep_point(head, generator), _random_axes(generator)
    start, end = head.parcel_along(point, -along), head.parcel_along(point, along)
    first, chord = head.centres[start], head.centres[end] - head.centres[start]
    swerve = generator.uniform(0.08, 0.15) * np.linalg.norm(chord)
    knots = [
        (first + share * chord + swerve * (sign * side + generator.uniform(-1, 1) * up), along)
        for share, sign in ((1 / 3, 1), (2 / 3, -1))
    ]
    return [_route(head, start, end, knots)]


def _u_fibre(head: Head, radius: float, generator: Generator) -> list[_Route]:
    """Route a short arc under the border of two neighbouring parcels."""
    start = int(generator.integers(len(CORTEX)))
    end = generator.choice(head.neighbours(start)[:5])
    return [_route(head, start, end, [], reach=generator.uniform(0.55, 0.8))]


_ROUTES: dict[str, Callable[[Head, float, Generator], list[_Route]]] = dict(
    zip(FAMILIES, (_crossing, _kissing, _fanning, _winding, _u_fibre), strict=True)
)


def _random_axes(generator: Generator) -> np.ndarray:
    axes = np.linalg.qr(generator.normal(size=(3, 3)))[0].T
    return axes * generator.choice([-1, 1], size=(3, 1))


def _deep_point(head: Head, generator: Generator) -> np.ndarray:
    return 0.7 * generator.random() ** (1 / 3) * _random_axes(generator)[0] * head.inner


def _through(head: Head, point: np.ndarray, tangent: np.ndarray, bend: np.ndarray) -> _Route:
    start, end = head.parcel_along(point, bend - tangent), head.parcel_along(point, bend + tangent)
    return _route(head, start, end, [(point, tangent)])


def _route(head: Head, start: int, end: int, knots: list[_Knot], reach: float = 0.36) -> _Route:
    """Draw cubic Béziers through the knots, from mid-cortex to mid-cortex, in even steps."""
    first, last = (head.centres[start], head.inward[start]), (head.centres[end], -head.inward[end])
    t = np.linspace(0, 1, 100)[:, None]
    pieces = [[first[0] - first[1] * CORTEX_MM / 2]]
    for (a, from_a), (b, into_b) in pairwise([first, *knots, last]):
        arm = reach * np.linalg.norm(b - a)
        near_a, near_b = a + arm * from_a, b - arm * into_b
        pieces.append(
            (1 - t) ** 2 * ((1 - t) * a + 3 * t * near_a) + t**2 * (3 * (1 - t) * near_b + t * b)
        )
    curve = np.concatenate([*pieces, [last[0] + last[1] * CORTEX_MM / 2]])
    arc = np.cumsum([0, *np.linalg.norm(np.diff(curve, axis=0), axis=1)])
    even = np.linspace(0, arc[-1], int(arc[-1] / STEP_MM) + 2)
    return _Route(start, end, np.stack([np.interp(even, arc, values) for values in curve.T], 1))


def _fibres(
    head: Head, axis: np.ndarray, radius: float, labels: tuple[int, int]
) -> np.ndarray | None:
    """Lay parallel fibres around an axis; None if it bends too sharply or too many stray."""
    tangents = np.gradient(axis, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    curvature = np.linalg.norm(np.diff(tangents, axis=0), axis=1).max() / STEP_MM
    if curvature * radius > 0.8:
        return None
    normals = np.empty_like(axis)
    normal = np.eye(3)[np.argmin(np.abs(tangents[0]))]
    for index, tangent in enumerate(tangents):  # parallel transport, so the tube does not twist
        normal = normal - (normal @ tangent) * tangent
        normals[index] = normal = normal / np.linalg.norm(normal)
    count = max(int(_FIBRES_PER_MM2 * np.pi * radius**2), 20)
    order = np.arange(count)[:, None, None]
    angle, distance = order * np.pi * (3 - np.sqrt(5)), radius * np.sqrt((order + 0.5) / count)
    fibres = axis + distance * (
        np.cos(angle) * normals + np.sin(angle) * np.cross(tangents, normals)
    )

    met = values_at(head.labels, fibres)
    inside = met == UNORIENTED
    before = ~np.logical_or.accumulate(inside, axis=1)
    after = ~np.logical_or.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
    expected = np.where(before, labels[0], np.where(after, labels[1], UNORIENTED))
    sound = (met == expected).all(axis=1) & before[:, 0] & after[:, -1]
    return fibres[sound] if sound.mean() > 0.95 else None
