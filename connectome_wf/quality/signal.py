"""Checks of a diffusion scan's values: what was repaired, and what could not be."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from connectome_wf.core.checks import Check
from connectome_wf.core.wording import abridged, name_volumes
from connectome_wf.diffusion.fat import Fat, find_fat
from connectome_wf.diffusion.gain import Gains
from connectome_wf.diffusion.repairs import Repaired

# The limits are rules of thumb, tuned on five phantoms and two real scans of one adult.
MAX_GAIN_CHANGE = 0.1
"""For a change that differs between tissues, and so cannot be removed."""
MAX_CLIPPED_SHARE, MAX_CLIPPED_TISSUE = 0.01, 0.02
MAX_FAT_ML, MAX_FAT_CONTACT = 60.0, 0.02  # eight real scans have up to 14 mL and 0.014
MAX_REPLACED = 0.2  # with a quarter replaced, a region of a real scan was off by 31%
NOTED_SHARE = 0.02
"""Less of the signal than this, replaced or lying on the floor, is usual and gets no note."""

GAIN_REMOVED = "That gain was evened out."


def check_reading(name: str, of_header: Sequence[str], of_table: Sequence[str]) -> Iterator[Check]:
    """Report what was decided about a scan's header and its table."""
    if of_header:
        advice = "The checks of the registration and of the gradient table judge that choice."
        yield Check("Header", "warn", f"{name}: {'; '.join(of_header)}. {advice}", 1, "scan")
    if of_table:
        yield Check("Protocol", "pass", f"{name}: {'; '.join(of_table)}.", len(of_table), note=True)


def check_repairs(name: str, scan: Repaired) -> Iterator[Check]:
    """Report each repair of the scan in the file ``name``, and each fault that had none."""
    if notes := scan.survey.notes:
        count = scan.survey.sums.non_finite + scan.survey.sums.negative
        yield Check("Values", "pass", f"{name}: {'; '.join(notes)}.", count, "scan", True)
    if scan.wrap_period:
        text = (
            f"The brightest values of {name} had wrapped around to negative ones, as when unsigned "
            f"integers are stored as signed ones. Adding {scan.wrap_period:g} restored them."
        )
        yield Check("Wrapped values", "pass", text, scan.wrap_period, "scan", True)
    yield from _check_clipping(name, scan)
    yield from _check_copies(name, scan)
    yield _check_gain(name, scan.gains)
    yield _check_brightness(name, scan)
    b, survey = scan.gradients.bvals[~scan.gradients.is_baseline], scan.survey
    images = survey.b0, survey.sums.weighted_mean()
    yield from _check_fat(name, find_fat(*images, b.mean(), survey.mask, scan.dwi.grid.affine))
    if not scan.gradients.is_shelled:
        text = (
            f"The b-values, from {b.min():g} to {b.max():g} s/mm², form no shells. "
            "Each volume is fitted at its own."
        )
        yield Check("Shells", "pass", text, len(np.unique(b)), "scan", note=True)


def _check_clipping(name: str, scan: Repaired) -> Iterator[Check]:
    share, of_tissue = scan.clipped
    finding = f"At b=0, {share:.0%} of the brain in {name} is clipped at its highest value."
    if of_tissue > MAX_CLIPPED_TISSUE:
        advice = (
            "Diffusion seems slower there than it is. Convert the scan again; if the scanner "
            "clipped it, lower its gain for later scans."
        )
        yield Check("Clipped values", "fail", f"{finding} {advice}", share, "scan")
    elif share > MAX_CLIPPED_SHARE:
        advice = "That is fluid, in which no fascicle runs."
        yield Check("Clipped values", "warn", f"{finding} {advice}", share, "scan")


def _check_copies(name: str, scan: Repaired) -> Iterator[Check]:
    if count := len(scan.copies):
        text = f"{name} holds identical copies, in {name_volumes(scan.copies)}. "
        if scan.left_out:
            yield Check("Copied volumes", "pass", f"{text}They were left out.", count, note=True)
        else:
            text += "The scan cannot do without so many: convert it again from DICOM."
            yield Check("Copied volumes", "fail", text, count, "volumes")


def _check_gain(name: str, gains: Gains) -> Check:
    """Report a drift or a step in the gain, and whether it was removed."""
    if not gains.change:
        return Check("Gain", "pass", "The brightness is steady through the series.", 0, "volumes")
    how = f"steps at volume {abridged(gains.steps)} (counted from 0)" if gains.steps else "drifts"
    finding = f"The brightness of {name} {how}, by {gains.change:.0%} in all."
    if gains.uniform:
        return Check("Gain", "pass", f"{finding} {GAIN_REMOVED}", gains.change, "volumes", True)
    advice = (
        "Tissues differ in that, so it is not the gain, and nothing was changed. Check the "
        "b-values. Give runs of different echo times as separate files, with --merge-runs."
    )
    large = gains.change > MAX_GAIN_CHANGE
    return Check(
        "Gain", "fail" if large else "warn", f"{finding} {advice}", gains.change, "volumes"
    )


def _check_brightness(name: str, scan: Repaired) -> Check:
    odd = np.union1d(scan.odd, np.setdiff1d(scan.misplaced, scan.copies)).astype(int)
    if not len(odd):
        return Check("Volumes", "pass", "Each volume is as bright as its b-value says.", 0)
    text = f"In {name}, the brightness of {name_volumes(odd)} contradicts the b-values. "
    if scan.left_out and not len(scan.misplaced):
        text += f"{'They were' if len(odd) > 1 else 'It was'} left out."
        return Check("Volumes", "pass", text, len(odd), note=True)
    text += "Check that the .bval is in the order of the image, and remove any damaged volume."
    return Check("Volumes", "fail", text, len(odd), "volumes")


def _check_fat(name: str, fat: Fat) -> Iterator[Check]:
    """Report bright fat, and fail if it reaches the brain."""
    if fat.ml <= MAX_FAT_ML:
        return
    text = f"{name} shows {fat.ml:.0f} mL of bright fat, so the fat suppression failed or was off. "
    if fat.touches <= MAX_FAT_CONTACT:
        yield Check("Fat", "warn", f"{text}Little of it reaches the brain.", fat.ml, "scan")
    else:
        text += (
            "The scalp's image lies across the brain, where it reads as slow diffusion and "
            "misleads the corrections. Scan again with fat suppression, or exclude the scan."
        )
        yield Check("Fat", "fail", text, fat.ml, "fault", place=fat.place)


def check_outliers(name: str, entry: Mapping[str, Any]) -> Check:
    """Judge the ``Outliers`` entry of a quality file."""
    shares = np.array(entry["Share"])
    share, whole = float(shares.mean()), np.flatnonzero(shares == 1)
    text = f"{share:.1%} of the values of {name} fitted no fibre, and were replaced."
    if len(whole):
        text += f" That includes all of {name_volumes(whole)}."
    if share > MAX_REPLACED:
        text += (
            " Too few are left to predict from. Look for spikes and ghosts, or exclude the scan."
        )
        return Check("Outliers", "fail", text, share, "volumes")
    return Check(
        "Outliers", "pass", text, share, "volumes", share > NOTED_SHARE or bool(len(whole))
    )


def check_floor(entry: Mapping[str, Any]) -> Check:
    """Report the ``NoiseFloor`` entry of a quality file."""
    share = entry["Share"]
    text = f"A noise floor made up {share:.1%} of the highest shell's signal, and was removed."
    return Check("Noise floor", "pass", text, share, "scan", share > NOTED_SHARE)
