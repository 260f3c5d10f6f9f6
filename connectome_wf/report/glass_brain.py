"""Edges as straight lines through a see-through brain, for the templates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from connectome_wf.core.sampling import occupied_points, sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.report.panels import png

SIZE = 340  # of a view, in the figure's units

_SAMPLES = 170  # across a view
_MARGIN = 1.08
# Title: (direction to the right, direction upwards, letters at the edges, the side left out).
_VIEWS = {
    "From the left": ((0, -1, 0), (0, 0, 1), "AP", "R"),
    "From above": ((1, 0, 0), (0, 1, 0), "LR", None),
    "From the right": ((0, 1, 0), (0, 0, 1), "PA", "L"),
}


class GlassBrain:
    """Three views of nodes at ``centroids``, over the shape of a label image if there is one."""

    def __init__(
        self, centroids: np.ndarray, hemispheres: Sequence[str], labels: Volume | None
    ) -> None:
        self._hemispheres = hemispheres
        self._placed = np.isfinite(centroids).all(axis=1)
        points = occupied_points(labels) if labels else centroids[self._placed]
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 3))
        centre, side = (low + high) / 2, max(float((high - low).max()), 10.0) * _MARGIN
        self._views = []
        for title, (right, up, letters, hidden) in _VIEWS.items():
            axes = np.array([right, np.negative(up), np.cross(up, right)]) * side  # last: away
            places = SIZE * (0.5 + (centroids - centre) @ axes[:2].T / side**2)
            image = png(_shaded(labels, centre, axes)) if labels else ""
            self._views.append((title, letters, hidden, places.round(1).tolist(), image))

    def views(self, edges: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        """Draw each view with the ``edges`` that are not on its far side, and a dot at each end."""
        drawn = []
        for title, letters, hidden, places, image in self._views:
            shown = [
                edge
                for edge in edges
                if all(self._placed[node] for node in edge["ends"])
                and {self._hemispheres[node] for node in edge["ends"]} - {"n/a"} != {hidden}
            ]
            ends = sorted({node for edge in shown for node in edge["ends"]})
            drawn.append(
                {
                    "title": title,
                    "letters": letters,
                    "image": image,
                    "lines": [(edge, *(places[node] for node in edge["ends"])) for edge in shown],
                    "dots": [(node, places[node]) for node in ends],
                }
            )
        return drawn


def _shaded(labels: Volume, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Render RGB pixels of the labels' outer surface, in pale grey on white."""
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    plane = centre + steps[None, :, None] * axes[0] + steps[:, None, None] * axes[1]
    inside = np.array([sample_nearest(labels, plane + step * axes[2]) > 0 for step in steps])
    # How far a ray gets through the blurred mask varies smoothly, unlike its first voxel.
    opacity = (3 * ndimage.gaussian_filter(inside.astype(np.float32), 0.9) - 0.9).clip(0, 1)
    light = np.cumprod(1 - opacity, axis=0)
    depth, covered = light.sum(axis=0), 1 - light[-1]
    down, across = np.gradient(depth)
    lit = (1 - 0.35 * (down + across)).clip(0) / np.sqrt(1 + down**2 + across**2)
    tone = 255 - covered * (62 - 48 * lit.clip(0, 1.1))
    tone = ndimage.zoom(tone, 4, order=3).clip(0, 255)
    return tone.astype(np.uint8)[..., None].repeat(3, axis=2)
