"""What a selection gives, and what it saves on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from connectome_wf.core.streamlines import Tractogram
from connectome_wf.selection.assessment import Fit


@dataclass
class Stage:
    """A search's objective at the start of one stage and after each pass, and how it ended."""

    stage: str
    energies: list[float]
    kept: bool = True
    converged: bool = True


@dataclass
class Checkpoint:
    """All that a search needs to go on.

    The published search saves ``copies``, an array for each batch. The extended one saves
    ``arrays`` with a row for each voxel or patch of cortex, and nothing for any candidate.
    """

    history: list[Stage] = field(default_factory=list)
    copies: list[np.ndarray] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


class CheckpointKeeper(Protocol):
    def load(self) -> Checkpoint | None: ...

    def save(self, checkpoint: Checkpoint) -> None: ...


@dataclass(frozen=True)
class Selection:
    """The projectome in ``parts``, its fit, the fit of the unselected candidates, and the search.

    ``grown`` counts the paths that the selection tracked itself.
    """

    parts: Sequence[Tractogram]
    fit: Fit
    fit_before: Fit
    history: list[Stage]
    grown: int = 0

    @cached_property
    def projectome(self) -> Tractogram:
        """The parts joined, which writing them does not need."""
        return Tractogram.concatenate(self.parts)

    @property
    def converged(self) -> bool:
        """Whether the stage that gave the projectome ended of itself, not at its limit."""
        return all(stage.converged for stage in [s for s in self.history if s.kept][-1:])
