"""Images of what preprocessing did to a scan."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from connectome_wf.core.volume import Volume


@dataclass(frozen=True)
class CorrectionImages:
    """The b=0 image ``before`` and ``after``, the ``shift`` in mm and the coil's ``gain``."""

    before: Volume
    after: Volume
    shift: Volume | None = None
    gain: Volume | None = None

    def save(self, path: Path) -> Path:
        """Write a ``.npz`` for later stages."""
        images = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: image.data.astype(np.float32) for name, image in images.items() if image}
        np.savez(path, affine=self.after.affine, **arrays)
        return path

    @classmethod
    def load(cls, path: Path | str) -> "CorrectionImages":
        """Read what ``save`` wrote."""
        with np.load(path) as saved:
            names = set(saved) - {"affine"}
            return cls(**{name: Volume(saved[name], saved["affine"]) for name in names})
