"""Which preprocessing steps a scan gets, and with what."""

from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.field_sources import FieldSource, Search, find_field_source
from connectome_wf.io.bids.sidecars import DIRECTION, READOUT, Sidecar, read_encoding
from connectome_wf.settings.inputs import InputSettings


@dataclass(frozen=True)
class Corrections:
    """``left_out`` are the steps of ``all`` that the scan does not allow. Without a
    ``field_source``, distortion is fitted to the T1w. ``notes`` say what was left out or assumed.
    The ``spare`` images are named for the scan too, and ``remedy`` is for distortion that is left.
    """

    left_out: tuple[str, ...] = ()
    phase_axis: int | None = None
    slice_axis: int | None = None
    field_source: FieldSource | None = None
    notes: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()
    remedy: str = ""
    partial_fourier: float = 1.0

    def steps(self, settings: InputSettings) -> list[str]:
        """List the steps that will run, in order."""
        return [step for step in settings.preprocessing_steps if step not in self.left_out]


def plan_corrections(
    root: Path | None, image: Path, settings: InputSettings, preprocessed: bool
) -> Corrections:
    """Plan a scan's preprocessing. An impossible step is an error, unless it came from ``all``.

    A scan that is in no dataset, and so has no ``root``, has no field map either.
    """
    named, steps, notes = settings.preprocess, list(settings.preprocessing_steps), []
    spare, remedy = list[str](), ""
    if preprocessed and "all" in named:
        remedy = "Check how it was preprocessed, since 'all' leaves such a scan as it is."
        steps = [step for step in steps if step in named]
    encoding = source = slice_axis = None
    acquired = 1.0
    if {"gibbs", "motion", "distortion"} & set(steps):
        sidecar = Sidecar(root, image)
        encoding = read_encoding(sidecar)
        if "gibbs" in steps:
            slice_axis = sidecar.axis("SliceEncodingDirection")
            acquired = sidecar.share("PartialFourier")
    if "distortion" in steps and not encoding:
        if "distortion" in named:
            raise BadDataError(
                f"--preprocess distortion needs {DIRECTION} in the sidecar of {image}; a dir- "
                "entity is only a name. Add that key, or do not ask for that step by name."
            )
        notes.append(
            f"its sidecar has no {DIRECTION}, so front to back is assumed, and only the T1w can "
            "show its distortion"
        )
        remedy = f"Add {DIRECTION} to its sidecar, without which that could not be corrected."
    elif "distortion" in steps and encoding:
        search = find_field_source(root, sidecar, encoding) if root else Search(None, [], [], [])
        if search.passed_over and not search.source and "distortion" in named:
            raise BadDataError(
                f"{image}: {search.passed_over[0]}. Add that key. Where the step is only implied "
                "by 'all', the scan is fitted to the T1w instead."
            )
        source, notes = search.source, [*notes, *search.passed_over, *search.doubts]
        spare, remedy = search.spare, _remedy_after(source)
    left_out = tuple(step for step in settings.preprocessing_steps if step not in steps)
    axis = encoding.axis if encoding else None
    return Corrections(
        left_out, axis, slice_axis, source, tuple(notes), tuple(spare), remedy, acquired
    )


def _remedy_after(source: FieldSource | None) -> str:
    if not source:
        return f"The fit to the T1w left that: check the scan's {DIRECTION}."
    return (
        f"The correction from {source.image.name} left that, or caused it: check {DIRECTION} and "
        f"{READOUT} in the sidecars."
    )
