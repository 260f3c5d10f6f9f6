"""The report's matrix and connectogram on Matplotlib axes, for figures of one's own."""

from typing import Any

import numpy as np
from matplotlib import colors, patches, path
from matplotlib.axes import Axes

from connectome_wf.anatomy.nodes import NodeTable
from connectome_wf.connectome.matrices import Connectome
from connectome_wf.errors import UsageError
from connectome_wf.report import graphs
from connectome_wf.report.colours import FALL, INK, RISE

_POINTS_PER_INCH = 72
_RING_REACH = 1.56  # of the axes, in radii, which leaves room for the names


def plot_matrix(
    connectome: Connectome | NodeTable,
    values: np.ndarray | str | None = None,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    **imshow: Any,
) -> Axes:
    """Draw a matrix with its regions in anatomical order, and a colour bar. Zero is left white.

    Parameters
    ----------
    connectome : Connectome or NodeTable
        The regions. A connectome also has the values.
    values : str or ndarray, shape (nodes, nodes), optional
        A measure of the connectome, or any matrix in the order of its nodes. The default is its
        weights. The scale is logarithmic for values that span over two orders of magnitude, and
        centred on zero if any is negative.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    label : str, optional
        The colour bar's title.
    **imshow
        Passed to `matplotlib.axes.Axes.imshow`, such as ``cmap``, ``norm`` or ``vmax``.
    """
    connectome, matrix, name = _resolved(connectome, values)
    ax = ax or _new_axes()
    regions = graphs.ordered_regions(connectome)
    order = [region["row"] for region in regions]
    shown = np.ma.masked_equal(matrix[np.ix_(order, order)], 0)
    low, high = (shown.min(), shown.max()) if shown.count() else (0, 1)
    imshow.setdefault(
        "cmap", "RdBu_r" if low < 0 else colors.LinearSegmentedColormap.from_list("", INK)
    )
    if not {"norm", "vmin", "vmax"} & imshow.keys():
        if low < 0:
            imshow["norm"] = colors.CenteredNorm()
        elif high > 100 * low > 0:
            imshow["norm"] = colors.LogNorm()
    image = ax.imshow(shown, **{"interpolation": "none", **imshow})
    ax.figure.colorbar(image, ax=ax, label=name if label is None else label, shrink=0.6)

    labels = {place: region["label"] for place, region in enumerate(regions)}
    if len(regions) > graphs.MOST_NAMED_NODES:
        labels = {first + size // 2: group for group, first, size in graphs.bands(regions)}
    text: dict[str, Any] = {
        "fontsize": min(9, 0.9 * _side(ax) / max(len(labels), 1)),
        "parse_math": False,
    }
    ax.set_xticks(list(labels), list(labels.values()), rotation=90, **text)
    ax.set_yticks(list(labels), list(labels.values()), **text)
    ax.tick_params(length=0)
    for side, first, size in graphs.sides(regions):
        ax.add_patch(
            patches.Rectangle((first - 0.5,) * 2, size, size, fill=False, ec="0.6", lw=0.6)
        )
        ax.text(first + size / 2, 1.01, side, transform=ax.get_xaxis_transform(), ha="center")
    return ax


def plot_connectogram(
    connectome: Connectome | NodeTable,
    values: np.ndarray | str | None = None,
    *,
    ax: Axes | None = None,
    most: int = graphs.MOST_CHORDS,
) -> Axes:
    """Draw the regions on a ring, with a chord for each of the ``most`` strongest edges.

    ``connectome``, ``values`` and ``ax`` are as for `plot_matrix`. A chord is wider for a larger
    value. It has the colour of one of its regions or, if any value is negative, red for positive
    and blue for negative. To show a test's findings, give a matrix that is zero elsewhere.
    """
    connectome, matrix, _ = _resolved(connectome, values)
    ax = ax or _new_axes()
    edges = graphs.strongest_edges(connectome, np.abs(matrix), most)
    if matrix.min() < 0:
        edges = [edge | {"colour": RISE if matrix[edge["ends"]] > 0 else FALL} for edge in edges]
    ring = graphs.ring_with(connectome, edges)
    radius, reach = ring["radius"], ring["radius"] * _RING_REACH
    points = _side(ax) / (2 * reach)  # for each unit of the ring
    ax.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal")  # y runs down, as in SVG
    ax.set_axis_off()
    for chord in ring["chords"]:
        curve = path.Path(chord["points"], [path.Path.MOVETO, *[path.Path.CURVE4] * 3])
        style = {"ec": chord["colour"], "lw": chord["width"] * points, "alpha": 0.6}
        ax.add_patch(patches.PathPatch(curve, fill=False, **style))
    half = 0.46 * np.degrees(ring["arc"] / radius)
    for region in ring["regions"]:
        angles = region["angle"] - half, region["angle"] + half
        ax.add_patch(patches.Wedge((0, 0), radius + 14, *angles, width=14, fc=region["colour"]))
    for region in ring["regions"] if ring["named"] else ring["bands"]:
        turn = np.radians(region["angle"])
        ax.text(
            (radius + 19) * np.cos(turn),
            (radius + 19) * np.sin(turn),
            region["label" if ring["named"] else "group"],
            fontsize=points * (min(0.85 * ring["arc"], 14) if ring["named"] else 14),
            rotation=180 * region["flipped"] - region["angle"],
            rotation_mode="anchor",
            ha="right" if region["flipped"] else "left",
            va="center",
            parse_math=False,
        )
    ax.text(-0.95 * reach, -0.9 * reach, "Left")
    ax.text(0.95 * reach, -0.9 * reach, "Right", ha="right")
    return ax


def _resolved(
    source: Connectome | NodeTable, values: np.ndarray | str | None
) -> tuple[Connectome, np.ndarray, str]:
    """Return the regions as a connectome, the matrix to draw, and what it holds."""
    if isinstance(source, NodeTable):
        source = Connectome(source, np.zeros(len(source)), np.full((len(source), 3), np.nan), {})
    name = ""
    if values is None or isinstance(values, str):
        name = values or (source.weight_measure if source.matrices else "")
        if name not in source.matrices:
            choices = f", or one of {', '.join(source.matrices)}" if source.matrices else ""
            raise UsageError(f"There are no values {name!r} to draw. Give a matrix{choices}.")
        values = source.matrices[name]
    if np.shape(values) != (len(source.nodes),) * 2:
        raise UsageError(
            f"The matrix has the shape {np.shape(values)}. Give one row and one column for each "
            f"of the {len(source.nodes)} nodes."
        )
    title = f"{name} ({graphs.UNITS[name]})" if graphs.UNITS.get(name) else name
    return source, np.nan_to_num(np.asarray(values, float)), title


def _new_axes() -> Axes:
    from matplotlib import pyplot  # which chooses a backend, so only when it must

    return pyplot.subplots(figsize=(9, 9), layout="constrained")[1]


def _side(ax: Axes) -> float:
    """Measure the shorter side of the axes, in points."""
    return float(min(ax.bbox.size)) / ax.figure.dpi * _POINTS_PER_INCH
