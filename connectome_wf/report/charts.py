"""A scan's static charts, drawn by Matplotlib as SVG for the page."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import cm, collections, colors, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connectome_wf.core.record import QualityRecord

_BLUE, _ORANGE, _GREEN, _RED, _RULE = "#2a72b0", "#e08a1e", "#3c9d6b", "#c4452d", "#dfe3ea"
_LOSS = colors.LinearSegmentedColormap.from_list("", ["#f6c560", "#d9541e", "#5c0a14"])
# The page's look, whatever the user's matplotlibrc says.
_STYLE: list[Any] = [
    "default",
    dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], "#566174"),
    dict.fromkeys(["axes.edgecolor", "grid.color"], _RULE),
    {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 12.5, "axes.axisbelow": True},
]


@style.context(_STYLE)
def volume_chart(quality: QualityRecord) -> Markup:
    """Chart each volume's brightness, its fit to its direction, and its replaced share."""
    count = len(quality.brightness)
    ax = _by_volume(count, 280, ylim=(-0.56, 1.06), yticks=[-0.5, 0, 0.5, 1])
    for name, colour, values in [
        ("Brightness, of the brightest", _BLUE, quality.brightness),
        ("Fit to its direction", _GREEN, quality.outliers.get("OrderFit")),
        ("Share replaced", _RED, quality.outliers.get("Share")),
    ]:
        if known := {k: value for k, value in enumerate(values or []) if value is not None}:
            tips = [f"Volume {k}: {name.lower()} {value}" for k, value in known.items()]
            heights, size = np.maximum(list(known.values()), -0.5), np.clip(900 / count, 3, 8)
            ax.scatter(list(known), heights, size**2, colour, lw=0, label=name, urls=tips)
    return _svg(ax, "Brightness, fit and repairs by volume")


@style.context(_STYLE)
def motion_chart(quality: QualityRecord) -> Markup:
    """Chart the motion, with a line where each later run starts."""
    ax = _by_volume(len(quality.motion["Displacement"]), 240)
    for key, name, colour in [
        ("Displacement", "Head, mm", _BLUE),
        ("Rotation", "Head, degrees", _ORANGE),
        ("EddyDisplacement", "Eddy currents, mm", _GREEN),
    ]:
        ax.plot(quality.motion[key], color=colour, lw=2.2, label=name, gid="curve")
    for start in np.cumsum([run["Volumes"] for run in quality.runs])[:-1]:
        ax.axvline(start - 0.5, color="#98a2b3", lw=1)
    ax.set_ylim(0, max(1, ax.get_ylim()[1]))
    return _svg(ax, "Motion by volume")


@style.context(_STYLE)
def dropout_chart(quality: QualityRecord) -> Markup:
    """Chart the slices that lost signal, by volume."""
    entry = quality.dropout
    ax = _by_volume(quality.volumes, 320, ylim=(-0.5, entry["Slices"] - 0.5), ylabel="slice")
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    if cells := list(zip(entry["Volume"], entry["Slice"], entry["Loss"], strict=True)):
        square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
        shade = cm.ScalarMappable(colors.Normalize(0, 1), _LOSS).to_rgba
        marks = collections.PolyCollection(
            [square + cell[:2] for cell in cells],
            facecolors=shade(np.array(entry["Loss"])),
            urls=[f"Volume {volume}, slice {at}: {loss:.0%} lost" for volume, at, loss in cells],
        )
        ax.add_collection(marks)
        for loss in (0.2, 0.5, 0.9):
            ax.plot([], "s", color=_LOSS(loss), label=f"{loss:.0%} lost")
    return _svg(ax, "Dropout by slice and volume")


@style.context(_STYLE)
def convergence_chart(stages: Sequence[Mapping[str, Any]], objective: str, unit: str) -> Markup:
    """Chart each stage's objective against the ``unit`` of the search's progress."""
    ax = _axes(590, 310, 90, xlabel=unit, ylabel=objective, xmargin=0)
    ends = np.cumsum([0, *(len(stage["energies"]) - 1 for stage in stages)])
    for stage, first, last in zip(stages, ends, ends[1:], strict=False):
        line, colour = ("-", _BLUE) if stage["kept"] else ("--", "#98a2b3")
        ax.plot(range(first, last + 1), stage["energies"], line, color=colour, lw=2.2)
        ax.axvline(first, color=_RULE, lw=1)
        if 80 * (last - first) / ends[-1] > len(stage["stage"]):
            above = ax.get_xaxis_transform()
            ax.text((first + last) / 2, 1.03, stage["stage"], transform=above, ha="center")
    return _svg(ax, "The objective by sweep")


def _by_volume(count: int, height: int, **properties: Any) -> Axes:
    """Make axes on which a volume has the same place in every chart."""
    limits = -0.5, count - 0.5
    return _axes(1070, height, 52, xlim=limits, xlabel="volume, counted from 0", **properties)


def _axes(width: int, height: int, left: int, **properties: Any) -> Axes:
    """Make a figure whose points are about the page's pixels."""
    box = left / width, 44 / height, 1 - (left + 18) / width, 1 - 74 / height
    ax = Figure((width / 72, height / 72)).add_axes(box, **properties)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(width // 50, steps=[1, 2, 5, 10], integer=True))
    ax.grid(axis="y")
    return ax


def _svg(ax: Axes, description: str) -> Markup:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=(0, 1), ncols=3, frameon=False)
    figure, stream = ax.figure, io.StringIO()
    assert isinstance(figure, Figure)
    figure.savefig(stream, format="svg", transparent=True)
    root = f'<svg class="chart" role="img" aria-label="{description}"'
    svg = stream.getvalue()
    for pattern, replacement in {
        r'(?s)\A.*?( viewBox=".*?").*?</defs>': root + r"\1>",  # with a style for the whole page
        r"<g id=": "<g class=",  # a page has several charts
        r"; font-family: [^;\"]*": "",
        r'(?s)<a xlink:href="(.*?)".*?>(.*?)</a>': r"<g><title>\1</title>\2</g>",  # tooltips
    }.items():
        svg = re.sub(pattern, replacement, svg)
    return Markup(svg)
