"""The pictures that show the place of a fault in a scan."""

from collections.abc import Callable, Iterable

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.sampling import sample_linear
from connectome_wf.core.volume import Volume
from connectome_wf.report import colours
from connectome_wf.report.colours import GREY, Scale
from connectome_wf.report.panels import Panel, jpeg
from connectome_wf.report.results import ScanImages
from connectome_wf.report.views import PLANES, View

_SAMPLES, _PIXELS = 144, 360
_RING = 0.13  # its radius, as a share of the picture


def fault_places(
    images: ScanImages, checks: Iterable[Check], weighted: Volume | None = None
) -> list[tuple[str, list[Panel]]]:
    """Draw the maps through each place that a check points at, with a ring around it."""
    return [(c.name, _through(images, weighted, np.array(c.place))) for c in checks if c.place]


def _through(images: ScanImages, weighted: Volume | None, place: np.ndarray) -> list[Panel]:
    maps: dict[str, tuple[Volume, Callable[[np.ndarray], np.ndarray]]] = {
        "MD": (images.md, Scale(GREY, 0, 1.5e-3)),
        "Colour FA": (images.colorfa, lambda values: colours.direction_colours(1.5 * values)),
    }
    if weighted:
        scale = Scale(GREY, 0, float(np.quantile(weighted.data, 0.999)) or 1.0)
        maps = {"Mean weighted image": (weighted, scale), **maps}
    panels = []
    for title, (volume, paint) in maps.items():
        for plane in PLANES:
            right, up, normal = images.view.turned(plane).axes
            offset = place - images.view.centre
            view = View(images.view.centre + normal * (normal @ offset), images.view.side, plane)
            pixels = paint(sample_linear(volume, view.grid(_SAMPLES)))
            x, y = 1000 * (0.5 + np.array([right, -up]) @ offset / view.side)
            r = 1000 * _RING
            ring = f"M{x - r:.0f} {y:.0f}a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0"
            image, name = jpeg(pixels, _PIXELS), f"{title}, {plane}"
            panels.append(Panel(image, view.letters, name, name, strokes={"#ffc428": ring}))
    return panels
