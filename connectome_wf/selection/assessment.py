"""How well a set of fascicles explains the signal, in maps and figures."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from connectome_wf.selection import energy
from connectome_wf.selection.footprints import Footprints
from connectome_wf.selection.model import SignalModel


@dataclass(frozen=True)
class Fit:
    """Per voxel of the model: RMS error in units of σ, share filled, and predicted signal.

    ``diameter_mm`` is the fascicles' diameter, and ``prediction`` is in the model's basis.
    """

    residual: np.ndarray
    fill: np.ndarray
    prediction: np.ndarray
    diameter_mm: float

    @classmethod
    def of(cls, state: energy.VoxelState, model: SignalModel, scale: float = 1.0) -> "Fit":
        """The fit of a state, with every cross-section multiplied by ``scale``."""
        return cls(
            residual=np.sqrt(energy.misfit(state, model, scale)),
            fill=scale * energy.fill(state),
            prediction=energy.prediction(state, scale),
            diameter_mm=2 * float(np.sqrt(scale * model.fascicle_area / np.pi)),
        )

    def figures(self) -> dict[str, float]:
        """The summary that sidecars and reports give."""
        return {
            "diameter_mm": round(self.diameter_mm, 4),
            "rms_residual": round(float(np.sqrt(np.mean(self.residual**2))), 4),
            "median_residual": round(float(np.median(self.residual)), 4),
            "mean_fill": round(float(self.fill.mean()), 4),
            "voxels_overfilled_twofold": int(np.count_nonzero(self.fill > 2)),
        }


def fit_at_best_diameter(model: SignalModel, parts: Iterable[Footprints]) -> Fit:
    """Keep every fascicle, and give them all the one diameter that predicts the signal best."""
    state = energy.empty_state(model)
    for footprints in parts:
        energy.apply_all(state, *footprints, np.ones(len(footprints.offsets) - 1, np.int8))
    mean_fill = float(energy.fill(state).mean())
    if mean_fill == 0:
        return Fit.of(state, model)

    def error(log_fill: float) -> float:
        return float(energy.misfit(state, model, np.exp(log_fill) / mean_fill).sum())

    # Halve the interval around the best mean fill, which lies between 2% and 300%.
    best, reach = np.log(0.25), 1.25
    lowest = error(best)
    for _ in range(5):
        lowest, best = min((lowest, best), *((error(x), x) for x in (best - reach, best + reach)))
        reach /= 2
    return Fit.of(state, model, float(np.exp(best)) / mean_fill)
