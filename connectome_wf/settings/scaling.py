"""The default lengths for a brain that is not of an adult human's size."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

_Group = TypeVar("_Group")

_ADULT_MM3 = 1_200_000.0
_USUAL_VOXEL_MM = 2.0
_HUMAN = (0.6, 1.7)  # a newborn's brain is 0.7 times an adult's across
_POWERS = {"_per_mm3": -3, "_per_mm2": -2, "_per_mm": -1, "_mm3": 3, "_mm2": 2, "_mm": 1}


def may_need_scaling(voxel_mm: float) -> bool:
    """Tell whether the diffusion scan's voxels leave room for a brain of another size."""
    return not _HUMAN[0] <= voxel_mm / _USUAL_VOXEL_MM <= _HUMAN[1]


def length_scale(brain_mm3: float, voxel_mm: float) -> float:
    """Find the factor on lengths: only as much as both the brain and its voxels call for.

    So fine voxels in a human brain change nothing, and nor does a part of one in usual voxels.
    """
    ratios = (brain_mm3 / _ADULT_MM3) ** (1 / 3), voxel_mm / _USUAL_VOXEL_MM
    if max(ratios) < _HUMAN[0]:
        return float(f"{max(ratios):.2g}")
    return float(f"{min(ratios):.2g}") if min(ratios) > _HUMAN[1] else 1.0


def scaled(settings: _Group, factor: float) -> _Group:
    """Copy settings, scaling each length, area and density that the user has not set."""
    changes: dict[str, Any] = {}
    for field in fields(settings):  # type: ignore[arg-type]
        value = getattr(settings, field.name)
        power = next((n for ending, n in _POWERS.items() if field.name.endswith(ending)), 0)
        if is_dataclass(value):
            changes[field.name] = scaled(value, factor)
        elif power and value and value == field.default:
            changes[field.name] = value * factor**power
    return replace(settings, **changes)  # type: ignore[type-var]
