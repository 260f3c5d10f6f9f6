"""Finding a reverse phase-encoded series or a field map, to correct a scan's distortion."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from connectome_wf.core.gradients import BASELINE_MAX_B
from connectome_wf.errors import ConnectomeError
from connectome_wf.io.bids.index import IMAGE_EXTENSIONS, inherited, stem_of
from connectome_wf.io.bids.names import Name
from connectome_wf.io.bids.sidecars import (
    DIRECTION,
    READOUT,
    Encoding,
    Sidecar,
    mm_per_hz,
    read_encoding,
)
from connectome_wf.io.files import is_listed, list_folder
from connectome_wf.io.formats.gradients import read_bvals
from connectome_wf.io.formats.images import read_header, read_placed_header

_SERIES, _MAPS = ("dwi", "epi", "sbref"), ("fieldmap", "phasediff", "phase1")
_OPPOSITE = -0.9  # the cosine between two directions of encoding
_GRADIENT_ECHO = re.compile(r"_acq-(bold|func|fmri|gre)|^GR\b|\WGR\b|gradient.echo", re.IGNORECASE)
# How an image comes to be considered for a scan, in order of preference.
_BY_IDENTIFIER, _BY_INTENTION, _UNASSIGNED, _FROM_ANOTHER_SESSION = range(4)
_HZ_PER_UNIT = {"hz": 1.0, "rad/s": 1 / (2 * math.pi), "t": 42.576e6}


@dataclass(frozen=True)
class ReverseSeries:
    """A reverse-encoded ``image``, whose distortion is ``ratio`` (negative) times the scan's."""

    image: Path
    ratio: float

    @property
    def files(self) -> list[Path]:
        """Every image that is read."""
        return [self.image]


@dataclass(frozen=True)
class FieldMap:
    """An ``image`` whose values, times ``mm_per_unit``, are the scan's shift.

    If ``is_phase``, they are angles in any scale, less those of any ``earlier`` echo, and the unit
    is the radian.
    """

    image: Path
    magnitude: Path | None
    mm_per_unit: float
    is_phase: bool = False
    earlier: Path | None = None

    @property
    def files(self) -> list[Path]:
        """Every image that is read."""
        return [path for path in (self.image, self.earlier, self.magnitude) if path]


@dataclass(frozen=True)
class CrossedPair:
    """An ``image`` and its ``reverse``, encoded along an ``axis`` of theirs that is not the scan's.

    They give the field, whose shift in the scan is ``scale`` times that in the ``image``.
    """

    image: Path
    reverse: ReverseSeries
    axis: int
    scale: float

    @property
    def files(self) -> list[Path]:
        """Every image that is read."""
        return [self.image, self.reverse.image]


FieldSource = ReverseSeries | FieldMap | CrossedPair


@dataclass(frozen=True)
class Search:
    """The ``source`` that was found, and what the user should know of the search.

    Images are ``passed_over`` for lack of a key. ``doubts`` concern the source, and those that the
    dataset names in vain. The ``spare`` images are named for the scan too, but were not needed.
    """

    source: FieldSource | None
    passed_over: list[str]
    doubts: list[str]
    spare: list[str]


class _UnfitError(Exception):
    """An image cannot show the scan's distortion, for the reason given."""


class _LacksKeyError(Exception):
    """A sidecar lacks what is needed to use an image."""

    def __init__(self, sidecar: Sidecar, key: str) -> None:
        super().__init__(f"the sidecar of {sidecar.image.name} has no {key}")


def find_field_source(root: Path, scan: Sidecar, encoding: Encoding) -> Search:
    """Search by B0FieldSource, then by IntendedFor, then among the session's unassigned images.

    At each of those steps, a reverse series is preferred to a field map.
    """
    neighbours = _neighbours(root, scan)
    candidates = _candidates(neighbours, scan)
    passed_over: list[str] = []
    unfit: list[tuple[int, str]] = []
    for position, (rank, other) in enumerate(candidates):
        later = [each for its_rank, each in candidates[position + 1 :] if its_rank == rank]
        try:
            source = _source(root, other, scan, encoding, [] if rank == _UNASSIGNED else later)
        except _LacksKeyError as lack:
            passed_over.append(f"{other.image.name} cannot be used, since {lack}")
            continue
        except _UnfitError as reason:
            if rank < _UNASSIGNED:
                text = f"{other.image.name} is named for this scan, but is not used, since {reason}"
                unfit.append((rank, text))
            continue
        for path in source.files:
            read_placed_header(path)
        # A pair's forward half is named along with the reverse one, and needs no warning.
        doubts = [text for its_rank, text in unfit if its_rank < rank]
        doubts += [*_stale_names(neighbours, scan), *_doubts(source, rank, other, scan, encoding)]
        spare = [
            each.image.name
            for its_rank, each in candidates
            if its_rank < _UNASSIGNED and each.image not in source.files
            if not any(text.startswith(each.image.name) for text in (*passed_over, *doubts))
        ]
        return Search(source, passed_over, doubts, spare)
    doubts = [*(text for _, text in unfit), *_stale_names(neighbours, scan)]
    return Search(None, passed_over, doubts, [])


def _neighbours(root: Path, scan: Sidecar) -> list[Sidecar]:
    """List the subject's other images that could show a distortion, in every session."""
    subject = root / scan.image.relative_to(root).parts[0]
    visits = [subject, *(path for path in list_folder(subject) if path.name.startswith("ses-"))]
    found = []
    for image in (path for each in visits for path in _images(each) if path != scan.image):
        try:
            found.append(Sidecar(root, image))
        except ConnectomeError:
            if image.parents[1] == scan.image.parents[1] and "_sbref." not in image.name:
                raise
    return found


def _candidates(neighbours: list[Sidecar], scan: Sidecar) -> list[tuple[int, Sidecar]]:
    """List the images that may serve a scan, the best first, each with its reason."""
    wanted = scan.texts("B0FieldSource") or scan.texts("B0FieldIdentifier")
    ranked = []
    for other in neighbours:
        here = other.image.parents[1] == scan.image.parents[1]
        named, targets = other.texts("B0FieldIdentifier"), other.texts("IntendedFor")
        assigned = targets or (named and (wanted or _for_other_scans(other.image)))
        if wanted & named:
            # Many studies use the same identifier again in each session.
            rank = _BY_IDENTIFIER if here else _FROM_ANOTHER_SESSION
        elif any(_names(target, scan.image) for target in targets):
            rank = _BY_INTENTION
        elif here and not assigned and other.suffix != "sbref":
            rank = _UNASSIGNED
        else:
            continue
        kind = other.suffix in _MAPS, other.suffix == "sbref"
        ranked.append(((rank, *kind, *_unlikeness(other, scan), other.image), rank, other))
    return [(rank, other) for _, rank, other in sorted(ranked, key=lambda entry: entry[0])]


def _stale_names(neighbours: list[Sidecar], scan: Sidecar) -> Iterator[str]:
    """Describe each B0FieldSource and IntendedFor that matches nothing, as after a renaming."""
    known = {name for other in neighbours for name in other.texts("B0FieldIdentifier")}
    for name in sorted(scan.texts("B0FieldSource") - known):
        yield f"its B0FieldSource is {name!r}, but no other image has that B0FieldIdentifier"
    for other in neighbours:
        targets = sorted(each for each in other.texts("IntendedFor") if "_dwi" in each)
        found = any(_names(each, one.image) for each in targets for one in (scan, *neighbours))
        if targets and not found and other.image.parents[1] == scan.image.parents[1]:
            yield f"{other.image.name} is IntendedFor {targets[0]}, which does not exist"


def _images(visit: Path) -> Iterator[Path]:
    for path in [*list_folder(visit / "dwi"), *list_folder(visit / "fmap")]:
        name, dot, extension = path.name.partition(".")
        magnitude = Name.of(path).get("part") in (None, "mag")
        useful = name.rpartition("_")[2] in (*_SERIES, *_MAPS)
        if useful and magnitude and dot + extension in IMAGE_EXTENSIONS:
            yield path


def _for_other_scans(image: Path) -> bool:
    """Tell whether an image with an identifier that this scan does not name may serve fMRI."""
    return image.parent.name == "fmap" and (image.parents[1] / "func").is_dir()


def _names(target: str, image: Path) -> bool:
    """Tell whether an entry of IntendedFor, a URI or a relative path, ends in this image's name."""
    name = target.replace("\\", "/").rpartition("/")[2]
    return name.partition(".")[0] == image.name.partition(".")[0]


def _unlikeness(other: Sidecar, scan: Sidecar) -> tuple[float, ...]:
    ours, theirs = Name.of(scan.image), Name.of(other.image)
    numbers = scan.get("SeriesNumber"), other.get("SeriesNumber")
    return (
        _differ("ShimSetting", other, scan),
        _differ("EchoTime", other, scan),
        theirs.get("acq") not in (ours.get("acq"), "dwi"),
        theirs.get("run") != ours.get("run"),
        abs(numbers[0] - numbers[1]) if all(type(n) is int for n in numbers) else 0,
    )


def _differ(key: str, first: Sidecar, second: Sidecar) -> bool:
    return None not in (first.get(key), second.get(key)) and first.get(key) != second.get(key)


def _source(
    root: Path, other: Sidecar, scan: Sidecar, encoding: Encoding, partners: list[Sidecar]
) -> FieldSource:
    """Make a source of an image: by itself, or with one of the ``partners`` as its reverse."""
    if other.suffix in _MAPS:
        return _field_map(root, other, scan, encoding)
    theirs = read_encoding(other)
    if theirs and theirs.sign and encoding.sign:
        crossed = abs(encoding.direction @ theirs.direction) < -_OPPOSITE
        for partner in (each for each in partners if crossed and each.suffix in _SERIES):
            with suppress(_UnfitError):
                reverse = _reverse_series(root, partner, other, theirs)
                scale = _signed_reach(scan, encoding) / _signed_reach(other, theirs)
                return CrossedPair(other.image, reverse, theirs.axis, scale)
    return _reverse_series(root, other, scan, encoding)


def _reverse_series(root: Path, other: Sidecar, scan: Sidecar, encoding: Encoding) -> ReverseSeries:
    theirs = read_encoding(other)
    if not (theirs and theirs.sign and encoding.sign):
        lack = _LacksKeyError(other if encoding.sign else scan, DIRECTION)
        # The dir- entity is only a name, but it does say that the user expects a pair.
        names = {Name.of(each.image).get("dir") for each in (other, scan)}
        raise lack if other.suffix == "epi" or len(names) > 1 else _UnfitError(lack)
    if (cosine := encoding.direction @ theirs.direction) > -_OPPOSITE:
        raise _UnfitError(f"its {DIRECTION} is the same as the scan's")
    if cosine > _OPPOSITE:
        raise _UnfitError(f"its {DIRECTION} is along another axis, and it has no reverse partner")
    with suppress(IndexError, ConnectomeError):  # a short series often has no table of its own
        table = inherited(root, other.image, ".bval", other.suffix)[0]
        if read_bvals(table, read_header(other.image).volumes).min() > BASELINE_MAX_B:
            raise _UnfitError("it has no b=0 volume")
    own, far = mm_per_hz(scan, encoding), mm_per_hz(other, theirs)
    return ReverseSeries(other.image, -far / own if own and far else -1.0)


def _signed_reach(image: Sidecar, encoding: Encoding) -> float:
    """Compute how many mm a field of 1 Hz shifts an image towards its higher indices."""
    if not encoding.sign:
        raise _LacksKeyError(image, DIRECTION)
    if not (reach := mm_per_hz(image, encoding)):
        raise _LacksKeyError(image, READOUT)
    return reach * encoding.sign


def _field_map(root: Path, other: Sidecar, scan: Sidecar, encoding: Encoding) -> FieldMap:
    reach = _signed_reach(scan, encoding)
    magnitude = _beside(other.image, "magnitude") or _beside(other.image, "magnitude1")
    if other.suffix == "fieldmap":
        if other.get("Units") is None:
            raise _LacksKeyError(other, "Units")
        if not (hz := _HZ_PER_UNIT.get(str(other.get("Units")).strip().lower())):
            raise other.refusal("Units", "Give Hz, rad/s or T")
        return FieldMap(other.image, magnitude, reach * hz)
    echoes, later, earlier = [(other, "EchoTime1"), (other, "EchoTime2")], other.image, None
    if other.suffix == "phase1":
        if not (second := _beside(other.image, "phase2")):
            raise _LacksKeyError(other, "phase2 image beside it")
        echoes = [(other, "EchoTime"), (Sidecar(root, second), "EchoTime")]
        later, earlier = second, other.image
    times = []
    for sidecar, key in echoes:
        if not (time := sidecar.seconds(key)):
            raise _LacksKeyError(sidecar, key)
        times.append(time)
    if times[0] == times[1]:
        raise sidecar.refusal(key, "Give the two echoes their own times")
    return FieldMap(later, magnitude, reach / (2 * math.pi * (times[1] - times[0])), True, earlier)


def _beside(image: Path, suffix: str) -> Path | None:
    paths = (image.with_name(f"{stem_of(image)}_{suffix}{end}") for end in IMAGE_EXTENSIONS)
    return next(filter(is_listed, paths), None)


def _doubts(
    source: FieldSource, rank: int, other: Sidecar, scan: Sidecar, encoding: Encoding
) -> Iterator[str]:
    name = other.image.name
    if rank == _FROM_ANOTHER_SESSION:
        yield (
            f"{name} has the B0FieldIdentifier that the scan asks for, but is from another "
            "session, so its field may not be the scan's"
        )
    signs = name, *other.texts("ScanningSequence"), *other.texts("PulseSequenceType")
    if rank == _UNASSIGNED and other.suffix == "epi" and any(map(_GRADIENT_ECHO.search, signs)):
        yield (
            f"{name} is used, though no sidecar assigns it to this scan and it seems to be a "
            "gradient-echo image for fMRI; if it is, give it an IntendedFor that says so"
        )
    if _differ("ShimSetting", other, scan):
        yield f"{name} has another ShimSetting, so its field may not be the scan's"
    if isinstance(source, FieldMap):
        if not source.magnitude:
            yield f"{name} has no magnitude image, so it is placed by its header alone"
    elif (theirs := read_encoding(other)) and not (
        mm_per_hz(scan, encoding) and mm_per_hz(other, theirs)
    ):
        yield f"{READOUT} is not given for both series, so they are taken to have the same"
