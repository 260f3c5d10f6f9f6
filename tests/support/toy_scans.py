"""Tiny scans and datasets with a known tensor, written with nibabel and NumPy alone."""

from pathlib import Path

import nibabel as nib
import numpy as np

LAS = np.diag([-2.0, 2.0, 2.0, 1.0])
FIBRE = np.array([0.48, 0.6, 0.64])
TENSOR = 3e-4 * np.eye(3) + 1.4e-3 * np.outer(FIBRE, FIBRE)


def spiral(count):
    """Directions spread evenly over a hemisphere."""
    z = (np.arange(count) + 0.5) / count
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )


BVALS = np.array([0.0] + [1000.0] * 12)
WORLD = np.vstack([np.zeros(3), spiral(12)])


def signal(bvals=BVALS, world=WORLD, shape=(6, 7, 5)):
    """Every voxel holds ``TENSOR``."""
    decay = np.exp(-bvals * np.einsum("ki,ij,kj->k", world, TENSOR, world))
    return np.tile(1000 * decay, (*shape, 1)).astype(np.float32)


def as_bvec(world, affine):
    """The BIDS specification's rule: cosines with the image axes, x negated if right-handed."""
    cosines = world @ (affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    return (cosines * [-1 if np.linalg.det(affine) > 0 else 1, 1, 1]).T


def write_scan(stem, data=None, affine=LAS, bvals=BVALS, world=WORLD, extension=".nii.gz"):
    """Write ``<stem>_dwi`` with its tables, and return the image's path."""
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    image = Path(f"{stem}_dwi{extension}")
    nib.save(nib.Nifti1Image(signal(bvals, world) if data is None else data, affine), image)
    np.savetxt(f"{stem}_dwi.bval", [bvals], "%g")
    np.savetxt(f"{stem}_dwi.bvec", as_bvec(world, affine), "%.8f")
    return image


def tables_of(image):
    stem = image.name.partition(".")[0]
    return [image.with_name(f"{stem}.bval"), image.with_name(f"{stem}.bvec")]


def write_freesurfer(folder, names=("brain.mgz", "aparc+aseg.mgz")):
    (folder / "mri").mkdir(parents=True, exist_ok=True)
    for name in names:
        nib.save(nib.MGHImage(np.full((4, 4, 4), 2, np.int32), LAS), folder / "mri" / name)
    return folder


def add_scan(root, source, **options):
    """Add a scan such as ``sub-01_ses-a_run-1`` to a dataset, with a FreeSurfer subject."""
    levels = [pair for pair in source.split("_") if pair.startswith(("sub-", "ses-"))]
    write_freesurfer(root / "derivatives" / "freesurfer" / levels[0])
    return write_scan(root.joinpath(*levels, "dwi", source), **options)
