"""A diffusion scan together with its tables, for work in memory."""

import logging
from pathlib import Path

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.io.files import is_listed
from connectome_wf.io.formats.dwi import check_dwi, read_dwi

_log = logging.getLogger(__name__)


def read_scan(
    image: Path | str, bval: Path | str | None = None, bvec: Path | str | None = None
) -> tuple[Volume, GradientTable]:
    """Read a scan and its gradients in world axes, leaving out a trace volume at its end.

    Parameters
    ----------
    image
        A 4D image.
    bval, bvec
        FSL's tables. By default those named like the image, or MRtrix3's ``.b`` if there is one.

    Returns
    -------
    dwi : Volume, (X, Y, Z, K) float32
    gradients : GradientTable, K volumes
    """
    image = Path(image)
    protocol = check_dwi(image, tables_beside(image, bval, bvec))
    for note in protocol.notes:
        _log.warning("%s: %s.", image.name, note)
    return read_dwi(image, protocol), protocol.gradients


def tables_beside(image: Path, bval: Path | str | None, bvec: Path | str | None) -> list[Path]:
    """List the given tables, else those named like the image, else ``bvals`` and ``bvecs``."""
    plain = image.with_name(image.name.removesuffix(".gz"))
    if plain.with_suffix(".b").exists() and not (bval or bvec):
        return [plain.with_suffix(".b")]

    def beside(kind: str) -> Path:
        names = [f"{plain.stem}.{kind}", f"{plain.stem}.{kind}s", f"{kind}s"]
        return next(filter(is_listed, map(plain.with_name, names)), plain.with_name(names[0]))

    return [Path(bval or beside("bval")), Path(bvec or beside("bvec"))]
