"""The table of a scan's profiles along its tracts, and the study's."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from connectome_wf.anatomy.tract_directions import REVERSED_IN_PYAFQ, direction_of
from connectome_wf.connectome.profiles import PLACES, Profiles, mean_and_spread
from connectome_wf.diffusion.tensor import AVERAGED_MAPS
from connectome_wf.errors import BadDataError
from connectome_wf.io.formats.tables import table_line, write_lines
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.outputs import OUTPUTS

PROFILES = OUTPUTS["profiles"].name
STUDY_PROFILES = {"mean": f"stat-mean_{PROFILES}", "sd": f"stat-sd_{PROFILES}"}

_KEYS = ["tract", "position"]
_STATISTICS = {"mean": "Mean", "sd": "Standard deviation"}


def column_of(measure: str) -> str:
    """Name a map's column. A user may have called one ``position``, but none has an underscore."""
    return f"{measure}_map" if measure in _KEYS else measure


def write_profiles(path: Path, profiles: Profiles) -> Path:
    """Write a row for each place of each tract."""
    write_lines(path, [table_line([*_KEYS, *profiles.values]), *_rows(profiles, profiles.values)])
    return path


def describe_profiles(table: Path) -> dict[str, Any]:
    """Describe the columns of a scan's table, for its sidecar."""
    profiles = read_profiles(table)
    return _described(profiles.tracts, profiles.values)


def read_profiles(path: Path) -> Profiles:
    """Read what ``write_profiles`` wrote. A study has millions of rows, so NumPy parses them."""
    try:
        header, *rows = path.read_text("utf-8-sig").splitlines()
        columns, names = header.split("\t"), [row.partition("\t")[0] for row in rows]
        tracts = tuple(dict.fromkeys(names))
        if columns[:2] != _KEYS or len(columns) < 3 or not rows:
            raise ValueError("it needs the columns tract and position, and a measure")
        text = io.StringIO("\n".join(rows).replace("n/a", "nan"))
        numbers = np.loadtxt(text, np.float32, None, "\t", usecols=range(1, len(columns)), ndmin=2)
        positions = list(range(1, PLACES + 1)) * len(tracts)
        if numbers[:, 0].tolist() != positions or names != np.repeat(tracts, PLACES).tolist():
            raise ValueError(f"each tract needs its positions from 1 to {PLACES}, in order")
        if np.isinf(numbers).any():
            raise ValueError("a value is infinite")
    except (OSError, ValueError) as error:
        raise BadDataError(f"{path} is damaged ({error}). Run that participant again.") from error
    values = numbers.T[1:].reshape(-1, len(tracts), PLACES)
    return Profiles(tracts, dict(zip(columns[2:], values, strict=True)))


def contents_of(scans: Iterable[Profiles]) -> tuple[tuple[str, ...], list[str]]:
    """List the tracts and the measures that any of the scans has."""
    tracts: dict[str, None] = {}
    measures: dict[str, None] = {}
    for scan in scans:
        tracts |= dict.fromkeys(scan.tracts)
        measures |= dict.fromkeys(scan.values)
    return tuple(tracts), list(measures)


def write_study_profiles(
    writer: ResultWriter,
    scans: Sequence[tuple[Sequence[str], Profiles]],
    identity: Mapping[str, Any],
) -> None:
    """Write all scans' rows, each after its ``identity`` columns, and their statistics."""
    tracts, measures = contents_of(profiles for _, profiles in scans)
    columns = _described(tracts, measures)
    rows = (_rows(profiles, measures, cells) for cells, profiles in scans)
    header = table_line([*identity, *columns])
    write_lines(writer.path(PROFILES), chain([header], chain.from_iterable(rows)))
    writer.describe(PROFILES, {**identity, **columns})

    def over_scans(tract: str, measure: str) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_spread(np.array([each.along(tract, measure) for _, each in scans]))

    found = {name: np.array([over_scans(tract, name) for tract in tracts]) for name in measures}
    for number, (statistic, title) in enumerate(_STATISTICS.items()):
        name = STUDY_PROFILES[statistic]
        values = {measure: both[:, number] for measure, both in found.items()}
        write_profiles(writer.path(name), Profiles(tracts, values))
        about = f"{title} of each value over the scans that have it"
        writer.describe(name, {"Description": about, "NumberOfScans": len(scans), **columns})


def profile_units(measure: str) -> str:
    """Give the units of a column of the table."""
    return AVERAGED_MAPS[measure].units if measure in AVERAGED_MAPS else "the map's"


def _rows(profiles: Profiles, measures: Iterable[str], first: Sequence[str] = ()) -> Iterator[str]:
    """Format each tract's rows as one text, with the six digits that single precision keeps."""
    names = list(measures)
    numbers = ("%d" + "\t%.6g" * len(names) + "\n") * PLACES
    for tract in profiles.tracts:
        cells = np.column_stack(
            [np.arange(1, PLACES + 1), *(profiles.along(tract, name) for name in names)]
        )
        rows = (numbers % tuple(cells.ravel().tolist())).replace("nan", "n/a").splitlines()
        start = table_line([*first, tract]) + "\t"
        yield start + f"\n{start}".join(rows)


def _described(tracts: Iterable[str], measures: Iterable[str]) -> dict[str, Any]:
    ways = {tract: "{0.start} to {0.end}".format(direction_of(tract)) for tract in tracts}
    columns = {
        "tract": {"Description": "The tract's name. The levels say how each runs", "Levels": ways},
        "position": {
            "Description": f"The place, from 1 at the tract's start to {PLACES}. "
            f"pyAFQ runs these tracts the other way: {', '.join(REVERSED_IN_PYAFQ)}"
        },
    }
    for name in measures:
        title = AVERAGED_MAPS[name].title if name in AVERAGED_MAPS else f"The map {name}"
        columns[name] = {
            "Description": f"{title} at that place: the mean of the fascicles that are no strays, "
            "weighted by cross-section; n/a for a tract that was not found",
            "Units": profile_units(name),
        }
    return columns
