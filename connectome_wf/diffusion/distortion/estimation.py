"""Estimating a scan's distortion, and keeping only a correction that the T1w bears out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.correction import Run
from connectome_wf.diffusion.distortion.anatomical import fit_to_anatomy
from connectome_wf.diffusion.distortion.measured import place_field
from connectome_wf.diffusion.distortion.proof import Judge
from connectome_wf.diffusion.distortion.reverse import fit_reverse_pair
from connectome_wf.diffusion.distortion.sources import (
    DistortionSource,
    MeasuredShift,
    ReverseB0,
    UndistortedAnatomy,
)

# Tuned on three real scans, a real field map and two phantoms.
_CLEAR_LEAD = 0.02  # in the correlation with the T1w's folds
_LEAST_FIT = 0.3  # below it, the T1w may not even be this person's
_SAME_SCALE = 1.3  # scales within this factor cannot be told apart
_ALIKE = 0.97  # the correlation of a corrected pair whose contrast is the same
_LEAST_BEND_MM = 1.0  # a reverse image that finds less is distorted like the scan
_LEAD_OF_EDGES = 0.005
_RATIOS = -8.0, 0.7  # heuristic: how a second series' shift may relate to the scan's


@dataclass(frozen=True)
class _Estimate:
    """A ``shift`` or none, its ``fit`` to any T1w, and ``figures`` for the quality file."""

    shift: Volume | None
    fit: float
    figures: dict[str, Any] = field(default_factory=dict)


def estimate_shift(
    run: Run,
    mask: np.ndarray,
    source: DistortionSource,
    anatomy: UndistortedAnatomy | None = None,
    threads: int = 1,
    axis_assumed: bool = False,
) -> tuple[Volume | None, dict[str, Any]]:
    """Estimate each voxel's shift in mm along the phase-encoding axis, with a summary.

    With an ``anatomy``, the shift is given another sign or scale if that fits the T1w clearly
    better, and is None if no correction does. With ``axis_assumed``, it is None unless it fits
    clearly better than no correction.
    """
    anatomy = source if isinstance(source, UndistortedAnatomy) else anatomy
    estimator = _Estimator(run, mask, anatomy, threads)
    given = found = estimator.estimate(source)
    entry = dict(given.figures)
    if judge := estimator.judge:
        found = estimator.proven(given, source)
        if axis_assumed:
            entry["AxisAssumed"] = True
            slight = not found.shift or _bend(found.shift, mask) < _LEAST_BEND_MM
            if slight or found.fit < max(judge.before + _CLEAR_LEAD, _LEAST_FIT):
                found = _Estimate(None, judge.before, {"Scale": 0.0})
        entry |= found.figures | {"T1wBefore": judge.before}
        entry |= {"T1wAsGiven": given.fit, "T1wAfter": found.fit}
    sizes = np.abs(found.shift.data[mask]) if found.shift else np.zeros(1)
    median, largest = np.quantile(sizes, [0.5, 0.999]).tolist()
    entry |= {"Axis": "ijk"[run.axis], "MedianShift": median, "LargestShift": largest}
    return found.shift, {
        key: float(f"{v:.3g}") if type(v) is float else v for key, v in entry.items()
    }


class _Estimator:
    def __init__(
        self, run: Run, mask: np.ndarray, anatomy: UndistortedAnatomy | None, threads: int
    ) -> None:
        self._run, self._mask, self._anatomy, self._threads = run, mask, anatomy, threads
        self._b0 = run.mean(run.gradients.is_baseline, threads)
        self.judge = anatomy and Judge(anatomy.brain, self._b0, run.axis, threads)

    def estimate(self, source: DistortionSource) -> _Estimate:
        """Estimate the shift from a source, trusting its sign and scale."""
        if isinstance(source, ReverseB0):
            return self._from_reverse(source)
        run, b0, mask, threads = self._run, self._b0, self._mask, self._threads
        if isinstance(source, MeasuredShift):
            return self._judged(
                place_field(*source, b0, mask, run.axis, threads), Method="fieldmap"
            )
        weighted = run.mean(~run.gradients.is_baseline, threads).data
        shift = fit_to_anatomy(b0, weighted, mask, run.axis, *source, threads)
        return self._judged(shift, Method="T1w")

    def proven(self, given: _Estimate, source: DistortionSource) -> _Estimate:
        """Keep the given estimate, unless another fits the T1w clearly better."""
        assert self.judge and self._anatomy
        rivals = [_Estimate(None, self.judge.before, {"Scale": 0.0})]
        if given.figures.get("Reversed") is False:
            rivals.append(self.estimate(self._anatomy))
        elif not isinstance(source, UndistortedAnatomy):
            rivals += self._rescaled(given, source)
        best = rivals[0]
        for rival in rivals[1:]:  # what was chosen to fit the T1w must beat no correction clearly
            best = rival if rival.fit > best.fit + _CLEAR_LEAD else best
        return best if best.fit > max(given.fit + _CLEAR_LEAD, _LEAST_FIT) else given

    def _judged(self, shift: Volume, **figures: Any) -> _Estimate:
        return _Estimate(shift, self.judge.fit(shift) if self.judge else 0.0, figures)

    def _rescaled(self, given: _Estimate, source: ReverseB0 | MeasuredShift) -> list[_Estimate]:
        assert self.judge and given.shift
        scale = self.judge.best_scale(given.shift)
        if 1 / _SAME_SCALE < scale < _SAME_SCALE:
            return []
        if isinstance(source, ReverseB0):
            # The two images tell only how far apart they are, and the ratio shares that out.
            ratio = 1 - (1 - source.ratio) / scale
            if not _RATIOS[0] < ratio < _RATIOS[1]:
                return []
            found = self._from_reverse(source._replace(ratio=ratio))
            return [replace(found, figures=found.figures | {"Scale": scale})]

        def placed(scale: float) -> _Estimate:
            found = self.estimate(source._replace(shift=_times(source.shift, scale)))
            return replace(found, figures={"Scale": scale})

        # The wrong field had also misled its own registration, and so the search for the scale.
        nearly = placed(scale).shift
        assert nearly
        scale *= self.judge.best_scale(nearly)
        return [placed(-1.0 if 1 / _SAME_SCALE < -scale < _SAME_SCALE else scale)]

    def _from_reverse(self, source: ReverseB0) -> _Estimate:
        volumes = source.image.data.reshape(*source.image.shape, -1)
        for index in range(volumes.shape[3]):
            image = replace(source.image, data=volumes[..., index])
            pair = self._b0, self._mask, self._run.axis, image, source.ratio
            fits = [fit_reverse_pair(*pair)]
            if self.judge or fits[0].after < _ALIKE:
                fits.append(fit_reverse_pair(*pair, by_edges=True))
            if is_reversed := all(_bend(fit.shift, self._mask) > _LEAST_BEND_MM for fit in fits):
                break
        figures = {"Method": "reverse", "Reversed": is_reversed, "PassedOver": index * is_reversed}
        found = [
            self._judged(
                fit.shift,
                **figures,
                ByEdges=bool(by_edges),
                CorrelationBefore=fit.before,
                CorrelationAfter=fit.after,
            )
            for by_edges, fit in enumerate(fits)
        ]
        if max(each.fit for each in found) > _LEAST_FIT:
            return found[found[1].fit > found[0].fit + _LEAD_OF_EDGES]
        # Without a T1w: the pair stays unlike, and its edges explain about as much.
        return found[fits[0].after < min(_ALIKE, fits[-1].after + _CLEAR_LEAD)]


def _times(shift: Volume, scale: float) -> Volume:
    return replace(shift, data=scale * shift.data)


def _bend(shift: Volume, mask: np.ndarray) -> float:
    """Measure how far the most distorted part of the brain is shifted against the rest."""
    return float(np.quantile(np.abs(shift.data[mask] - np.median(shift.data[mask])), 0.995))
