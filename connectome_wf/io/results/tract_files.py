"""A file of its own for each named tract, in other programs' formats."""

from collections.abc import Sequence
from dataclasses import replace

from connectome_wf.anatomy.tract_directions import direction_of, named_rows
from connectome_wf.anatomy.tracts import TRACT_NAMES, tract_title
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.core.volume import Volume
from connectome_wf.io.formats.tractograms import write_tractogram, write_weights
from connectome_wf.io.results.derivatives import ResultWriter
from connectome_wf.io.results.fascicles import describe_tractogram
from connectome_wf.io.results.outputs import OUTPUTS
from connectome_wf.io.results.stale import exports_beside


def write_tract_files(
    writer: ResultWriter, method: str, tractogram: Tractogram, formats: Sequence[str], grid: Volume
) -> None:
    """Write each tract that the selection ``method`` found, as ``tck``, ``trk`` or both."""
    areas = {key: values for key, values in tractogram.data.items() if key == "area"}
    for tract, rows in named_rows(tractogram):
        if not len(rows) or tract not in TRACT_NAMES:
            continue
        fascicles = replace(tractogram, data=areas, names={}).take(rows)
        (kind, _, side), (start, end, _) = tract.partition("_"), direction_of(tract)
        entities = {"hemi": side, "tract": kind, "track": method}
        meaning = f"{tract_title(tract)}: all its fascicles, running from {start} to {end}"
        about = describe_tractogram(fascicles) | {
            "Description": meaning,
            "Exports": exports_beside(writer.path(OUTPUTS["tract"].named(**entities)), formats),
        }
        with writer.writing("tract", about, **entities) as sidecar:
            for copy in (sidecar.with_suffix(f".{each}") for each in formats):
                write_tractogram(copy, fascicles, grid)
                writer.written.append(copy)
        if "tck" in formats and areas:
            with writer.writing("weights", **entities) as path:
                write_weights(path, fascicles.data["area"])
