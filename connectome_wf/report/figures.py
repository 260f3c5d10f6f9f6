"""The slices and projections of a scan's report."""

from collections import defaultdict
from typing import Any

import numpy as np

from connectome_wf.core.lookup import positions_among
from connectome_wf.core.sampling import fair_sample, occupied_points, sample_linear, sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import eigensystem
from connectome_wf.report import colours
from connectome_wf.report.colours import GREY, HEAT, Scale
from connectome_wf.report.fascicles import draw_fascicles
from connectome_wf.report.panels import Panel, jpeg, outline
from connectome_wf.report.results import AtlasResult, ScanImages, ScanResults
from connectome_wf.report.views import PLANES, View

_SAMPLES = 144  # across a slice
_SMALL, _LARGE = 360, 540  # pixels across a picture
_MOST_FASCICLES = 20_000
_MIN_LINE_FA = 0.15
OUTLINE = (255, 196, 40)

# Away from the midline and the very centre, where there is more white matter to see.
_OFFSETS = {"axial": 0.08, "coronal": 0.0, "sagittal": -0.14}


def _slice_view(images: ScanImages, plane: str) -> View:
    return images.view.turned(plane, _OFFSETS[plane])


def _bright(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.percentile(positive, 99)) if len(positive) else 1.0


def _b0_scale(images: ScanImages) -> Scale:
    """Choose the b=0 image's grey scale. CSF is left to saturate, so that the tissues differ."""
    brain = sample_nearest(images.b0, occupied_points(images.tissue, 5))
    positive = brain[brain > 0]
    return Scale(GREY, 0, 3 * float(np.median(positive)) if len(positive) else 1.0)


def tensor_maps(images: ScanImages) -> list[Panel]:
    """Draw b=0, FA, MD and colour FA, in an axial and a coronal row."""
    maps = [
        ("b=0", images.b0, _b0_scale(images)),
        ("FA", images.fa, Scale(GREY, 0, 1)),
        ("MD", Volume(images.md.data * 1000, images.md.affine), Scale(GREY, 0, 2, "µm²/ms")),
        ("Colour FA", images.colorfa, None),
    ]
    panels = []
    for plane in ("axial", "coronal"):
        view, first = _slice_view(images, plane), plane == "axial"
        grid = view.grid(_SAMPLES)
        for title, image, scale in maps:
            values = sample_linear(image, grid)
            pixels = scale(values) if scale else colours.direction_colours(1.5 * values)
            panels.append(
                Panel(
                    jpeg(pixels, _SMALL),
                    view.letters,
                    f"{title}, {plane}",
                    title if first else "",
                    None if first else scale,
                )
            )
    return panels


def direction_lines(images: ScanImages) -> list[Panel]:
    """Draw the principal direction over FA, as a line about every voxel. Paths span 0 to 1000."""
    panels = []
    for plane in ("coronal", "axial"):
        view = _slice_view(images, plane)
        view = View(view.centre, 0.92 * view.side, plane)
        count = int(np.clip(view.side / images.fa.voxel_size.min(), 24, 72))
        grid = view.grid(count)
        shown = (sample_nearest(images.fa, grid) > _MIN_LINE_FA) & (
            sample_nearest(images.tissue, grid) > 0
        )
        directions = eigensystem(sample_nearest(images.tensor, grid[shown]))[1][:, 0]
        spans = directions @ view.axes[:2].T * [1, -1] * 950 / count
        starts = (np.argwhere(shown)[:, ::-1] + 0.5) * 1000 / count - spans / 2
        # Few enough colours that each is one path.
        tones = colours.direction_colours(0.2 + np.rint(directions**2 * 5) / 5)
        strokes: dict[str, str] = defaultdict(str)
        for tone, (x, y), (dx, dy) in zip(tones, starts.tolist(), spans.tolist(), strict=True):
            strokes[colours.hex_colour(tone)] += f"M{x:.0f} {y:.0f}l{dx:.1f} {dy:.1f}"
        ground = Scale(GREY, 0, 2)(sample_linear(images.fa, view.grid(_SAMPLES)))
        description = f"Principal directions, {plane}"
        panels.append(Panel(jpeg(ground, _SMALL), view.letters, description, strokes=strokes))
    return panels


def registration(images: ScanImages) -> list[Panel]:
    """Outline the anatomy's white matter over the b=0 image."""
    scale = _b0_scale(images)
    places = [("axial", offset) for offset in (-0.1, 0.02, 0.12, 0.22)]
    places += [("coronal", -0.15), ("coronal", 0.12), ("sagittal", -0.16), ("sagittal", 0.04)]
    panels = []
    for plane, offset in places:
        view = images.view.turned(plane, offset)
        grid = view.grid(_SAMPLES)
        panels.append(
            Panel(
                jpeg(scale(sample_linear(images.b0, grid)), _SMALL),
                view.letters,
                f"White matter outline over b=0, {plane}",
                overlay=outline(sample_linear(images.white, grid), 504, OUTLINE),
            )
        )
    return panels


def parcellation(images: ScanImages, atlas: AtlasResult) -> list[Panel]:
    """Draw an atlas's nodes over the T1w."""
    nodes = atlas.connectome.nodes
    palette = colours.region_colours(nodes)
    scale = Scale(GREY, 0, 1.25 * _bright(images.brain.data[::4, ::4, ::4]))
    panels = []
    for plane in PLANES:
        view = _slice_view(images, plane)
        grid = view.grid(_SMALL)
        pixels = scale(sample_nearest(images.brain, grid))
        found = positions_among(sample_nearest(atlas.labels, grid), nodes.ids)
        pixels[found >= 0] = palette[found[found >= 0]]
        # Neighbours may have like colours, so a dark line parts them.
        for across in (np.roll(found, 1, axis) for axis in (0, 1)):
            pixels[(found != across) & (found >= 0) & (across >= 0)] = 20
        panels.append(Panel(jpeg(pixels), view.letters, f"{atlas.name} over the T1w, {plane}"))
    return panels


def all_fascicles(results: ScanResults) -> tuple[list[Panel], int]:
    """Draw three views of a sample of the fascicles, and the sample's size."""
    lines = results.tractogram.streamlines
    sample = lines.take(fair_sample(len(lines), _MOST_FASCICLES))
    views = [results.images.view.turned(plane) for plane in PLANES]
    panels = [
        Panel(jpeg(draw_fascicles(sample, view, _LARGE)), view.letters, f"Fascicles, {view.plane}")
        for view in views
    ]
    return panels, len(sample)


def named_tracts(results: ScanResults) -> tuple[list[Panel], list[dict[str, Any]]]:
    """Draw three views of the named tracts over the T1w, and their legend."""
    tractogram, images = results.tractogram, results.images
    codes = tractogram.data.get("tract")
    if codes is None or not codes.any():
        return [], []
    names = results.tract_titles
    palette = colours.tract_colours(names)
    counts = np.bincount(codes, minlength=len(names))
    # A quota for each tract, or the large ones would hide the small.
    rows = np.concatenate(
        [
            np.flatnonzero(codes == code)[fair_sample(counts[code], 700)]
            for code in range(1, len(names))
        ]
    )
    sample = tractogram.streamlines.take(rows)
    scale = Scale(GREY, 0, 3.5 * _bright(images.brain.data[::4, ::4, ::4]))
    panels = []
    for plane in PLANES:
        ground = scale(sample_nearest(images.brain, _slice_view(images, plane).grid(_LARGE // 2)))
        view = images.view.turned(plane)
        pixels = draw_fascicles(
            sample, view, _LARGE, palette[codes[rows]], ground.repeat(2, 0).repeat(2, 1)
        )
        panels.append(Panel(jpeg(pixels), view.letters, f"Named tracts, {plane}"))

    legend: dict[str, dict[str, Any]] = {}
    for name, colour, count in list(zip(names, palette, counts, strict=True))[1:]:
        kind = colours.without_side(name)
        entry = legend.setdefault(
            kind, {"name": kind, "colour": colours.hex_colour(colour), "counts": []}
        )
        entry["counts"].append(int(count))
    return panels, list(legend.values())


def _white_matter_panel(
    results: ScanResults, values: np.ndarray, scale: Scale, title: str
) -> Panel:
    """Draw the voxels that the selection explains, over a faint b=0 image."""
    images = results.images
    view = _slice_view(images, "axial")
    grid = view.grid(_SMALL // 2)
    pixels = _b0_scale(images)(sample_nearest(images.b0, grid)) // 8
    inside = sample_nearest(Volume(results.diagnostics["mask"], images.b0.affine), grid) > 0
    pixels[inside] = scale(sample_nearest(Volume(values, images.b0.affine), grid[inside]))
    return Panel(jpeg(pixels.repeat(2, 0).repeat(2, 1)), view.letters, title, title, scale)


def predicted_signal(results: ScanResults) -> list[Panel]:
    """Draw measured beside predicted signal, for the first two of the diagnostics' gradients."""
    found, panels = results.diagnostics, []
    for volume, direction in enumerate(found["directions"][:2]):
        axis = ("left-right", "front-back", "up-down")[np.abs(direction).argmax()]
        scale = Scale(GREY, 0, _bright(found["measured"][..., volume][found["mask"] > 0]))
        panels += [
            _white_matter_panel(results, found[kind][..., volume], scale, f"{kind.title()}, {axis}")
            for kind in ("measured", "predicted")
        ]
    return panels


def fit_maps(results: ScanResults) -> list[Panel]:
    """Draw the residual and the fill, before and after the selection."""
    found = results.diagnostics
    error = Scale(HEAT, 0, max(np.ceil(_bright(found["residual_before"])), 2), "× noise")
    fill = Scale(HEAT, 0, 2, "× voxel")
    return [
        _white_matter_panel(results, found["residual_before"], error, "Residual before"),
        _white_matter_panel(results, results.residual.data, error, "Residual after"),
        _white_matter_panel(results, found["fill_before"], fill, "Fill before"),
        _white_matter_panel(results, results.fill.data, fill, "Fill after"),
    ]


def density_maps(results: ScanResults) -> list[Panel]:
    """Draw fibre density before and after an FA-density selection, and FA; else nothing."""
    titles = {"density_before": "Density before", "density_after": "Density after", "fa": "FA"}
    if not titles.keys() <= results.diagnostics.keys():
        return []
    return [
        _white_matter_panel(results, results.diagnostics[key], Scale(HEAT, 0, 1), title)
        for key, title in titles.items()
    ]
