"""The transforms among a scan's frame, its T1w's and MNI152, as a run saves them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from connectome_wf.anatomy.displacements import displaced, pulled_labels, pulled_mask
from connectome_wf.anatomy.placement import moved
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume
from connectome_wf.errors import MissingInputError
from connectome_wf.io.formats.transforms import read_itk_field, read_itk_transform
from connectome_wf.io.results.derivatives import ResultWriter, read_own_json, sidecar_of
from connectome_wf.io.results.outputs import OUTPUTS

_FROM_MNI, _TO_MNI, _RIGID, _FA = (
    OUTPUTS[key].name for key in ("from_template", "to_template", "transform", "fa")
)


@dataclass(frozen=True)
class ScanSpaces:
    """Moves images and points by the files ``<folder>/<source>_*_xfm.*``."""

    folder: Path
    source: str

    @classmethod
    def beside(cls, *results: Path) -> "ScanSpaces | None":
        """Find the spaces of the scan whose tractogram or label image is among these files."""
        for path in results:
            for entity in ("_tract-wholebrain_", "_seg-"):
                source, found, _ = path.name.rpartition(entity)
                spaces = cls(path.parent, source)
                if found and (spaces._path(_RIGID).exists() or read_own_json(sidecar_of(path))):
                    return spaces
        return None

    @property
    def has_mni(self) -> bool:
        """Whether the run had ``--standard-space``."""
        return self._path(_FROM_MNI).exists() and self._path(_TO_MNI).exists()

    @property
    def scan_grid(self) -> Path:
        """An image on the DWI's grid."""
        return self._path(_FA)

    def labels(self, atlas: str) -> Path:
        """Locate an atlas's label image, if the run had that atlas."""
        return self._path(f"seg-{atlas}_dseg.nii.gz")

    def from_t1w(self, image: Volume) -> Volume:
        """Move an image from the T1w's frame to the DWI's, without resampling."""
        return moved(image, self._rigid())

    def from_mni(self, mask: Volume) -> Volume:
        """Warp a mask from MNI152 to the DWI's frame."""
        return self.from_t1w(pulled_mask(mask, self._from_mni))

    def lines_to_mni(self, lines: Streamlines) -> Streamlines:
        """Warp streamlines from the DWI's frame to MNI152."""
        points = displaced(apply_affine(np.linalg.inv(self._rigid()), lines.points), self._from_mni)
        return Streamlines(points.astype(np.float32), lines.offsets)

    def labels_to_mni(self, labels: Volume) -> Volume:
        """Warp a label image from the DWI's frame to MNI152."""
        return pulled_labels(moved(labels, np.linalg.inv(self._rigid())), self._field(_TO_MNI))

    @cached_property
    def _from_mni(self) -> Volume:
        return self._field(_FROM_MNI)

    def _path(self, name: str) -> Path:
        return ResultWriter(self.folder, self.source, {}).path(name)

    def _rigid(self) -> np.ndarray:
        if not (path := self._path(_RIGID)).exists():
            raise MissingInputError(
                f"{path} is needed to move the mask, and does not exist. "
                "Keep a run's files together."
            )
        return read_itk_transform(path)

    def _field(self, name: str) -> Volume:
        if not (path := self._path(name)).exists():
            raise MissingInputError(
                f"{path} is needed to move a mask from MNI152, and does not exist. "
                "Run the participant level again with --standard-space."
            )
        return read_itk_field(path)
