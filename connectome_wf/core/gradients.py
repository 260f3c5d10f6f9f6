"""A diffusion protocol in world axes."""

from dataclasses import dataclass

import numpy as np

BASELINE_MAX_B = 100.0
"""Volumes at or below this b-value (s/mm²) count as b=0, everywhere."""

_SHELL_GAP = 80.0


@dataclass(frozen=True)
class GradientTable:
    """``bvals`` (K,) in s/mm² and unit ``directions`` (K, 3) in RAS+, zero on baselines."""

    bvals: np.ndarray
    directions: np.ndarray

    def __len__(self) -> int:
        return len(self.bvals)

    def __getitem__(self, volumes: np.ndarray) -> "GradientTable":
        return GradientTable(self.bvals[volumes], self.directions[volumes])

    @property
    def is_baseline(self) -> np.ndarray:
        """Which volumes are b=0."""
        return self.bvals <= BASELINE_MAX_B

    @property
    def shells(self) -> list[np.ndarray]:
        """Volume indices of each diffusion-weighted shell, lowest b first."""
        weighted = np.flatnonzero(~self.is_baseline)
        if not len(weighted):
            return []
        by_b = weighted[np.argsort(self.bvals[weighted], kind="stable")]
        gaps = np.flatnonzero(np.diff(self.bvals[by_b]) > _SHELL_GAP) + 1
        return [np.sort(shell) for shell in np.split(by_b, gaps)]
