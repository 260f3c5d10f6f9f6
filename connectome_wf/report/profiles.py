"""Charts of profiles along the tracts, for the templates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from connectome_wf.anatomy.tract_directions import direction_of
from connectome_wf.anatomy.tracts import tract_title
from connectome_wf.connectome.profiles import PLACES, Profiles
from connectome_wf.report.colours import without_side
from connectome_wf.report.value_plots import GROUP_COLOURS, round_axis

_WIDTH, _HEIGHT = 200, 110
_SIDES = {"L": ("left", GROUP_COLOURS[0]), "R": ("right", GROUP_COLOURS[1])}
_ACROSS = ("across the midline", GROUP_COLOURS[-1])
_SHOWN_AS = {"fa": ("FA", 1)} | {
    name: (f"{name.upper()} in µm²/ms", 1000) for name in ("md", "ad", "rd")
}
_STRETCH = "#ffe9a8"
_MOST_BANDS = 4  # in one chart; more would hide each other


@dataclass(frozen=True)
class _Curve:
    """A profile, with a band of ``spread`` on either side wherever that is not NaN."""

    title: str
    colour: str
    values: np.ndarray
    spread: np.ndarray


def profile_figures(means: Profiles, spreads: Profiles | None = None) -> list[dict[str, Any]]:
    """Chart each measure for each kind of tract that was found, on a shared scale."""
    figures = []
    for measure in means.values:
        title, factor = _SHOWN_AS.get(measure, (measure, 1))
        kinds: dict[str, list[_Curve]] = {}
        for tract in means.tracts:
            values = factor * means.along(tract, measure)
            spread = factor * spreads.along(tract, measure) if spreads else np.nan * values
            if np.isfinite(values).any():
                kind, _, side = tract.partition("_")
                kinds.setdefault(kind, []).append(
                    _Curve(*_SIDES.get(side, _ACROSS), values, spread)
                )
        if curves := [curve for own in kinds.values() for curve in own]:
            names = {tract.partition("_")[0]: tract_title(tract) for tract in means.tracts}
            charts = [
                _chart(without_side(names[kind]), kind, own, curves) | {"measure": title}
                for kind, own in kinds.items()
            ]
            figures.append({"title": title, "charts": charts, "key": _sides_key(curves)})
    return figures


def stretches_of(rows: Sequence[Mapping[str, Any]], significant: int) -> list[dict[str, Any]]:
    """Find the clearest row of each run of significant places, with its ``first`` and ``last``.

    ``rows`` are a test's, the clearest first. With no ``significant`` one, a profile is one run.
    """
    left = {(row["tract"], row["measure"], int(row["position"])) for row in rows[:significant]}
    peaks: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows[: significant or None]:
        profile, first = (row["tract"], row["measure"]), int(row["position"])
        if significant and (*profile, first) not in left:
            continue
        last = first
        while (*profile, first - 1) in left:
            first -= 1
        while (*profile, last + 1) in left:
            last += 1
        left -= {(*profile, place) for place in range(first, last + 1)}
        peaks.setdefault((*profile, significant and first), {**row, "first": first, "last": last})
    return list(peaks.values())


def finding_figure(
    profiles: Sequence[Mapping[str, Any]], stretches: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Chart the groups in each of a test's ``profiles``, with its ``stretches`` marked."""
    charts, curves = [], list[_Curve]()
    for profile in profiles:
        tract, measure, groups = profile["Tract"], profile["Measure"], profile["Groups"]
        title, factor = _SHOWN_AS.get(measure, (measure, 1))
        curves = []
        for rank, (group, both) in enumerate(groups):
            mean, spread = factor * np.array(both, float)
            spread *= 1 if len(groups) <= _MOST_BANDS else np.nan
            curves.append(_Curve(group, GROUP_COLOURS[rank % len(GROUP_COLOURS)], mean, spread))
        marks = [
            (_x(row["first"] - 1.5), _x(row["last"] - 0.5))
            for row in stretches
            if (row["tract"], row["measure"]) == (tract, measure)
        ]
        chart = _chart(tract_title(tract), tract, curves, curves)
        name = f"{chart['title']}, {title}"
        charts.append(chart | {"name": name, "measure": title, "marks": marks})
    marked = [("significant places", _STRETCH)] * any(chart["marks"] for chart in charts)
    return {"charts": charts, "key": _key(curves) + marked, "stretch": _STRETCH}


def _chart(
    title: str, tract: str, curves: Sequence[_Curve], on_scale: Sequence[_Curve]
) -> dict[str, Any]:
    """Chart the ``curves``, on an axis that has room for all those ``on_scale``."""
    edges = [each.values + way * np.nan_to_num(each.spread) for each in on_scale for way in (-1, 1)]
    extremes = np.array([np.nanmin(edges), np.nanmax(edges)], float)
    (bottom, top), ticks = round_axis(extremes)

    def heights(values: np.ndarray) -> np.ndarray:
        share = (values - extremes[0]) / (np.ptp(extremes) or 1)
        return _HEIGHT * (1 - bottom - share * (top - bottom))

    drawn = []
    for curve in curves:
        lower, upper = (_runs(heights(curve.values + way * curve.spread)) for way in (-1, 1))
        outlines = (below + above[::-1] for below, above in zip(lower, upper, strict=True))
        drawn.append(
            {
                "title": curve.title,
                "colour": curve.colour,
                "line": "".join(f"M{' '.join(run)}" for run in _runs(heights(curve.values))),
                "band": "".join(f"M{' '.join(outline)}Z" for outline in outlines),
            }
        )
    return {
        "title": title,
        "name": title,
        "size": (_WIDTH, _HEIGHT),
        "ends": direction_of(tract)[:2],
        "ticks": [(round(_HEIGHT * (1 - place), 1), text) for place, text in ticks],
        "curves": drawn,
        "marks": [],
    }


def _runs(heights: np.ndarray) -> Iterator[list[str]]:
    """Yield the points of each run of places that have a value."""
    bounds = np.flatnonzero(np.diff(np.isfinite(heights), prepend=False, append=False))
    for start, stop in bounds.reshape(-1, 2).tolist():
        yield [f"{_x(place):g},{heights[place]:.1f}" for place in range(start, stop)]


def _x(place: float) -> float:
    return round(_WIDTH * min(max(place / (PLACES - 1), 0), 1), 1)


def _sides_key(curves: Sequence[_Curve]) -> list[tuple[str, str]]:
    return [entry for entry in (*_SIDES.values(), _ACROSS) if entry in _key(curves)]


def _key(curves: Sequence[_Curve]) -> list[tuple[str, str]]:
    return list(dict.fromkeys((curve.title, curve.colour) for curve in curves))
