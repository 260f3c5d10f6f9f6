"""The figures on Matplotlib axes."""

import io
from urllib.request import urlopen

import numpy as np
import pytest
from matplotlib.colors import LogNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from PIL import Image

from connectome_wf.anatomy import node_table
from connectome_wf.connectome import Connectome
from connectome_wf.errors import UsageError
from connectome_wf.report import plot_connectogram, plot_matrix
from connectome_wf.report.colours import FALL, INK, RISE, Scale
from connectome_wf.report.graphs import matrix_figure
from connectome_wf.report.value_plots import value_plot

NODES = node_table("aparc")


def matrix(**edges):
    values = np.zeros((85, 85))
    for pair, value in edges.items():
        a, b = (NODES.names.index(f"ctx-lh-{name}") for name in pair.split("_"))
        values[a, b] = values[b, a] = value
    return values


def test_a_cell_lies_between_its_regions_names():
    area = matrix(insula_cuneus=500, lingual_precentral=2)
    connectome = Connectome(NODES, np.ones(85), np.zeros((85, 3)), {"area": area})
    figure = Figure()
    ax = figure.subplots()
    assert plot_matrix(connectome, ax=ax) is ax
    names, (image,) = [label.get_text() for label in ax.get_xticklabels()], ax.images
    assert image.get_array()[names.index("insula"), names.index("cuneus")] == 500
    assert image.get_array().count() == 4 and isinstance(image.norm, LogNorm)
    assert figure.axes[1].get_ylabel() == "area (mm²)"
    with pytest.raises(UsageError, match="or one of area"):
        plot_matrix(connectome, "fa", ax=ax)


def test_a_chord_joins_its_regions_and_shows_its_sign():
    effects = matrix(insula_cuneus=-3, lingual_precentral=2, insula_lingual=0.1)
    ax = plot_connectogram(NODES, effects, ax=Figure().subplots(), most=2)
    weak, strong = (patch for patch in ax.patches if isinstance(patch, PathPatch))
    assert [to_hex(chord.get_edgecolor()) for chord in (weak, strong)] == [RISE, FALL]
    assert strong.get_linewidth() > weak.get_linewidth()
    ends = strong.get_path().vertices[[0, -1]]
    nearest = [min(ax.texts, key=lambda t: np.hypot(*(t.get_position() - end))) for end in ends]
    assert {text.get_text() for text in nearest} == {"insula", "cuneus"} and ends[:, 0].max() < 0
    ax.figure.savefig(io.BytesIO(), format="svg")


def test_a_matrixs_ticks_lie_where_their_colours_are():
    area = matrix(insula_cuneus=156, lingual_precentral=0.0314, insula_lingual=10)
    figure = matrix_figure(Connectome(NODES, np.ones(85), np.zeros((85, 3)), {"area": area}))
    places = {text: place for place, text in figure["ticks"]}
    assert list(places) == ["0.1", "1", "10", "100"]
    labels = [region["label"] for region in figure["regions"]]
    with urlopen(figure["image"]) as stream:
        cell = Image.open(stream).getpixel((labels.index("insula"), labels.index("lingual")))
    assert list(cell) == Scale(INK, 0, 1)(np.array(places["10"])).tolist()


def test_a_findings_lines_are_its_groups_means_or_fits():
    values, scans, levels = [0, 2, 4, 9, None, 7], list("uvwxyz"), {"group": ["b", "a"]}
    groups = {"group": ["a", "a", "b", "b", "a", None]}
    plot = value_plot(values, scans, groups, levels)
    assert [text for _, text in plot["y_ticks"]] == ["0", "2", "4", "6", "8", "10"]
    means = {each["title"]: 10 * (1 - each["line"][2]) for each in plot["series"]}
    assert means == pytest.approx({"b": 6.5, "a": 1})
    (fit,) = value_plot(values, scans, {"age": [1, 2, 3, 4, 5, None]}, levels)["series"]
    expected = np.polyval(np.polyfit([1, 2, 3, 4], values[:4], 1), [1, 4])
    assert 10 * (1 - np.array(fit["line"][2:])) == pytest.approx(expected)
