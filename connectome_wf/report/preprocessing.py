"""What preprocessing did: the b=0 image before and after, the fields, and the head's motion."""

from typing import Any

import numpy as np

from connectome_wf.core.record import QualityRecord
from connectome_wf.core.sampling import occupied_points, sample_linear, sample_nearest
from connectome_wf.core.volume import Volume
from connectome_wf.io.results.corrections import CorrectionImages
from connectome_wf.report.charts import motion_chart
from connectome_wf.report.colours import GREY, Scale
from connectome_wf.report.figures import OUTLINE
from connectome_wf.report.panels import Panel, jpeg, outline
from connectome_wf.report.results import ScanImages

_SAMPLES, _PIXELS = 144, 360
_DIVERGING = ("#7fd4ff", "#2a72b0", "#000000", "#c4452d", "#ffd27f")
# Where distortion is strongest: the temporal lobes, the orbits, and both poles.
_PLACES = (("axial", -0.08), ("axial", 0.06), ("sagittal", -0.04), ("sagittal", 0.22))


def describe_preprocessing(
    corrections: CorrectionImages | None, images: ScanImages, quality: QualityRecord
) -> dict[str, Any] | None:
    """Gather what the template of the section needs, if there was any preprocessing."""
    if corrections is None:
        return None
    brain = occupied_points(images.tissue, 5)
    comparison, fields = [], []
    for title, image in [("Before", corrections.before), ("After", corrections.after)]:
        values = sample_nearest(image, brain)
        scale = Scale(GREY, 0, 3 * float(np.median(values[values > 0])) if values.any() else 1.0)
        comparison += _row(title, image, scale, images, outlined=True)
    if shift := corrections.shift:
        reach = float(np.ceil(np.quantile(np.abs(sample_nearest(shift, brain)), 0.995) + 1e-3))
        fields += _row("Shift", shift, Scale(_DIVERGING, -reach, reach, "mm"), images)
    if gain := corrections.gain:
        doublings = Volume(np.log2(gain.data), gain.affine)
        fields += _row("Coil's gain", doublings, Scale(_DIVERGING, -1, 1, "doublings"), images)
    return {
        "comparison": comparison,
        "fields": fields,
        "distortion": quality.distortion,
        "motion": quality.motion and motion_chart(quality),
        "runs": len(quality.runs),
    }


def _row(
    title: str, image: Volume, scale: Scale, images: ScanImages, outlined: bool = False
) -> list[Panel]:
    panels: list[Panel] = []
    for plane, offset in _PLACES:
        view = images.view.turned(plane, offset)
        grid = view.grid(_SAMPLES)
        values = sample_linear(image, grid)
        if not outlined:
            values = values * (sample_nearest(images.brain, grid) > 0)
        panels.append(
            Panel(
                jpeg(scale(values), _PIXELS),
                view.letters,
                f"{title}, {plane}",
                title if not panels else "\N{NO-BREAK SPACE}",
                None if outlined or panels else scale,
                outline(sample_linear(images.white, grid), 504, OUTLINE) if outlined else "",
            )
        )
    return panels
