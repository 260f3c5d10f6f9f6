"""A folded head: each parcel is a gyrus, and hundreds of bundles turn sharply into them."""

from itertools import combinations

import numpy as np
from numpy.random import Generator

from connectome_wf.core.volume import Volume
from connectome_wf.errors import UsageError
from connectome_wf.phantoms.bundles import Bundle
from connectome_wf.phantoms.design import Design
from connectome_wf.phantoms.head import CORTEX, CORTEX_MM, CSF, UNORIENTED, Head, values_at

_SULCUS_MM = 10.0  # from the white surface at the crowns to that under the sulci
_WALL_MM, _CLEFT_MM = 2.4, 0.5  # from the middle of a sulcus to the white matter, and to the cortex
_POINTS, _FIBRES = 96, 48
_CORNER_MM, _GYRUS_MM = 2.5, 6.0
_LONG = 1.7  # radians between the ends
_LONG_AREA, _SHORT_AREA = 3.5, 5.0  # mm², typical, where there is room


class FoldedHead(Head):
    """A head with a sulcus wherever two parcels meet."""

    def __init__(self, size_mm: tuple[float, float, float]) -> None:
        super().__init__(size_mm)
        labels, affine = self.labels.data.copy(), self.labels.affine
        voxels = np.argwhere((labels == UNORIENTED) | (labels >= CORTEX[0]))
        points = (voxels @ affine[:3, :3].T + affine[:3, 3]) / self.inner
        self.radius = float(self.inner.mean())
        depth = (1 - np.linalg.norm(points, axis=1)) * self.radius
        nearness = points @ self.directions.T
        second, first = np.argsort(nearness, axis=1)[:, -2:].T
        between = self.directions[first] - self.directions[second]
        aside = np.sum(points * between, axis=1) / np.linalg.norm(between, axis=1) * self.radius
        from_cleft = np.hypot(aside, np.maximum(depth - _SULCUS_MM + _WALL_MM, 0))
        folded = np.where(from_cleft < _CLEFT_MM, CSF, CORTEX[first])
        labels[tuple(voxels[from_cleft < _WALL_MM].T)] = folded[from_cleft < _WALL_MM]
        self.labels = Volume(labels, affine)


def grow_gyral_bundles(
    head: FoldedHead, design: Design, generator: Generator
) -> tuple[list[Bundle], np.ndarray]:
    """Grow U-fibres between the nearest gyri and thin tracts between distant ones, with areas."""
    pairs = np.array(list(combinations(range(len(CORTEX)), 2)))
    angles = np.arccos(np.sum(head.directions[pairs[:, 0]] * head.directions[pairs[:, 1]], axis=1))
    nearest_first = np.argsort(angles * generator.lognormal(0, 0.15, len(angles)))
    distant = generator.permutation(np.flatnonzero((angles > _LONG) & (angles < 2.6)))
    bundles, areas = [], []
    for family, count, order, area in (
        ("u_fibres", design.gyral, nearest_first, _SHORT_AREA),
        ("long", design.long_tracts, distant, _LONG_AREA),
    ):
        routes = (_fibres(head, pairs[pair], angles[pair], generator) for pair in order)
        found = ((pair, fibres) for pair, fibres in zip(order, routes, strict=True) if len(fibres))
        for _ in range(count):
            pair, fibres = next(found, (None, None))
            if fibres is None:
                raise UsageError(f"A head of {design.size_mm} mm has no room for so many bundles.")
            first, second = CORTEX[pairs[pair]].tolist()
            bundles.append(Bundle(family, (first, second), fibres, 2.0))
            areas.append(area * generator.lognormal(0, 0.7 if family == "u_fibres" else 0.3))
    return bundles, np.array(areas)


def _fibres(head: FoldedHead, pair: np.ndarray, angle: float, generator: Generator) -> np.ndarray:
    """Lay fibres down one gyrus and up another; none if most leave the white matter."""
    count, ends = 3 * _FIBRES, head.directions[pair]
    # Fibres keep their order: the outer side of one gyrus joins the outer side of the other.
    towards = (ends[::-1] - ends * np.cos(angle)) / np.sin(angle)
    across = np.cross(*ends) / np.sin(angle)
    layer, side = generator.uniform(-1, 1, (2, count, 1, 1)) * (0.5 if angle > _LONG else 1.0)
    side = 0.7 * side + generator.uniform(-0.5, 0.5)
    aside = towards * (0.5 - 0.6 * layer - 0.5 * min(angle, 1)) + across * side
    tops = ends + aside * _GYRUS_MM / head.radius
    tops /= np.linalg.norm(tops, axis=-1, keepdims=True)
    floor = _SULCUS_MM + 2.8 + 2.2 * layer[:, 0] + (angle - 0.35) * generator.uniform(4, 9)
    crown = -0.7 * CORTEX_MM
    drop, run = floor - crown, angle * (head.radius - floor)
    travelled = np.linspace(0, 1, _POINTS) * (2 * drop + run)

    def ramp(distance: np.ndarray) -> np.ndarray:
        corner = _CORNER_MM * max(angle, 1)
        return corner / 2 * np.logaddexp(0, 2 * distance / corner)

    leaving, arriving = ramp(travelled - drop), ramp(travelled - drop - run)
    depth, turned = crown + travelled - leaving - arriving, angle * (leaving - arriving) / run
    rays = tops[:, :1] * np.sin(angle - turned)[..., None] + tops[:, 1:] * np.sin(turned)[..., None]
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    fibres = rays * (1 - depth / head.radius)[..., None] * head.inner
    met = values_at(head.labels, fibres)
    good = np.all(met[:, [0, -1]] == CORTEX[pair], axis=1)
    good &= np.all((met == UNORIENTED) | (depth < 1.5), axis=1)
    return fibres[good][: _FIBRES if good.sum() >= _FIBRES // 2 else 0]
