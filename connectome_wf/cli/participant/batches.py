"""Cutting a large study into workflows that run one after another.

Nipype prepares every node before it starts the first, which takes minutes for thousands of scans.
"""

from collections.abc import Sequence
from typing import Any

from connectome_wf.io.bids.scan import Scan, by_subject
from connectome_wf.plugins import LinearPlugin, MultiProcPlugin

# Heuristic: enough scans that the CPUs which idle at the end of a batch matter little.
_FEWEST_SCANS, _SCANS_PER_CPU = 64, 8


def batches_for(scans: Sequence[Scan], plugin: Any) -> list[list[Scan]]:
    """Batch whole subjects. A cluster gets all scans at once, so that its queue stays full."""
    if not isinstance(plugin, MultiProcPlugin | LinearPlugin):
        return [list(scans)]
    batches: list[list[Scan]] = [[]]
    for own in by_subject(scans).values():
        if len(batches[-1]) >= max(_FEWEST_SCANS, _SCANS_PER_CPU * plugin.cpus):
            batches.append([])
        batches[-1] += own
    return batches
