"""Warnings that the scans of a study cannot be compared fairly.

A study whose scans were acquired or processed in two ways can show a group difference that is not
there. Everything here is read from sidecars, in which any key may be absent.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from connectome_wf.core.checks import checks_in
from connectome_wf.core.wording import abridged
from connectome_wf.io.results.model_labels import MODEL_CHECK

Sidecar = Mapping[str, Any]


class _Limit(NamedTuple):
    """The largest value may be ``factor`` times the smallest, plus ``gap``."""

    consequence: str
    remedy: str
    factor: float = 1.0
    gap: float = 0.0


_SET = "Give all scans one value in a settings file, and run the participant level again."
_MODEL = "Compare scans of one protocol, or make the protocol a covariate."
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

# These settings choose files, or differ between scans by design.
_NOT_METHODS = (
    "outputs.",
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
)


def describe_conditions(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The sidecar's ``ChosenByScan`` and ``Protocol``, from the summary of a scan's selection."""
    candidates = sum(summary.get("candidates", {}).values())
    volume = summary.get("white_matter_mm3")
    axial, radial = summary.get("fascicle_diffusivities", (None, None))
    groups = {
        "ChosenByScan": {
            "StiffnessMm": summary.get("stiffness_mm"),
            "Candidates": candidates or None,
            "CandidatesPerMm3": volume and round(candidates / volume, 3),
            "AxialDiffusivity": axial,
            "RadialDiffusivity": radial,
            "SignalToNoise": summary.get("signal_to_noise"),
        },
        "Protocol": {"VoxelSizeMm": summary.get("voxel_size_mm"), "Shells": summary.get("shells")},
    }
    return {
        name: {key: value for key, value in group.items() if value is not None}
        for name, group in groups.items()
    }


def comparability_notes(
    sidecars: Sequence[tuple[str, Sidecar]], qualities: Mapping[str, Sidecar]
) -> list[str]:
    """The warnings, from each node table's sidecar with its scan's name, and the quality files."""
    return [
        *_differing_settings(sidecars),
        *_mixed_code(sidecars),
        *_differing_figures(sidecars),
        *_mixed_joining(dict(sidecars)),
        *_mixed_routes(sidecars),
        *_mixed_sources(qualities),
    ]


def scan_figures(sidecar: Sidecar) -> dict[tuple[str, str], float]:
    """What a scan chose for itself, and its protocol, by key and by the part that it describes."""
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


def _differing_figures(sidecars: Sequence[tuple[str, Sidecar]]) -> Iterator[str]:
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


def _mixed_joining(sidecars: Mapping[str, Sidecar]) -> Iterator[str]:
    """Scans that share a pool agree better than others, so a mix has two kinds of error."""
    if not any("JoinedScans" in sidecar for sidecar in sidecars.values()):
        return
    people: dict[str, dict[str, frozenset[str]]] = {}
    for source, sidecar in sidecars.items():
        pool = frozenset(sidecar.get("JoinedScans", [source]))
        people.setdefault(source.partition("_")[0], {})[source] = pool
    apart = [
        source for pools in people.values() if len(set(pools.values())) > 1 for source in pools
    ]
    apart += [
        source
        for source, sidecar in sidecars.items()
        if not sidecar.get("Settings", {}).get("inputs", {}).get("joint_sessions")
    ]
    if apart:
        yield (
            f"The study mixes joint and separate results: {abridged(sorted(set(apart)))} were not "
            "measured in one run with all of their person's scans, and differ more by chance. Run "
            "the participant level again for all scans, with --joint-sessions."
        )


def _mixed_routes(sidecars: Sequence[tuple[str, Sidecar]]) -> Iterator[str]:
    users: dict[str, dict[str, set[str]]] = {}
    for source, sidecar in sidecars:
        for atlas, route in sidecar.get("AtlasRoutes", {}).items():
            users.setdefault(atlas, {}).setdefault(route, set()).add(source)
    for atlas, routes in users.items():
        if len(routes) > 1:
            yield (
                f"The atlas {atlas} reached {abridged(sorted(routes['template']))} through a "
                f"template, and {abridged(sorted(routes['surface']))} through surfaces. Its "
                "parcels differ systematically, so use one route, or make the route a covariate."
            )


def _mixed_code(sidecars: Sequence[tuple[str, Sidecar]]) -> Iterator[str]:
    """One version number can stand for several states of the code."""
    users: dict[str, str] = {}
    for source, sidecar in sidecars:
        users.setdefault(_generator(sidecar).get("CodeFingerprint", "not recorded"), source)
    if len(users) > 1:
        examples = abridged([f"{code} ({source})" for code, source in users.items()])
        yield (
            f"The results were not all made by the same code: its fingerprint is {examples}. "
            "Run the participant level again for all scans, with one installation."
        )


def _differing_settings(sidecars: Sequence[tuple[str, Sidecar]]) -> Iterator[str]:
    users: dict[str, dict[str, str]] = {}
    for source, sidecar in sidecars:
        recorded = {"version": _generator(sidecar).get("Version"), **sidecar.get("Settings", {})}
        for name, value in _flattened(recorded):
            users.setdefault(name, {}).setdefault(str(value), source)
    for name, values in users.items():
        method = name == "outputs.label_radius_mm" or not any(s in name for s in _NOT_METHODS)
        if method and len(values) > 1:
            examples = abridged([f"{value} ({source})" for value, source in values.items()])
            yield f"The results were not all made alike: {name} is {examples}."


def _mixed_sources(qualities: Mapping[str, Sidecar]) -> Iterator[str]:
    """The same settings treat subjects differently, if their data differ."""
    modelled = [
        source
        for source, quality in qualities.items()
        if any(check.name == MODEL_CHECK for check in checks_in(quality))
    ]
    if 0 < len(modelled) < len(qualities):
        yield (
            f"The study mixes two sources of labels: {abridged(modelled)} model-labelled by "
            f"MeshNet, and {len(qualities) - len(modelled)} by FreeSurfer. Their regions differ "
            "systematically, so use one source for all, or make the source a covariate."
        )
    methods = {
        quality.get("Distortion", {}).get("Method", "none"): source
        for source, quality in qualities.items()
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
