"""Whether the preprocessing did what it should."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from connectome_wf.core.checks import Check, Status

# Empirical values, not taken from a paper.
MIN_PAIR_CORRELATION = 0.9
MIN_RUN_CORRELATION = 0.85
MAX_SHIFT_MM = 40.0
MIN_NOISE_ROUGHNESS = 0.74  # six real scans gave 0.78 to 0.88, and interpolated ones 0.70 or less

STEPS_CHECK = "Preprocessing"

_NAME, _SECTION = "Distortion correction", "preprocessing"
_SIGN_KEYS = {
    "fieldmap": "the sign of the scan's PhaseEncodingDirection, and the order of the map's echoes",
    "reverse": "which of the two series has which PhaseEncodingDirection",
}
_SCALE_KEYS = {
    "fieldmap": "its Units or echo times, the range of its phase, and the TotalReadoutTime",
    "reverse": "the TotalReadoutTime and the PhaseEncodingDirection of both series",
}


def check_distortion(entry: Mapping[str, Any]) -> Check:
    """Judge the ``Distortion`` entry of a quality file."""
    largest = entry["LargestShift"]
    size = f"by a median of {entry['MedianShift']:.1f} mm and up to {largest:.0f} mm"
    if entry.get("AxisAssumed") and entry.get("Scale") == 0:
        text = "No shift along the assumed axis fits the T1w clearly better, so none was undone."
        return Check(_NAME, "pass", text, 0, _SECTION)
    if "Scale" in entry:
        status: Status = "pass" if entry["Scale"] else "warn"
        return Check(_NAME, status, _overruled(entry), entry["Scale"], _SECTION, note=True)
    if entry.get("Reversed") is False:
        return _check_unreversed(entry, size)
    if entry["Method"] == "T1w":
        text = (
            f"With no reverse series or field map to use, the scan was fitted to the T1w, "
            f"{size}. That is the weaker method: it finds only the broad shape of the distortion."
        )
        return Check(_NAME, "pass", text, largest, _SECTION, note=True)
    finding = f"{entry['Source']} moved the brain {size}."
    if "T1wAfter" in entry:
        finding += (
            f" Its folds now correlate with the T1w's at {entry['T1wAfter']:.2f}, "
            f"from {entry['T1wBefore']:.2f}."
        )
    if entry["Method"] == "fieldmap":
        advice = f"That is implausibly far: check {_SCALE_KEYS['fieldmap']}."
        borne_out = entry.get("T1wAfter", 0) > entry.get("T1wBefore", 0)
        status = "warn" if borne_out else "fail"
        return Check.of(largest <= MAX_SHIFT_MM, _NAME, largest, finding, advice, _SECTION, status)
    after, mixed = entry["CorrelationAfter"], bool(entry.get("PassedOver"))
    finding += (
        f" The two b=0 images now correlate at {after:.2f}, from {entry['CorrelationBefore']:.2f}."
    )
    if entry.get("ByEdges"):
        finding += " They differ in contrast or shading, so only their edges were matched."
    if mixed:
        finding += (
            " That file starts with a volume that is distorted like the scan, which was passed "
            "over. Give each PhaseEncodingDirection a file of its own."
        )
    advice = (
        "They still differ: check that both are spin-echo images of the same session, and that "
        "their PhaseEncodingDirection is right."
    )
    check = Check.of(after >= MIN_PAIR_CORRELATION, _NAME, after, finding, advice, _SECTION)
    return replace(check, note=mixed)


def _overruled(entry: Mapping[str, Any]) -> str:
    """Say what was done in place of a correction that the T1w did not bear out."""
    scale, method = entry["Scale"], entry["Method"]
    if not scale:
        done, keys = "left uncorrected", "that it belongs to this scan, and " * (method != "T1w")
        keys += "the axis of PhaseEncodingDirection"
    elif scale == -1:
        done, keys = "corrected with the opposite sign", _SIGN_KEYS[method]
    else:
        done, keys = f"corrected by {scale:.3g} times that shift", _SCALE_KEYS[method]
        keys += f"; also {_SIGN_KEYS[method]}" * (scale < 0)
    return (
        f"Corrected by {entry.get('Source', 'the fit to the T1w')}, the scan's folds would "
        f"correlate with the T1w's at only {entry['T1wAsGiven']:.2f}. So it was {done}, which "
        f"gives {entry['T1wAfter']:.2f}. Check {keys}."
    )


def _check_unreversed(entry: Mapping[str, Any], size: str) -> Check:
    """Judge a reverse series that is distorted like the scan: right only if neither is."""
    text = f"{entry['Source']} is distorted just like the scan, so it "
    advice = "Check that it is the right series, and its PhaseEncodingDirection."
    if entry["Method"] != "T1w":
        text += f"corrected next to nothing. {advice}"
        return Check(_NAME, "pass", text, entry["LargestShift"], _SECTION, note=True)
    text += f"is not reversed. The scan was fitted to the T1w instead, {size}. {advice}"
    return Check(_NAME, "warn", text, entry["LargestShift"], _SECTION)


def check_denoising(entry: Mapping[str, Any]) -> Iterator[Check]:
    """Note, from a quality file's ``Denoising``, that the noise was smooth before that step."""
    if (roughness := entry["NoiseRoughness"]) < MIN_NOISE_ROUGHNESS:
        text = (
            "Neighbouring voxels share their noise, so the scan was interpolated or zero-filled "
            "before it came here. Denoising then removes little, and the scan stays about as noisy "
            "as it was. It works best at the resolution that the scan was acquired at."
        )
        yield Check("Interpolation", "pass", text, roughness, _SECTION, note=True)


def check_ringing(acquired: float) -> Check:
    """Note that ``gibbs`` ran on a scan with only this share of its k-space."""
    text = (
        f"Only {acquired:.0%} of k-space was acquired (PartialFourier). The step gibbs removed the "
        "usual ringing, but not the broader kind that this can add along the phase-encoding axis."
    )
    return Check("Ringing", "pass", text, acquired, _SECTION, note=True)


def check_merge(name: str, correlation: float, gain: float) -> Check:
    """Judge how well a run's b=0 image fits that of the runs before it."""
    return Check.of(
        correlation >= MIN_RUN_CORRELATION,
        "Merged runs",
        correlation,
        f"{name} was scaled by {gain:.3g}, and its b=0 image then correlates with the first run's "
        f"at {correlation:.2f}.",
        "The runs differ in shape, coverage or contrast. See that the distortion of each is "
        "corrected, or keep them apart with MultipartID.",
        _SECTION,
        "fail",
    )
