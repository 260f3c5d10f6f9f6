"""The stages of a search. Within each the objective is fixed, and E only falls."""

from dataclasses import dataclass, replace

from connectome_wf.settings.projectome import SelectionSettings

# The cost on edges is concave: at full strength from the start, it would keep whichever came first.
_EDGE_RAMP = (0.3, 1.0)


@dataclass(frozen=True)
class Stage:
    """A climb of some sweeps through the pool.

    It may admit only the atlas tracts, first grow new candidates, or first throw away the share
    ``shake`` of the selection, in which case its result is kept only if it is the best so far.
    """

    name: str
    sweeps: int
    edge_weight: float = 0.0
    atlas_only: bool = False
    grows: bool = False
    shake: float = 0.0


def plan_stages(settings: SelectionSettings, *, has_tracts: bool, can_grow: bool) -> list[Stage]:
    """Start from the atlas tracts, climb, grow, raise the cost on edges, then restart."""
    sweeps, edge_weight = settings.sweeps, settings.edge_weight
    stages = [Stage("atlas start", 1, atlas_only=True)] * (has_tracts and settings.atlas_start)
    stages += [Stage("climb", sweeps)]
    stages += [Stage("growth", sweeps, grows=True)] * (settings.growth_rounds * can_grow)
    stages += [Stage("pruning", sweeps, share * edge_weight) for share in _EDGE_RAMP if edge_weight]
    restart = replace(stages[-1], name="restart", grows=False, shake=settings.restart_share)
    return stages + [restart] * settings.restarts
