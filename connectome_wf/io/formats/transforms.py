"""ITK's transforms: affine ones as text, and displacement fields as NIfTI images."""

import zlib
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError

from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError
from connectome_wf.io.atomic import atomic_path
from connectome_wf.io.formats.text import read_text

_FLIP_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_KINDS = ("AffineTransform_", "MatrixOffsetTransformBase_")


def write_itk_transform(path: Path | str, transform: np.ndarray) -> Path:
    """Save a 4×4 transform of RAS+ points from a source's world to a target's.

    ITK stores the opposite mapping, in LPS: the one that resamples the source onto the target.
    """
    stored = _FLIP_LPS @ np.linalg.inv(transform) @ _FLIP_LPS
    parameters = " ".join(repr(float(value)) for value in [*stored[:3, :3].flat, *stored[:3, 3]])
    with atomic_path(path) as temporary:
        temporary.write_text(
            "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
            f"Parameters: {parameters}\nFixedParameters: 0 0 0\n",
            encoding="ascii",
        )
    return Path(path)


def read_itk_transform(path: Path | str) -> np.ndarray:
    """Read the 4×4 transform of RAS+ points from the source's world to the target's."""
    lines = [line.split(":", 1) for line in read_text(path).splitlines() if ":" in line]
    fields = {name.strip(): value.split() for name, value in lines}
    try:
        if len(fields) != len(lines) or not fields["Transform"][0].startswith(_KINDS):
            raise ValueError
        parameters = np.array(fields["Parameters"], float).reshape(4, 3)
        centre = np.array(fields["FixedParameters"], float).reshape(3)
        stored = np.eye(4)
        stored[:3, :3] = parameters[:3]
        stored[:3, 3] = parameters[3] + centre - parameters[:3] @ centre
        if not np.isfinite(stored).all():
            raise ValueError
        return _FLIP_LPS @ np.linalg.inv(stored) @ _FLIP_LPS
    except (KeyError, IndexError, ValueError):
        raise BadDataError(
            f"{path} is not one invertible 3D affine transform in ITK's text format. "
            "ANTs' ConvertTransformFile with --convertToAffineType writes one."
        ) from None


def write_itk_field(path: Path, field: Volume) -> Path:
    """Save displacements ``(X, Y, Z, 3)`` in RAS+ mm. ITK has them in LPS, on a fifth axis."""
    image = nib.Nifti1Image(_flipped(field.data)[:, :, :, None], field.affine)
    image.set_qform(field.affine, "scanner")
    image.set_sform(field.affine, "scanner")
    image.header.set_intent("vector")
    image.header.set_xyzt_units("mm")
    with atomic_path(path) as temporary:
        image.to_filename(temporary)
    return path


def read_itk_field(path: Path) -> Volume:
    """Read the displacements that ``write_itk_field`` saved."""
    try:
        image = nib.Nifti1Image.from_filename(path)
        return Volume(_flipped(np.reshape(image.dataobj, (*image.shape[:3], 3))), image.affine)
    except (OSError, EOFError, ValueError, ImageFileError, zlib.error) as error:
        raise BadDataError(f"{path} is damaged ({error}). Run that participant again.") from error


def _flipped(vectors: np.ndarray) -> np.ndarray:
    return (vectors * _FLIP_LPS.diagonal()[:3]).astype(np.float32)
