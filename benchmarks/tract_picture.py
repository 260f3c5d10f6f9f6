"""A picture of the named tracts in each scan of an output folder.

``python -m benchmarks.tract_picture OUT_DIR PICTURE [optic|deep]``
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from nibabel.affines import apply_affine

from connectome_wf.core.streamlines import Streamlines
from connectome_wf.io import read_tractogram, read_volume

SIDE, TOP, FRONT = (1, 2), (0, 1), (0, 2)
PANELS = {
    "Corticospinal": (("CST_L", "CST_R"), FRONT),
    "Forceps": (("FMAJ", "FMIN"), TOP),
    "Fronto-occipital": (("IFO_L", "IFO_R"), SIDE),
    "Uncinate": (("UNC_L", "UNC_R"), SIDE),
    "Arcuate": (("ARC_L", "ARC_R"), SIDE),
    "Inferior longitudinal": (("ILF_L", "ILF_R"), SIDE),
    "Cingulum": (("CGC_L", "CGC_R"), SIDE),
    "Anterior thalamic": (("ATR_L", "ATR_R"), SIDE),
}
OPTIC = {
    "Optic radiations, from above": (("OR_L", "OR_R"), TOP),
    "The left one, from the side": (("OR_L",), SIDE),
    "The right one, from the side": (("OR_R",), SIDE),
}
DEEP = {
    "Corticospinal, from behind": (("CST_L", "CST_R"), FRONT),
    "Medial lemniscus": (("ML_L", "ML_R"), SIDE),
    "Superior cerebellar peduncle": (("SCP_L", "SCP_R"), SIDE),
    "Middle peduncle, from above": (("MCP_L", "MCP_R"), TOP),
}
MOST_DRAWN = 150


def draw_shadow(axes: Any, brain: np.ndarray) -> None:
    counts, *edges = np.histogram2d(*brain.T, bins=45)
    middles = ((each[1:] + each[:-1]) / 2 for each in edges)
    axes.contourf(*middles, counts.T, [1, 1e9], colors="0.16", zorder=0)
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw(axes: Any, lines: Streamlines, view: tuple[int, int]) -> None:
    """Some of the lines, coloured by direction."""
    for line in lines[:: len(lines) // MOST_DRAWN + 1]:
        steps = np.abs(np.diff(line, axis=0))
        colours = steps / steps.max(axis=1, keepdims=True).clip(1e-6)
        segments = np.stack([line[:-1, view], line[1:, view]], axis=1)
        axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.4, alpha=0.6))


def main(out: Path, picture: Path, shown: dict[str, Any]) -> None:
    columns = min(len(shown), 4)
    paths = sorted(out.glob("sub-*/dwi/*_tractogram.trx"))
    rows = len(paths) * len(shown) // columns
    figure = Figure(
        (11.2, 8.8 * rows / columns + 0.9 * (rows == 1)), facecolor="black", layout="constrained"
    )
    grid = figure.subplots(rows, columns).reshape(-1, len(paths), columns).swapaxes(0, 1)
    for path, panels in zip(paths, grid, strict=True):
        source, fascicles = path.name.partition("_tract-")[0], read_tractogram(path)
        labels = read_volume(path.with_name(f"{source}_seg-aparc_dseg.nii.gz"))
        brain = apply_affine(labels.affine, np.argwhere(labels.data))
        for axes, (title, (names, view)) in zip(panels.ravel(), shown.items(), strict=True):
            for code in map(list(fascicles.names["tract"]).index, names):
                draw(axes, fascicles.streamlines[fascicles.data["tract"] == code], view)
            draw_shadow(axes, brain[:, view])
            scan = f", {source.rpartition('-')[2]}" if len(paths) > 1 else ""
            axes.set_title(title + scan, color="white", fontsize=10)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(
        *map(Path, sys.argv[1:3]), {"optic": OPTIC, "deep": DEEP, "": PANELS}["".join(sys.argv[3:])]
    )
