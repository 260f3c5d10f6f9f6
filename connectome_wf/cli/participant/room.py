"""Checking memory and disk space before any work starts."""

import shutil
from collections.abc import Callable, Sequence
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
from connectome_wf.workflows.names import names_of

_MOST_OVERESTIMATE = 1.5  # heuristic: a smaller shortfall may be the estimate's error
_MOST_JUDGED = 10  # each takes the building of its workflow
_OTHER_FILES_GB = 0.5  # heuristic: the working files besides the scan's copy


def check_room(
    scans: Sequence[Scan], build: Callable[..., Any], work_dir: Path, plugin: Any, kept: bool
) -> None:
    """Refuse a scan that cannot fit in memory, and warn of one that may not, or of a full disk.

    ``build(scans=...)`` gives the workflow that is to work in ``work_dir``. Unless its files are
    ``kept``, each scan leaves room for the next.
    """
    fresh = [scan for scan in scans if not work_dir.joinpath(*names_of(scan)[:2]).exists()]
    local = isinstance(plugin, MultiProcPlugin | LinearPlugin)
    _check_disk(work_dir, fresh[: plugin.cpus] if local and not kept else fresh)
    if not local:
        return  # the stages run on other machines
    available = available_memory_gb()
    allowed = min(float(plugin.plugin_args.get("memory_gb") or available), available)
    refusals = []
    for scan in sorted(scans, key=lambda scan: -read_header(scan.dwi).size)[:_MOST_JUDGED]:
        workflow = build(scans=[each for each in scans if each.subject == scan.subject])
        needed, stage = _greatest_need(scan, workflow, work_dir)
        text = f"{scan.dwi.name} needs about {needed:.1f} GB of memory in the stage '{stage}'"
        if needed > _MOST_OVERESTIMATE * available:
            refusals.append(f"{text}, and only {available:.1f} GB can be had here.")
        elif needed > allowed:
            limit = "--mem-mb allows" if allowed < available else "can be had here"
            warn(f"{text}, more than the {allowed:.1f} GB that {limit}. It may be killed there.")
        elif any(scan is each for each in fresh):
            break  # the smaller ones fit too
    if refusals:
        raise UsageError(
            f"{' '.join(refusals)} Nothing was started. Give the job or container more memory, "
            "or leave that scan out with --participant-label."
        )


def _greatest_need(scan: Scan, workflow: Any, work_dir: Path) -> tuple[float, str]:
    """Find the memory and name of the largest stage that no earlier run has finished."""
    subject, *holders = names_of(scan)
    parts = filter(None, (workflow.get_node(f"{subject}.{holder}") for holder in holders))
    needs = [
        (node.mem_gb, node.name)
        for part in parts
        for node in part._get_all_nodes()
        if node.mem_gb != UNKNOWN_MEMORY_GB
        and node.name != "recon_all"  # whose figure is a bound for any release of FreeSurfer
        and not any((work_dir / subject / part.name).glob(f"**/{node.name}/_receipt.json"))
    ]
    return max(needs, default=(0.0, ""))


def _check_disk(work_dir: Path, scans: Sequence[Scan]) -> None:
    sizes = (expected_size(read_header(scan.dwi), scan.length_scale) for scan in scans)
    needed = sum(size.brain_gb(size.volumes * size.value_bytes) + _OTHER_FILES_GB for size in sizes)
    existing = next(folder for folder in (work_dir, *work_dir.parents) if folder.exists())
    if needed > (free := shutil.disk_usage(existing).free / 2**30):
        warn(
            f"The working files will take about {needed:.1f} GB, and {existing} has {free:.1f} GB "
            "free. Choose another folder with -w, or run fewer participants at a time."
        )
