"""Square views along the world's axes, and slices of images in them.

The subject's left is on the left, however the image was stored.
"""

from dataclasses import dataclass, replace

import numpy as np

# Name: (direction to the right, direction upwards, letters at the left and right edges).
_AXES = {
    "axial": ((1, 0, 0), (0, 1, 0), "LR"),
    "coronal": ((1, 0, 0), (0, 0, 1), "LR"),
    "sagittal": ((0, -1, 0), (0, 0, 1), "AP"),
}
PLANES = tuple(_AXES)
_MARGIN = 1.12


@dataclass(frozen=True)
class View:
    """A square ``side`` mm wide around ``centre``, seen from above, behind or the left."""

    centre: np.ndarray
    side: float
    plane: str = "axial"

    @classmethod
    def around(cls, points: np.ndarray) -> "View":
        """Make the view that holds these points ``(n, 3)`` in every plane."""
        low, high = points.min(axis=0), points.max(axis=0)
        return cls((low + high) / 2, max(float((high - low).max()), 10.0) * _MARGIN)

    @property
    def axes(self) -> np.ndarray:
        """Rows: the world directions to the right, upwards and towards the viewer."""
        right, up, _ = _AXES[self.plane]
        return np.array([right, up, np.cross(right, up)], float)

    @property
    def letters(self) -> str:
        """What lies at the left and at the right edge."""
        return _AXES[self.plane][2]

    def turned(self, plane: str, offset: float = 0.0) -> "View":
        """Turn the view to another plane, moved right, forwards or up by a share of its side."""
        normal = np.abs(replace(self, plane=plane).axes[2])
        return View(self.centre + offset * self.side * normal, self.side, plane)

    def grid(self, pixels: int) -> np.ndarray:
        """Give the world positions ``(pixels, pixels, 3)`` of the pixel centres, top row first."""
        steps = ((np.arange(pixels) + 0.5) / pixels - 0.5) * self.side
        right, up, _ = self.axes
        return self.centre + steps[None, :, None] * right - steps[:, None, None] * up
