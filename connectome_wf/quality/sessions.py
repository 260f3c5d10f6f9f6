"""Whether a scan may be measured together with its person's other scans."""

from connectome_wf.anatomy.shape import ShapeChange
from connectome_wf.core.checks import Check
from connectome_wf.core.volume import Volume

# Heuristic: a scanner's calibration drifts by less than the first, and an adult's ventricles
# change by less than the second in a few years.
MAX_RESIZING, MAX_CHANGED_ML = 0.015, 2.0
# Heuristic: from here up, the shared anatomy is off by about a voxel.
WRONG_RESIZING, WRONG_CHANGED_ML = 0.03, 10.0


def check_shape(change: ShapeChange, t1w: str, anatomy: str) -> Check:
    """Check that a session's own T1w has the shape of the anatomy that all sessions share."""
    resizing = change.size - 1
    return Check.of(
        abs(resizing) <= MAX_RESIZING and change.changed_ml <= MAX_CHANGED_ML,
        "Shape",
        change.changed_ml,
        f"Beside the shared anatomy {anatomy}, the brain in {t1w} differs in size by "
        f"{resizing:+.0%} along any line, and its largest changed part has "
        f"{change.changed_ml:.1f} mL.",
        "One anatomy and one set of candidates do not suit a brain that has grown, shrunk or been "
        "operated on. Run these sessions without --joint-sessions.",
        "registration",
        "fail"
        if abs(resizing) > WRONG_RESIZING or change.changed_ml > WRONG_CHANGED_ML
        else "warn",
    )


def check_destroyed(mask: Volume) -> Check:
    """Warn of any white matter that has fibres only in the person's other scans."""
    millilitres = float(mask.data.sum()) * mask.voxel_volume / 1000
    amount = f"{millilitres:.1f} mL of white matter" if millilitres else "No white matter"
    return Check.of(
        not millilitres,
        "Destroyed tissue",
        millilitres,
        f"{amount} lacks the anisotropy that it has in another of this person's scans.",
        "No fascicle of this scan passes through it. Look at desc-destroyed_mask.nii.gz: if it "
        "shows distortion or oedema rather than a lesion, run the scans without --joint-sessions.",
        "registration",
    )
