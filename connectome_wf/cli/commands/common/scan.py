"""What ``track`` and ``select`` share: a scan and its anatomy as plain files."""

import argparse
from pathlib import Path

from connectome_wf.anatomy.regions import labels_in, recognise_atlas
from connectome_wf.cli.options import add_flags
from connectome_wf.core.checks import Check
from connectome_wf.core.volume import Volume
from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.bids.first_checks import brain_size
from connectome_wf.io.formats.dwi import check_dwi
from connectome_wf.io.formats.images import read_labels, read_placed_header
from connectome_wf.io.formats.scans import tables_beside
from connectome_wf.quality.labels import refuse_blended
from connectome_wf.settings import Settings
from connectome_wf.settings.scaling import scaled
from connectome_wf.workflows.single_stage import PlainScan


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments for the scan and its gradient table."""
    parser.add_argument("dwi", type=Path, metavar="DWI", help="the 4D diffusion image")
    parser.add_argument("--bval", type=Path, metavar="FILE", help="default: the one beside DWI")
    parser.add_argument("--bvec", type=Path, metavar="FILE", help="default: the one beside DWI")
    parser.add_argument(
        "--grad",
        type=Path,
        metavar="FILE",
        help="MRtrix3's table instead; default: a .b beside DWI",
    )


def add_scan_arguments(parser: argparse.ArgumentParser) -> None:
    """Add those, and the arguments for the anatomy."""
    add_table_arguments(parser)
    add_flags(parser, "--fix-gradients", "--b0-threshold")
    anatomy = parser.add_mutually_exclusive_group(required=True)
    anatomy.add_argument(
        "--parcellation",
        type=Path,
        metavar="IMAGE",
        help="FreeSurfer's aparc+aseg, in the DWI's world frame unless --t1w is given",
    )
    anatomy.add_argument(
        "--mask", type=Path, metavar="IMAGE", help="or only the white matter, in the DWI's frame"
    )
    parser.add_argument(
        "--t1w",
        type=Path,
        metavar="IMAGE",
        help="FreeSurfer's brain.mgz, by which --parcellation is registered to the DWI",
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="TOML settings, as for a run")
    add_flags(parser, "--accept", "--strict", "--random-seed", "--nprocs")


def checked_scan(args: argparse.Namespace, settings: Settings) -> PlainScan:
    """Check the files that the arguments name, as far as that needs no work on the scan."""
    if args.t1w and args.mask:
        raise UsageError("--t1w registers --parcellation, so it cannot be given with --mask.")
    images = {n: path for n in ("dwi", "parcellation", "mask", "t1w") if (path := getattr(args, n))}
    for image in images.values():
        read_placed_header(image)
    tables = gradient_tables(args)
    check_dwi(args.dwi, tables, b0_threshold=settings.inputs.b0_threshold)
    if args.parcellation:
        read_aparc_aseg(args.parcellation, "the white matter alone with --mask")
    return PlainScan(
        tables=[table.absolute() for table in tables],
        **{name: path.absolute() for name, path in images.items()},
    )


def read_aparc_aseg(path: Path, alternative: str) -> Volume:
    """Read a label image, and refuse any but FreeSurfer's aparc+aseg."""
    read_placed_header(path)
    refuse_blended(str(path), labels := read_labels(path))
    if recognise_atlas(labels_in(labels)) != "aparc":
        raise BadDataError(
            f"{path} does not have the labels of FreeSurfer's aparc+aseg. "
            f"Give that image, or {alternative}."
        )
    return labels


def sized_settings(args: argparse.Namespace, settings: Settings) -> tuple[Settings, list[Check]]:
    """Scale the settings for a brain of this size, with a note if it is not a human's."""
    scale, checks = brain_size(args.dwi, args.t1w or args.parcellation)
    return scaled(settings, scale), checks


def gradient_tables(args: argparse.Namespace) -> list[Path]:
    """Find the tables that the flags name, or else those beside ``args.dwi``."""
    if args.grad and (args.bval or args.bvec):
        raise UsageError("Give either --grad, or --bval and --bvec.")
    if args.grad:
        return [args.grad]
    tables = tables_beside(args.dwi, args.bval, args.bvec)
    for table in tables:
        if not table.exists() and not table.is_symlink():
            raise MissingInputError(
                f"{table} does not exist. Give the gradients with --bval and --bvec, or --grad."
            )
    return tables
