"""What a sidecar says of the conditions under which a scan was measured."""

from collections.abc import Mapping
from typing import Any


def describe_conditions(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Make the sidecar's ``ChosenByScan`` and ``Protocol`` from a selection's summary."""
    candidates = sum(summary.get("candidates", {}).values())
    volume = summary.get("white_matter_mm3")
    axial, radial = summary.get("fascicle_diffusivities", (None, None))
    groups = {
        "ChosenByScan": {
            "StiffnessMm": summary.get("stiffness_mm"),
            "Candidates": candidates or None,
            "CandidatesPerMm3": volume and round(candidates / volume, 3),
            "AxialDiffusivity": axial,
            "RadialDiffusivity": radial,
            "FanningDeg": summary.get("fanning_deg"),
            "SignalToNoise": summary.get("signal_to_noise"),
        },
        "Protocol": {"VoxelSizeMm": summary.get("voxel_size_mm"), "Shells": summary.get("shells")},
    }
    return {
        name: {key: value for key, value in group.items() if value is not None}
        for name, group in groups.items()
    }
