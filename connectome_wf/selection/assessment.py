"""How well a set of fascicles explains the signal, in maps and figures."""

from dataclasses import dataclass

import numpy as np

from connectome_wf.core import lanes
from connectome_wf.core.compiled import lean_kernel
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
    def of(
        cls, model: SignalModel, signal: np.ndarray, fill: np.ndarray, scale: float = 1.0
    ) -> "Fit":
        """Assess the fit of fascicles that add up to ``signal`` (n, R) and ``fill`` (n,).

        Every cross-section is multiplied by ``scale``.
        """
        prediction, squares = np.empty_like(model.target), np.empty(len(fill))
        summed = np.ascontiguousarray(signal, np.float32), np.ascontiguousarray(fill, np.float32)
        _predict(*summed, float(scale), model.isotropic, model.target, prediction, squares)
        return cls(
            residual=np.sqrt(model.weight * squares + model.floor),
            fill=scale * fill,
            prediction=prediction,
            diameter_mm=2 * float(np.sqrt(scale * model.fascicle_area / np.pi)),
        )

    def figures(self) -> dict[str, float]:
        """Make the summary that sidecars and reports give."""
        return {
            "diameter_mm": round(self.diameter_mm, 4),
            "rms_residual": round(float(np.sqrt(np.mean(self.residual**2))), 4),
            "median_residual": round(float(np.median(self.residual)), 4),
            "mean_fill": round(float(self.fill.mean()), 4),
            "max_fill": round(float(self.fill.max()), 4),
            "voxels_overfilled_twofold": int(np.count_nonzero(self.fill > 2)),
        }


def fit_at_best_diameter(model: SignalModel, signal: np.ndarray, fill: np.ndarray) -> Fit:
    """Give the fascicles behind these sums the one diameter that predicts the signal best."""
    mean_fill = float(fill.mean())
    if mean_fill == 0:
        return Fit.of(model, signal, fill)
    signal = np.ascontiguousarray(signal)

    def error(log_fill: float) -> float:
        return float(
            np.sum(Fit.of(model, signal, fill, np.exp(log_fill) / mean_fill).residual ** 2)
        )

    # Halve the interval around the best mean fill, which lies between 2% and 300%.
    best, reach = np.log(0.25), 1.25
    lowest = error(best)
    for _ in range(5):
        lowest, best = min((lowest, best), *((error(x), x) for x in (best - reach, best + reach)))
        reach /= 2
    return Fit.of(model, signal, fill, float(np.exp(best)) / mean_fill)


@lean_kernel
def _predict(
    signal: np.ndarray,
    fill: np.ndarray,
    scale: float,
    isotropic: np.ndarray,
    target: np.ndarray,
    prediction: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Predict each voxel's signal (Sherbondy et al. 2009, equation 3), with its squared error."""
    groups = target.shape[1] // lanes.WIDTH
    for voxel in range(len(fill)):
        filled, errors = scale * fill[voxel], lanes.zeros()
        for at in range(groups * voxel, groups * (voxel + 1)):
            mixed = lanes.load(signal, at) * scale + lanes.load(isotropic, at) * max(1 - filled, 0)
            predicted = mixed * (1 / max(filled, 1))
            lanes.store(prediction, at, predicted)
            error = lanes.load(target, at) - predicted
            errors = errors + error * error
        squares[voxel] = lanes.total(errors)
