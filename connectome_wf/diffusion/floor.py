"""The noise floor: a magnitude image is bright even where there is no signal.

With N coils joined by their sum of squares, a signal S has a mean square of S² + 2Nσ²
(Constantinides et al. 1997). That lifts the darkest directions most, which reads as fewer fibres.
The air shows 2Nσ² without the need to know N.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from connectome_wf.diffusion.preparation import PreparedDwi

_ONE_COIL = np.sqrt(np.pi / 2)  # the mean of Rician noise alone, in σ
_LOST_VARIANCE = 0.55  # where there is no signal, the variance is lower by this many σ², for any N
_LEAST_KEPT = 0.25  # heuristic: of a value, since one at the floor says only that S is small
_FEWEST_IN_AIR = 1000


@dataclass(frozen=True)
class NoiseFloor:
    """The mean ``level`` where there is no signal, and the ``power`` that it adds to a square.

    ``signal`` is the brain's median in the highest shell.
    """

    level: float
    power: float
    signal: float

    @property
    def share(self) -> float:
        """How much of that median is due to the floor."""
        return 1 - float(np.sqrt(max(1 - self.power / self.signal**2, 0)))

    def removed_from(self, volume: np.ndarray) -> np.ndarray:
        """Remove the floor from a volume of magnitudes, as float32."""
        squares = np.square(volume, dtype=np.float32)
        return np.sqrt(np.maximum(squares - np.float32(self.power), _LEAST_KEPT**2 * squares))

    def describe(self) -> dict[str, Any]:
        """Make the entry ``NoiseFloor`` of a quality file."""
        return {"Level": float(f"{self.level:.4g}"), "Share": round(self.share, 4)}


def find_floor(scan: PreparedDwi, affine: np.ndarray, noise: float, raw: bool) -> NoiseFloor:
    """Measure the floor in the air, given the standard deviation of the ``noise`` in the brain.

    Scanners may blank the air. A ``raw`` scan then still has the floor of one coil.
    """
    mean, air = scan.sums.highest_shell_mean(), ~scan.surroundings(affine).data
    level = _ONE_COIL * noise * raw
    if air.sum() >= _FEWEST_IN_AIR:  # the darker part of it, which has no scalp and no ghost
        level = max(level, float(np.quantile(ndimage.uniform_filter(mean, 3)[air], 0.25)))
    core = ndimage.binary_erosion(scan.mask, iterations=2)
    brain = mean[core if core.any() else scan.mask]
    level = min(level, float(np.quantile(brain, 0.01)))  # nothing lies below the floor
    power = max(level**2 - _LOST_VARIANCE * noise**2, 0.0)
    return NoiseFloor(level, power, float(np.median(brain)) or 1.0)
