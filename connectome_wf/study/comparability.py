"""Whether the scans of a study can be compared fairly.

A study whose scans were acquired or processed in two ways can show a group difference that is not
there. Everything here is read from sidecars, in which any key may be absent.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from connectome_wf.core.record import QualityRecord
from connectome_wf.core.wording import abridged
from connectome_wf.io.bids.names import Name
from connectome_wf.io.results.model_labels import MODEL_CHECK
from connectome_wf.io.results.study import StudyScan
from connectome_wf.settings.inputs import STEPS_OF_ALL

Sidecar = Mapping[str, Any]
_Sidecars = Sequence[tuple[str, Sidecar]]  # each with its scan's name
_Qualities = Mapping[str, QualityRecord]


class _Limit(NamedTuple):
    """The largest value may be ``factor`` times the smallest, plus ``gap``."""

    consequence: str
    remedy: str
    factor: float = 1.0
    gap: float = 0.0


_SET = "Give all scans one value in a settings file, and run the participant level again."
_MODEL = "Compare scans of one protocol, or add protocol to the model."
_NOISE = "Check that the groups are equally noisy, or make snr a covariate."

# The keys are those of ``ChosenByScan``, and those that `scan_figures` makes of ``Protocol``.
_LIMITS = {
    "CandidatesPerMm3": _Limit("More candidates give more weight and edges.", _SET, factor=2),
    "AxialDiffusivity": _Limit("The diffusivities set the weights' scale.", _SET, gap=0.02),
    "RadialDiffusivity": _Limit("The diffusivities set the weights' scale.", _SET, gap=0.02),
    "SignalToNoise": _Limit("Noise changes what is tracked.", _NOISE, factor=1.5),
    "VoxelSizeMm": _Limit("The voxel size changes the weights.", _MODEL, factor=1.1),
    "BValue": _Limit("The b-value changes the weights, FA and MD.", _MODEL, factor=1.1),
    "NumberOfShells": _Limit("The shells change the weights, FA and MD.", _MODEL),
    "NumberOfDirections": _Limit("More directions resolve more crossings.", _MODEL, factor=1.25),
}

# These settings choose files, differ between scans by design, or bias no result.
_NOT_METHODS = (
    "outputs.",
    "inputs.accept",
    "inputs.edge_maps",
    "inputs.fs_",
    "inputs.run_",
    "inputs.parcellate_",
    "inputs.joint_",
    "inputs.fix_",
    "inputs.standard_space",
    "inputs.lesion_",
    "atlases",
    "mpi_",
    "checkpoint",
    "shards",
    "cache_mb",
    "random_seed",
)


def notes_on_comparing(scans: Sequence[StudyScan]) -> list[str]:
    """Say why these scans, which all have results, may not be compared fairly."""
    return comparability_notes(*_records(scans))


def differences_in_making(scans: Sequence[StudyScan]) -> list[str]:
    """Say how these scans were made differently by us, and which to run again."""
    return list(_made_differently(*_records(scans)))


def comparability_notes(sidecars: _Sidecars, qualities: _Qualities) -> list[str]:
    """Give the warnings, from each node table's sidecar and from the quality files."""
    return [
        *_made_differently(sidecars, qualities),
        *_differing_figures(sidecars),
        *_mixed_pools(dict(sidecars)),
        *_mixed_corrections(qualities),
    ]


def _records(scans: Sequence[StudyScan]) -> tuple[_Sidecars, _Qualities]:
    sidecars = [
        (scan.source, scan.node_sidecar(name)) for scan in scans for name in scan.connectomes
    ]
    return sidecars, {scan.source: scan.quality for scan in scans}


def scan_figures(sidecar: Sidecar) -> dict[tuple[str, str], float]:
    """List what a scan chose for itself, and its protocol, by key and by the part described."""
    figures = {(key, ""): value for key, value in sidecar.get("ChosenByScan", {}).items()}
    protocol = sidecar.get("Protocol", {})
    # Sorted, since the order of an image's axes makes no difference.
    sides = sorted(protocol.get("VoxelSizeMm", []))
    for side, size in zip(("shortest", "middle", "longest"), sides, strict=False):
        figures["VoxelSizeMm", f" ({side} side)"] = size
    if shells := protocol.get("Shells"):
        figures["NumberOfShells", ""] = len(shells)
        figures["NumberOfDirections", ""] = sum(shells.values())
        for rank, bvalue in enumerate(sorted(map(float, shells)), 1):
            figures["BValue", f" (shell {rank} of {len(shells)})"] = bvalue
    return {key: value for key, value in figures.items() if isinstance(value, int | float)}


def _differing_figures(sidecars: _Sidecars) -> Iterator[str]:
    found: dict[tuple[str, str], list[tuple[float, str]]] = {}
    for source, sidecar in sidecars:
        for figure, value in scan_figures(sidecar).items():
            found.setdefault(figure, []).append((value, source))
    warned = set()
    for (key, part), values in found.items():
        (low, lowest), (high, highest) = min(values), max(values)
        limit = _LIMITS.get(key)
        # Rounded, so that a difference of just the tolerance passes.
        if limit and key not in warned and round(high - low * limit.factor - limit.gap, 9) > 0:
            warned.add(key)
            yield (
                f"The scans differ in {key}{part}, from {low:.4g} ({lowest}) to {high:.4g} "
                f"({highest}). {limit.consequence} {limit.remedy}"
            )


def _made_differently(sidecars: _Sidecars, qualities: _Qualities) -> Iterator[str]:
    def of_each(key: str) -> list[tuple[str, str]]:
        return [(name, _generator(each).get(key, "not recorded")) for name, each in sidecars]

    versions = of_each("Version")
    newest = max((v for _, v in versions), key=lambda v: list(map(int, re.findall(r"\d+", v))))
    # Another release also has other code and other defaults, which there is no need to list.
    if mixed := list(_mixed("the release", versions, newest)):
        yield from mixed
        return
    yield from _mixed("the code's fingerprint", of_each("CodeFingerprint"))
    settings: dict[str, list[tuple[str, str]]] = {}
    routes: dict[str, list[tuple[str, str]]] = {}
    for source, sidecar in sidecars:
        for name, value in _flattened(sidecar.get("Settings", {})):
            if name == "outputs.label_radius_mm" or not any(part in name for part in _NOT_METHODS):
                settings.setdefault(name, []).append((source, _as_text(name, value)))
        for atlas, route in sidecar.get("AtlasRoutes", {}).items():
            routes.setdefault(atlas, []).append((source, f"by a {route}"))
    for name, values in settings.items():
        yield from _mixed(name, values)
    for atlas, values in routes.items():
        yield from _mixed(f"the route to the atlas {atlas}", values)
    modelled = {source for source, sidecar in sidecars if "Labels" in sidecar}
    modelled |= {source for source, quality in qualities.items() if quality.has_check(MODEL_CHECK)}
    makers = [(name, "MeshNet" if name in modelled else "FreeSurfer") for name, _ in sidecars]
    yield from _mixed("the source of the labels", makers)
    # For a person with one scan, joining changes nothing.
    scans = Counter(Name(source).subject for source in dict(sidecars))
    joined = [
        (source, str(bool(sidecar.get("Settings", {}).get("inputs", {}).get("joint_sessions"))))
        for source, sidecar in sidecars
        if scans[Name(source).subject] > 1 or "JoinedScans" in sidecar
    ]
    yield from _mixed("inputs.joint_sessions", joined, "True")


def _mixed(what: str, values: Iterable[tuple[str, str]], wanted: str = "") -> Iterator[str]:
    """Name the scans without the ``wanted``, or else the commonest, value if the values differ."""
    users: dict[str, dict[str, None]] = {}
    for source, value in values:
        users.setdefault(value, {})[source] = None
    if len(users) > 1:
        wanted = wanted or max(users, key=lambda value: len(users[value]))
        examples = abridged([f"{value} ({next(iter(own))})" for value, own in users.items()])
        others = sorted(
            {source for value, own in users.items() if value != wanted for source in own}
        )
        yield (
            f"The results were not all made alike: {what} is {examples}. Run the participant level "
            f"again for {abridged(others)}, so that it is {wanted} for all."
        )


def _as_text(name: str, value: Any) -> str:
    """Normalise all the ways to write a setting's value to one text."""
    if name == "inputs.preprocess":
        steps = {*value, *(STEPS_OF_ALL if "all" in value else ())} - {"all"}
        return "all" if steps == set(STEPS_OF_ALL) else " ".join(sorted(steps)) or "none"
    return PurePath(value).name if name == "selection.tract_atlas" and value else str(value)


def _mixed_pools(sidecars: Mapping[str, Sidecar]) -> Iterator[str]:
    """Warn of a mix of joined and separate scans, which has two kinds of error."""
    people: dict[str, dict[str, frozenset[str]]] = {}
    for source, sidecar in sidecars.items():
        pool = frozenset(sidecar.get("JoinedScans", [source]))
        people.setdefault(Name(source).subject, {})[source] = pool
    apart = [
        source for pools in people.values() if len(set(pools.values())) > 1 for source in pools
    ]
    if apart and any("JoinedScans" in sidecar for sidecar in sidecars.values()):
        yield (
            f"The study mixes joint and separate results: {abridged(apart)} were not measured in "
            "one run with all of their person's scans, and differ more by chance. Run the "
            "participant level again for them, with --joint-sessions."
        )


def _mixed_corrections(qualities: _Qualities) -> Iterator[str]:
    """Warn if the same settings corrected subjects differently, because their data differ."""
    methods = {
        quality.distortion.get("Method", "none"): source for source, quality in qualities.items()
    }
    if len(methods) > 1:
        examples = ", ".join(f"{method} ({source})" for method, source in methods.items())
        yield f"Distortion was not corrected alike in all scans: {examples}."


def _generator(sidecar: Sidecar) -> Sidecar:
    return sidecar.get("GeneratedBy", [{}])[0]


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
