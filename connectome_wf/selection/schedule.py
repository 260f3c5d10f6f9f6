"""The stages of a search. Within each the objective is fixed, and E only falls."""

from dataclasses import dataclass, replace

from connectome_wf.settings.projectome import SelectionSettings


@dataclass(frozen=True)
class Stage:
    """``shake`` is the share of the selection that a restart throws away before it climbs."""

    name: str
    sweeps: int
    bend_weight: float
    edge_weight: float = 0.0
    atlas_only: bool = False
    shake: float = 0.0


def plan_stages(settings: SelectionSettings, can_grow: bool) -> list[Stage]:
    """Start from the atlas tracts, climb, raise the cost on edges, then restart."""
    climb = Stage("climb", settings.sweeps, settings.bend_weight)
    stages = [replace(climb, name="atlas start", sweeps=1, atlas_only=True), climb]
    final = replace(climb, edge_weight=settings.edge_weight)
    if settings.edge_weight:
        stages += [
            replace(final, name="prune", edge_weight=share * final.edge_weight)
            for share in (0.3, 1)
        ]
    return (
        stages + [replace(final, name="restart", shake=settings.restart_share)] * settings.restarts
    )
