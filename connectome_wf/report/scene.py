"""What the 3-D view is given: a coarse label image and a sample of the fascicles."""

import base64
import gzip
from typing import Any

import numpy as np

from connectome_wf.anatomy.shading import world_points
from connectome_wf.connectome.lesion import fascicles_per_node
from connectome_wf.core.lookup import positions_among
from connectome_wf.core.ragged import offsets_of
from connectome_wf.core.sampling import fair_sample, sample_nearest
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume
from connectome_wf.report import colours
from connectome_wf.report.results import ScanResults

_OVERVIEW_FASCICLES = 10_000
_FASCICLES_FOR_PICKING = 40_000
_PARTNERS_LISTED = 6
_POINT_SPACING_MM = 4.0
_MOST_VOXELS = 2_000_000
_STEPS_PER_SIDE = 1024  # of the stored coordinates


def build_scene(results: ScanResults) -> dict[str, Any]:
    """Pack the first atlas and the fascicles, as ``static/viewer.js`` reads them.

    The ``overview`` fascicles that come first are a fair sample. The rest top up each region and
    tract, so that the small ones have something to show.
    """
    atlas, tractogram, view = results.atlases[0], results.tractogram, results.images.view
    nodes = atlas.connectome.nodes
    tracts = tractogram.data.get("tract", np.zeros(len(tractogram), np.uint8))
    tract_names = results.tract_titles
    overview = fair_sample(len(tractogram), _OVERVIEW_FASCICLES)
    quota = _FASCICLES_FOR_PICKING // (len(nodes) + len(tract_names)) + 1
    extra = np.concatenate(
        [_some_of_each(groups, quota // 2 + 1) for groups in atlas.ends.T]
        + [_some_of_each(tracts.astype(np.int32) - 1, quota)]
    )
    rows = np.concatenate([overview, np.setdiff1d(extra, overview)])
    points, counts = _thinned(results, rows)
    step = view.side / _STEPS_PER_SIDE
    # Differences between neighbouring points compress to half the size of the points.
    moves = np.diff(np.rint((points - view.centre) / step), axis=0, prepend=np.zeros((1, 3)))

    totals = fascicles_per_node(atlas.ends, len(nodes))
    regions = _groups(nodes.names, colours.region_colours(nodes), totals)
    for region, row, volume in zip(
        regions, atlas.connectome.matrices["count"], atlas.connectome.volumes, strict=True
    ):
        region["present"] = bool(volume)
        largest = np.argsort(-row, kind="stable")[:_PARTNERS_LISTED].tolist()
        region["partners"] = [(other, int(row[other])) for other in largest if row[other]]
    codes = _coded_anatomy(results)
    return {
        "centre": view.centre.tolist(),
        "side": view.side,
        "step": step,
        "shape": list(codes.shape),
        "affine": codes.affine.ravel().tolist(),
        "overview": len(overview),
        "total": len(tractogram),
        "regions": regions,
        "lobes": colours.lobe_legend(nodes),
        "tracts": _groups(
            tract_names,
            colours.tract_colours(tract_names),
            np.bincount(tracts, minlength=len(tract_names)),
        ),
        "arrays": {
            "codes": _packed(codes.data.T),
            "moves": _packed(moves.T),
            "counts": _packed(counts),
            "ends": _packed(atlas.ends[rows]),
            "tracts": _packed(tracts[rows]),
        },
    }


def _groups(names: Any, palette: np.ndarray, totals: np.ndarray) -> list[dict[str, Any]]:
    return [
        {"name": name, "colour": colour, "total": total}
        for name, colour, total in zip(names, palette.tolist(), totals.tolist(), strict=True)
    ]


def _some_of_each(groups: np.ndarray, quota: int) -> np.ndarray:
    """Draw up to ``quota`` random rows of each group but -1."""
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(groups >= 0))
    rows = shuffled[np.argsort(groups[shuffled].astype(np.int16), kind="stable")]
    starts = offsets_of(np.bincount(groups[rows]))
    return rows[np.arange(len(rows)) - starts[groups[rows]] < quota]


def _thinned(results: ScanResults, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Downsample fascicles, keeping their ends; return the points and each one's count."""
    lines = results.tractogram.streamlines.take(rows)
    had = lines.point_counts
    counts = np.minimum(had, np.ceil(lines.lengths() / _POINT_SPACING_MM).astype(int) + 2)
    offsets = offsets_of(counts)
    line = np.repeat(np.arange(len(lines)), counts)
    share = (np.arange(offsets[-1]) - offsets[line]) / np.maximum(counts - 1, 1)[line]
    return lines.points[lines.offsets[line] + np.rint(share * (had - 1)[line]).astype(int)], counts


def _coded_anatomy(results: ScanResults) -> Volume:
    """Code the anatomy: 0 outside the brain, 1 for tissue in no node, and the nodes from 2."""
    atlas, tissue = results.atlases[0], results.images.tissue
    stride = max((tissue.data.size / _MOST_VOXELS) ** (1 / 3), 1)
    coarse = np.ix_(*(np.rint(np.arange(0, n - 0.5, stride)).astype(int) for n in tissue.shape))
    classes, affine = tissue.data[coarse], tissue.affine @ np.diag([stride, stride, stride, 1])
    solid = ~np.isin(classes, [Tissue.UNLABELLED, Tissue.CSF, Tissue.CAVITY])
    labels = sample_nearest(atlas.labels, world_points(Volume(solid, affine)))
    codes = np.zeros(classes.shape, np.int16)
    codes[solid] = positions_among(labels, atlas.connectome.nodes.ids) + 2
    return Volume(codes, affine)


def _packed(values: np.ndarray) -> str:
    """Pack values as little-endian int16, gzipped, in base 64."""
    raw = np.ascontiguousarray(values, "<i2").tobytes()
    return base64.b64encode(gzip.compress(raw, 1, mtime=0)).decode()
