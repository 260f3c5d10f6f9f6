"""Make the connectome and the report of one scan in plain files.

The scan is corrected as a raw one is. Give --preprocess none if that has been done.
"""

import argparse
import re
from pathlib import Path

import numpy as np

from connectome_wf.anatomy.stand_in import drawn_brain, without_skull
from connectome_wf.cli.commands.common.scan import (
    add_table_arguments,
    gradient_tables,
    read_aparc_aseg,
)
from connectome_wf.cli.options import INPUTS, add_flags, add_groups
from connectome_wf.cli.parser import settings_from
from connectome_wf.cli.participant.run import run_participants
from connectome_wf.errors import UsageError
from connectome_wf.io.bids.freesurfer import FreeSurferSubject, LooseLabels, read_brain
from connectome_wf.io.bids.given_finder import GivenFinder
from connectome_wf.io.bids.layouts import GivenScan
from connectome_wf.io.bids.preprocessed import Origin
from connectome_wf.io.formats.dwi import check_dwi
from connectome_wf.io.formats.images import read_placed_header, read_volume, write_volume
from connectome_wf.io.results.derivatives import prepare_output_dataset, read_own_json, source_uri

_FOR_DATASETS = (
    "--bids-filter-file",
    "--fs-subjects-dir",
    "--run-freesurfer",
    "--parcellate-t1w",
    "--merge-runs",
    "--joint-sessions",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add_table_arguments(parser)
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="where the results go")
    for flag, text in {
        "--t1w": "the T1w, with or without its skull; without --parcellation, a network labels it",
        "--parcellation": "FreeSurfer's aparc+aseg, in the frame of any --t1w; it is registered",
        "--grad-dev": "the gradients' deviations in each voxel, as FSL's dtifit takes them",
    }.items():
        parser.add_argument(flag, type=Path, metavar="IMAGE", help=text)
    for flag, text in {
        "--participant-label": "names the results (default: the sub- in DWI's name, or else 01)",
        "--session-label": "likewise (default: any ses- in DWI's name)",
    }.items():
        kept = {key: INPUTS[flag][key] for key in ("dest", "default", "metavar")}
        parser.add_argument(flag, nargs=1, help=text, **kept)
    others = (flag for flag in INPUTS if flag not in _FOR_DATASETS and not flag.endswith("-label"))
    add_flags(parser.add_argument_group("inputs"), *others)
    add_groups(parser, "fascicles", "outputs", "execution")


def run(args: argparse.Namespace) -> None:
    """Run the participant level on the scan that the arguments name."""
    settings, out_dir, dwi = settings_from(args), args.out_dir.absolute(), _whole(args.dwi)
    if not (args.t1w or args.parcellation):
        raise UsageError("Give the anatomy, as --t1w IMAGE, --parcellation IMAGE or both.")
    t1w, labels, deviations = (
        path and _whole(path) for path in (args.t1w, args.parcellation, args.grad_dev)
    )
    for image in filter(None, [dwi, t1w]):
        read_placed_header(image)
    tables = tuple(map(_whole, gradient_tables(args)))
    check_dwi(dwi, tables, b0_threshold=settings.inputs.b0_threshold)
    subject = _label(settings.inputs.participant_labels, "sub", dwi) or "01"
    session = _label(settings.inputs.session_labels, "ses", dwi)
    levels = [f"sub-{subject}", *([f"ses-{session}"] if session else [])]
    name = "_".join(levels)
    # The user's files are in no dataset, so the sidecars name each by its whole path.
    root = out_dir / "sourcedata"
    _refuse_results_of_a_dataset(out_dir, root)
    _refuse_another_scan(out_dir.joinpath(*levels, "dwi"), name, source_uri(dwi, root))
    spare = root / "brain" / f"{name}_T1w.nii.gz"
    anatomy = _anatomy(labels, t1w, spare, out_dir) if labels else None
    given = GivenScan(
        subject, session, dwi, tables, t1w, anatomy, Origin().preprocessed(dwi), None, deviations
    )
    finder = GivenFinder(root, settings.inputs, out_dir, settings.execution.data_dir)
    run_participants(root, out_dir, settings, [finder.given_scan(given)])


def _whole(path: Path) -> Path:
    """Make a path absolute. A link to the file itself keeps its name."""
    return path.parent.resolve() / path.name


def _label(given: tuple[str, ...], key: str, dwi: Path) -> str | None:
    in_name = re.findall(rf"(?:^|_){key}-([A-Za-z0-9+]+)", dwi.name)
    return next(iter(given or in_name), None)


def _refuse_results_of_a_dataset(out_dir: Path, root: Path) -> None:
    links = (read_own_json(out_dir / "dataset_description.json") or {}).get("DatasetLinks", {})
    if not (raw := links.get("raw", root.name)).endswith(root.name):
        raise UsageError(
            f"{out_dir} holds the results of the dataset {raw}. Give this scan another OUT_DIR."
        )


def _refuse_another_scan(folder: Path, name: str, uri: str) -> None:
    for sidecar in folder.glob(f"{name}_seg-*_nodeindices.json"):
        sources = (read_own_json(sidecar) or {}).get("Sources", [])
        if sources and sources[0] != uri:
            raise UsageError(
                f"{folder} holds the results of another file, {sources[0]}. Name this scan with "
                "--participant-label or --session-label, or delete that folder to replace them."
            )


def _anatomy(path: Path, t1w: Path | None, spare: Path, out_dir: Path) -> FreeSurferSubject:
    """Pair the labels with an image of the brain alone, made at ``spare`` if need be."""
    labels = read_aparc_aseg(path, "--t1w alone, and this atlas with --custom-atlas")
    whole = FreeSurferSubject(path.parent.parent)
    if path == whole.parcellation and whole.has([]):
        return whole
    brain = without_skull(read_brain(t1w), labels) if t1w else drawn_brain(labels)
    if not brain:
        return LooseLabels(path, stripped=t1w or spare)
    # A file that is written again would look like a new input to the next run.
    kept = read_volume(spare) if spare.exists() else None
    if not (
        kept
        and np.array_equal(kept.data, brain.data, equal_nan=True)
        and np.allclose(kept.affine, brain.affine, atol=1e-4)
    ):
        prepare_output_dataset(out_dir, spare.parents[1])
        write_volume(spare, brain)
    return LooseLabels(path, stripped=spare)
