"""The flags that change settings. Each is described once, and a command adds those it needs."""

import argparse
import re
from functools import reduce
from pathlib import Path
from typing import Any, get_args

from connectome_wf.settings import Settings
from connectome_wf.settings.execution import PLUGINS
from connectome_wf.settings.inputs import NAMED_ATLASES, PREPROCESSING_CHOICES
from connectome_wf.settings.outputs import EXPORT_FORMATS
from connectome_wf.settings.projectome import ALGORITHMS, OBJECTIVES, SELECTIONS

SETTING_PREFIX = "setting:"
_MEGABYTES = {"": 1, "M": 1, "G": 1024, "T": 1024**2}


def _flag(setting: str, text: str, metavar: str = "N", **overrides: Any) -> dict[str, Any]:
    """Build the arguments of ``add_argument`` for a field of ``Settings``, from its type.

    A bool is a switch. A tuple takes a value for each word of ``metavar``, or any number if there
    is one word. ``{default}`` in the help ``text`` stands for the field's default.
    """
    *groups, name = setting.split(".")
    owner = reduce(getattr, groups, Settings())
    default, annotation = getattr(owner, name), type(owner).__annotations__[name]
    shown = " ".join(map(str, default)) if isinstance(default, tuple) else str(default)
    options: dict[str, Any] = {"dest": SETTING_PREFIX + setting, "default": argparse.SUPPRESS}
    options["help"] = text.replace("{default}", shown)
    if annotation is bool:
        return options | {"action": "store_false" if default else "store_true"}
    options["type"] = (get_args(annotation) or [annotation])[0]
    words = tuple(metavar.split())
    if "choices" not in overrides:
        options["metavar"] = words if len(words) > 1 else metavar
    if isinstance(default, tuple):
        options |= {"nargs": len(words) if len(words) > 1 else "+", "action": "extend"}
    return options | overrides


def _megabytes(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([MGT]?)(?:I?B)?", text.strip().upper())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 8000 or 8G")
    return round(float(match[1]) * _MEGABYTES[match[2]])


INPUTS = {
    "--participant-label": _flag(
        "inputs.participant_labels",
        "participants to process, with or without sub- (default: all)",
        "LABEL",
        aliases=["--subject-label"],
    ),
    "--session-label": _flag(
        "inputs.session_labels",
        "sessions to process, with or without ses- (default: all)",
        "LABEL",
        aliases=["--session-id"],
    ),
    "--bids-filter-file": _flag(
        "inputs.bids_filter_file",
        'JSON that chooses scans by entity, such as {"dwi": {"direction": "AP"}}',
        "FILE",
    ),
    "--fs-subjects-dir": _flag(
        "inputs.fs_subjects_dir",
        "FreeSurfer's subjects (default: derivatives/freesurfer or sourcedata/freesurfer in "
        "BIDS_DIR, or freesurfer beside a derivative one; last, $SUBJECTS_DIR)",
        "DIR",
    ),
    "--atlases": _flag(
        "inputs.atlases",
        "atlases to make matrices for, all from one selection (default: {default})",
        choices=NAMED_ATLASES,
    ),
    "--custom-atlas": _flag(
        "inputs.custom_atlases",
        "also use this label image in the T1w's space, with its dseg.tsv or FreeSurfer colour "
        "table; {subject} and {session} in IMAGE stand for each scan's labels",
        "IMAGE TABLE",
    ),
    "--surface-atlas": _flag(
        "inputs.surface_atlases",
        "also use this pair of .annot or .label.gii files on fsaverage, fsaverage5 or fsaverage6",
        "LH RH",
    ),
    "--template-atlas": _flag(
        "inputs.template_atlases",
        "also use this label image and its table, warped to each subject from the T1w of "
        "the template that it is in",
        "IMAGE TABLE TEMPLATE",
    ),
    "--edge-map": _flag(
        "inputs.edge_maps",
        "also average this scalar map along each edge and tract; {subject} and {session} in "
        "IMAGE stand for each scan's labels. It is taken in the DWI's frame if it has the DWI's "
        "grid or is named space-dwi, and else in the T1w's",
        "NAME IMAGE",
        action="append",
        type=None,
    ),
    "--run-freesurfer": _flag(
        "inputs.run_freesurfer",
        "run recon-all for participants who lack its output; FreeSurfer must be installed",
    ),
    "--b0-threshold": _flag(
        "inputs.b0_threshold",
        "volumes up to this b-value, in s/mm², count as b=0 (default: {default})",
        "B",
    ),
    "--parcellate-t1w": _flag(
        "inputs.parcellate_t1w",
        "for participants without FreeSurfer output, label the T1w with the MeshNet network "
        "(default: only if none has any)",
    ),
    "--merge-runs": _flag(
        "inputs.merge_runs",
        "make one connectome of a session's runs: those of one MultipartID, else those of "
        "one acq and grid",
    ),
    "--joint-sessions": _flag(
        "inputs.joint_sessions",
        "measure each subject's scans together, from one anatomy and one pool of candidates, "
        "and write the change from each to the next",
    ),
    "--standard-space": _flag(
        "inputs.standard_space", "save each subject's warp to MNI152, which --lesion needs"
    ),
    "--lesion-mask": _flag(
        "inputs.lesion_mask",
        "track through this mask on the T1w, and keep it out of the registrations; {subject} and "
        "{session} in IMAGE stand for each scan's labels",
        "IMAGE",
    ),
    "--fix-gradients": _flag(
        "inputs.fix_gradients",
        "repair a gradient table that is flipped or turned, as is the default, or refuse the scan",
        action=argparse.BooleanOptionalAction,
    ),
    "--preprocess": _flag(
        "inputs.preprocess",
        "remove noise or Gibbs ringing; correct motion with eddy currents, susceptibility "
        "distortion or the coil's bias. all is denoise, motion and distortion, as far as the data "
        "allow, and leaves a preprocessed dataset as it is (default: {default})",
        choices=PREPROCESSING_CHOICES,
    ),
}
FASCICLES = {
    "--algorithms": _flag(
        "tracking.algorithms",
        "where the candidates come from (default: all)",
        choices=ALGORITHMS,
        action="store",
    ),
    "--candidates": _flag(
        "tracking.candidates",
        "accepted candidates over all algorithms (default: scales with white matter volume)",
    ),
    "--shards": _flag(
        "tracking.shards",
        "split each algorithm's tracking into N nodes, which a cluster runs as separate jobs; "
        "the result stays the same (default: {default})",
    ),
    "--selection": _flag(
        "selection.method",
        "how the fascicles are chosen from the candidates (default: {default})",
        choices=SELECTIONS,
    ),
    "--objective": _flag(
        "selection.objective",
        "BlueMatter's objective with the priors that make it accurate, or exactly as "
        "published (default: {default})",
        choices=OBJECTIVES,
    ),
    "--tract-atlas": _flag(
        "selection.tract_atlas",
        "the Wakana atlas's waypoint regions and template (default: rules over aparc+aseg)",
        "DIR",
    ),
    "--mpi-ranks": _flag(
        "selection.mpi_ranks", "spread the selection over N MPI ranks (default: threads only)"
    ),
    "--mpi-launcher": _flag(
        "selection.mpi_launcher",
        "starts the ranks, given '-n N' and the program, as 'srun -K --mpi=pmi2' "
        "(default: mpiexec, or srun under the SLURM plugins)",
        "COMMAND",
    ),
}
OUTPUTS = {
    "--label-radius": _flag(
        "outputs.label_radius_mm",
        "how far a fascicle's end may lie from its region (default: {default})",
        "MM",
    ),
    "--export": _flag(
        "outputs.exports",
        "also write these formats, for MRtrix3, TrackVis, 3D Slicer, NetworkX or MATLAB",
        choices=EXPORT_FORMATS,
        action="store",
    ),
    "--resamples": _flag(
        "outputs.resamples",
        "repeat the fits, tracking and selection on N resamples of the signal, such as 20, "
        "and write each edge's standard deviation and the share of resamples that have it",
    ),
    "--accept": _flag(
        "inputs.accept",
        "write the results even if these checks fail, such as coverage; the results record it",
        "CHECK",
    ),
    "--strict": _flag(
        "execution.strict", "write the results, then exit with 65 if any check warned"
    ),
    "--no-corrected-scan": _flag(
        "outputs.corrected_scan", "do not write the scan that --preprocess corrected"
    ),
    "--no-report": _flag("outputs.report", "write no HTML"),
}
GROUP_LEVEL = {
    "--model": _flag(
        "group.model",
        "columns of participants.tsv, the sessions files or the quality table, such as "
        "'group + age + site'",
        "FORMULA",
    ),
    "--test": _flag("group.tests", "the model's terms to test, such as group or group:age", "TERM"),
    "--families": _flag(
        "group.families",
        "the column that says who is related (default: family_id, if there is one)",
        "COLUMN",
    ),
    "--tables": _flag(
        "group.tables",
        "the raw dataset's folder or a table of participants, if BIDS_DIR has none",
        "PATH",
    ),
    "--measures": _flag(
        "group.measures",
        "also test the edges of these matrices, such as fa; area is always tested",
        "MEASURE",
    ),
    "--permutations": _flag(
        "group.permutations", "how many arrangements of the scans to try (default: {default})"
    ),
    "--min-presence": _flag(
        "group.min_presence",
        "test the edges and tracts that this share of the scans have (default: {default})",
        "SHARE",
    ),
    "--exclude": _flag(
        "group.exclude", "leave out these scans or participants, or those that a file lists", "SCAN"
    ),
    "--exclude-flagged": _flag(
        "group.exclude_flagged", "leave out the scans that the quality table flags"
    ),
    "--lesion": _flag(
        "group.lesions",
        "lay each of these masks in MNI152 on the chosen scans, and give what it would cut",
        "MASK",
    ),
}
EXECUTION = {
    "--random-seed": _flag(
        "random_seed", "the same input and seed give the same result (default: {default})"
    ),
    "--nprocs": _flag(
        "execution.nprocs",
        "most CPUs to use in all (default: all that this process may use)",
        aliases=["--nthreads", "--n-cpus"],
    ),
    "--omp-nthreads": _flag(
        "execution.omp_nthreads",
        "most threads for one stage (default: --nprocs shared among the scans)",
    ),
    "--mem-mb": _flag(
        "execution.mem_mb",
        "memory that concurrent stages may add up to, as 8000 or 8G "
        "(default: nine tenths of what this process may use)",
        "MB",
        aliases=["--mem"],
        type=_megabytes,
    ),
    "--work-dir": _flag(
        "execution.work_dir",
        "keep the working files here (default: OUT_DIR/work, until a scan is finished)",
        "DIR",
        aliases=["-w"],
    ),
    "--data-dir": _flag(
        "execution.data_dir",
        "where weights and atlases are looked for, at any depth, and downloaded to "
        "(default: $CONNECTOME_WF_DATA, else the user's cache)",
        "DIR",
    ),
    "--plugin": _flag(
        "execution.plugin", "where the stages run (default: {default})", choices=PLUGINS
    ),
    "--use-plugin": _flag(
        "execution.plugin_file",
        "YAML or JSON with the 'plugin' and 'plugin_args' of any Nipype plugin",
        "FILE",
    ),
    "--sbatch-args": _flag(
        "execution.sbatch_args",
        "added to every sbatch call of the SLURM plugins, as '-p short --time=1:00:00'",
        "ARGS",
    ),
}
GROUPS = {
    "inputs": INPUTS,
    "fascicles": FASCICLES,
    "outputs": OUTPUTS,
    "group level": GROUP_LEVEL,
    "execution": EXECUTION,
}
_FLAGS = {flag: options for group in GROUPS.values() for flag, options in group.items()}
_FOR_BOTH_LEVELS = (
    "--participant-label",
    "--session-label",
    "--bids-filter-file",
    "--b0-threshold",
    "--accept",
    "--no-report",
    "--random-seed",
    "--nprocs",
)


def add_flag(parser: argparse._ActionsContainer, flag: str, *aliases: str) -> None:
    """Add one of the flags above, with any further spellings."""
    options = dict(_FLAGS[flag])
    parser.add_argument(flag, *options.pop("aliases", ()), *aliases, **options)


def add_flags(parser: argparse._ActionsContainer, *flags: str) -> None:
    """Add several of the flags above."""
    for flag in flags:
        add_flag(parser, flag)


def unused_flags(args: argparse.Namespace) -> list[str]:
    """List the flags that were given, but that belong to the other level."""
    given = [flag for flag, options in _FLAGS.items() if hasattr(args, options["dest"])]
    own = [flag for flag in given if (flag in GROUP_LEVEL) == (args.level == "group")]
    return [flag for flag in given if flag not in (*own, *_FOR_BOTH_LEVELS)]


def add_groups(parser: argparse.ArgumentParser, *titles: str) -> None:
    """Add whole ``GROUPS`` of flags, each under its title in the help."""
    for title in titles:
        group = parser.add_argument_group(title)
        if title == "execution":
            text = "TOML settings, such as those that a run saved; flags override them"
            group.add_argument("--config", type=Path, metavar="FILE", help=text)
        add_flags(group, *GROUPS[title])
