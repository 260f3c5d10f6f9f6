"""Checking memory and disk space before any work starts."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from connectome_wf.cli.terminal import warn
from connectome_wf.errors import UsageError
from connectome_wf.io.bids.scan import Scan
from connectome_wf.io.formats.images import read_header
from connectome_wf.io.work.series import expected_size
from connectome_wf.plugins import LinearPlugin, MultiProcPlugin
from connectome_wf.plugins.execute import UNKNOWN_MEMORY_GB
from connectome_wf.plugins.resources import available_memory_gb
from connectome_wf.workflows.scan import workflow_name
from connectome_wf.workflows.subject import subject_workflow_name

_MOST_OVERESTIMATE = 1.5  # heuristic: a smaller shortfall may be the estimate's error
_OTHER_FILES_GB = 0.5  # heuristic: the working files besides the scan's copy


def check_room(scans: Sequence[Scan], workflow: Any, plugin: Any) -> None:
    """Refuse a scan that cannot fit in memory, and warn of one that may not, or of a full disk.

    Memory is judged for those of the ``scans`` that the workflow has.
    """
    work_dir = Path(workflow.base_dir, workflow.name)
    fresh = [scan for scan in scans if not (work_dir / _folder_of(scan)).exists()]
    _check_disk(work_dir, fresh)
    if not isinstance(plugin, MultiProcPlugin | LinearPlugin):
        return  # the stages run on other machines
    available = available_memory_gb()
    allowed = min(float(plugin.plugin_args.get("memory_gb") or available), available)
    refusals = []
    for scan in (scan for scan in scans if workflow.get_node(subject_workflow_name(scan))):
        needed, stage = _greatest_need(scan, workflow, work_dir)
        text = f"{scan.dwi.name} needs about {needed:.1f} GB of memory in the stage '{stage}'"
        if needed > _MOST_OVERESTIMATE * available:
            refusals.append(f"{text}, and only {available:.1f} GB can be had here.")
        elif needed > allowed:
            limit = "--mem-mb allows" if allowed < available else "can be had here"
            warn(f"{text}, more than the {allowed:.1f} GB that {limit}. It may be killed there.")
    if refusals:
        raise UsageError(
            f"{' '.join(refusals)} Nothing was started. Give the job or container more memory, "
            "or leave that scan out with --participant-label."
        )


def _greatest_need(scan: Scan, workflow: Any, work_dir: Path) -> tuple[float, str]:
    """Find the memory and name of the largest stage that no earlier run has finished."""
    folder = _folder_of(scan)
    needs = [
        (node.mem_gb, node.name)
        for node in workflow.get_node(".".join(folder.parts))._get_all_nodes()
        if node.mem_gb != UNKNOWN_MEMORY_GB
        and not any((work_dir / folder).glob(f"*/{node.name}/_receipt.json"))
    ]
    return max(needs, default=(0.0, ""))


def _folder_of(scan: Scan) -> Path:
    return Path(subject_workflow_name(scan), workflow_name(scan))


def _check_disk(work_dir: Path, scans: Sequence[Scan]) -> None:
    sizes = (expected_size(read_header(scan.dwi), scan.length_scale) for scan in scans)
    needed = sum(size.brain_gb(size.volumes * size.value_bytes) + _OTHER_FILES_GB for size in sizes)
    existing = next(folder for folder in (work_dir, *work_dir.parents) if folder.exists())
    if needed > (free := shutil.disk_usage(existing).free / 2**30):
        warn(
            f"The working files will take about {needed:.1f} GB, and {existing} has {free:.1f} GB "
            "free. Choose another folder with -w, or run fewer participants at a time."
        )
