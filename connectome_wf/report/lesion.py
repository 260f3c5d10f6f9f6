"""The pictures of a lesion in one scan, and over a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.anatomy.tracts import tract_title
from connectome_wf.connectome.lesion import AffectedRegion
from connectome_wf.connectome.lesion_shares import Spread
from connectome_wf.core.sampling import fair_sample, occupied_points, sample_linear, sample_nearest
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.io.atomic import atomic_path
from connectome_wf.report.colours import region_colours
from connectome_wf.report.fascicles import draw_fascicles
from connectome_wf.report.views import PLANES, View

MOST_FASCICLES = 2500

_PIXELS = 520
_MOST_REGIONS = 12


def write_lesion_picture(
    path: Path,
    lines: Streamlines,
    mask: Volume,
    parcellation: Volume,
    nodes: NodeTable,
    regions: Sequence[AffectedRegion],
    title: str,
    through: Sequence[Volume] = (),
    not_through: Sequence[Volume] = (),
) -> None:
    """Draw the touched fascicles over slices through the lesion, and the regions most affected.

    A dissection's further masks are outlined where those slices meet them.
    """
    others = [(each, "white") for each in through] + [(each, "red") for each in not_through]
    figure = _slices(lines, mask, parcellation, nodes, title, others)
    if regions:
        _draw_regions(figure.add_axes((0.27, 0.03, 0.6, 0.35)), nodes, regions)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def write_study_picture(
    path: Path,
    lines: Streamlines,
    mask: Volume,
    parcellation: Volume,
    nodes: NodeTable,
    regions: Spread,
    tracts: Mapping[str, Spread],
    title: str,
) -> None:
    """Draw a lesion in MNI152, with the mean share that it cuts of the regions and the tracts."""
    figure = _slices(lines, mask, parcellation, nodes, title)
    of_tracts = np.array([[each.mean, each.sd] for each in tracts.values()]).reshape(-1, 2).T
    panels = {
        "regions": (0.2, nodes.names, regions.mean, regions.sd),
        "tracts": (0.74, list(map(tract_title, tracts)), *of_tracts),
    }
    for kind, (left, names, mean, sd) in panels.items():
        axes = figure.add_axes((left, 0.03, 0.24, 0.33))
        axes.set_title(f"Share cut of the {kind}: mean ± sd", color="0.75", size=10, loc="left")
        _draw_shares(axes, names, np.nan_to_num(mean), np.nan_to_num(sd))
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def _draw_shares(axes: Any, names: Sequence[str], mean: np.ndarray, sd: np.ndarray) -> None:
    rows = [row for row in np.argsort(-mean, kind="stable")[:_MOST_REGIONS] if mean[row] >= 0.005]
    places = range(len(rows))
    if rows:
        bars = axes.barh(places, mean[rows], xerr=sd[rows], color="#d9822b", ecolor="white")
        axes.bar_label(bars, [f"{mean[row]:.0%}" for row in rows], padding=4, color="0.75", size=9)
    labels = [names[row][:40] for row in rows]
    axes.set_yticks(places, labels, color="white", size=9, parse_math=False)
    axes.set(xticks=[], xlim=(0, 1.2), ylim=(_MOST_REGIONS - 0.5, -0.6), frame_on=False)
    axes.tick_params(length=0)


def _slices(
    lines: Streamlines,
    mask: Volume,
    parcellation: Volume,
    nodes: NodeTable,
    title: str,
    others: Sequence[tuple[Volume, str]] = (),
) -> Figure:
    figure = Figure(figsize=(12, 7.6), dpi=130, facecolor="black")
    figure.text(
        0.02, 0.965, title, color="white", size=14, weight="bold", va="center", parse_math=False
    )
    figure.text(
        0.98, 0.965, "For research, not clinical use", color="0.65", ha="right", va="center"
    )
    sample = lines.take(fair_sample(len(lines), MOST_FASCICLES))
    lesion = occupied_points(mask, 1)
    middle = lesion[np.linalg.norm(lesion - lesion.mean(axis=0), axis=1).argmin()]
    whole = View.around(np.vstack([occupied_points(parcellation), lesion]))
    for column, plane in enumerate(PLANES):
        view = whole.turned(plane)
        normal = view.axes[2]
        grid = view.grid(_PIXELS) + (middle - view.centre) @ normal * normal
        labels = sample_nearest(parcellation, grid)
        ground = np.where(np.isin(labels, nodes.ids), 62, 32 * (labels != 0))[..., None]
        axes = figure.add_axes((column / 3, 0.41, 1 / 3, 0.526))
        axes.imshow(draw_fascicles(sample, view, _PIXELS, background=ground))
        for each, colour in [(mask, "white"), *others]:
            if (inside := sample_linear(each, grid)).max() > 0.5:
                axes.contour(inside, [0.5], colors=colour, linewidths=1.4)
        for x, letter in zip((0.06, 0.94), view.letters, strict=True):
            axes.text(x, 0.92, letter, color="0.65", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    return figure


def _draw_regions(axes: Any, nodes: NodeTable, regions: Sequence[AffectedRegion]) -> None:
    title = "Touched fascicles that end in each region"
    if len(regions) > _MOST_REGIONS:
        title += f": the first {_MOST_REGIONS} of {len(regions)}"
    regions = regions[:_MOST_REGIONS]
    colours = region_colours(nodes)[[region.position for region in regions]] / 255
    bars = axes.barh(range(len(regions)), [region.fascicles for region in regions], color=colours)
    texts = [f"{each.fascicles:,}  ({each.disconnected:.0%} of its own)" for each in regions]
    axes.bar_label(bars, texts, padding=5, color="0.75", size=9)
    names = [nodes.names[region.position][:40] for region in regions]
    axes.set_yticks(range(len(regions)), names, color="white", parse_math=False)
    axes.set_title(title, color="0.75", size=10, loc="left")
    axes.set(xticks=[], ylim=(_MOST_REGIONS - 0.5, -0.6), frame_on=False)
    axes.margins(x=0.1)
    axes.tick_params(length=0)
