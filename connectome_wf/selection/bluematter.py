"""BlueMatter (Sherbondy et al. 2009): the subset of the candidates that minimises E."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from connectome_wf.core.progress import report_progress
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Tractogram
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.batches import Batches, Landmarks
from connectome_wf.selection.climb import Climber
from connectome_wf.selection.energy import empty_state
from connectome_wf.selection.growth import Grower, unexplained_share
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.moves import Priors
from connectome_wf.selection.pool import ChunkSource, into_batches
from connectome_wf.selection.priors import Calibration
from connectome_wf.selection.schedule import Stage, plan_stages
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.team import Team
from connectome_wf.settings.projectome import SelectionSettings

_SAMPLE_BATCHES = 8


@dataclass
class Climb:
    """One stage's E at its start and after each sweep, and whether its result was kept."""

    stage: str
    energies: list[float]
    kept: bool = True


@dataclass
class Checkpoint:
    """All that a search needs to go on after its last finished stage.

    ``copies`` has an array per batch. ``unexplained`` has a map per round of growth, from which
    that round's candidates are tracked again.
    """

    history: list[Climb] = field(default_factory=list)
    copies: list[np.ndarray] = field(default_factory=list)
    unexplained: list[np.ndarray] = field(default_factory=list)


class CheckpointKeeper(Protocol):
    def load(self) -> Checkpoint | None: ...

    def save(self, checkpoint: Checkpoint) -> None: ...


@dataclass(frozen=True)
class Selection:
    """The projectome, its fit, the fit of a sample of all the candidates, and the search."""

    projectome: Tractogram
    fit: Fit
    fit_before: Fit
    history: list[Climb]
    grown: int


def select_fascicles(
    model: SignalModel,
    chunks: Sequence[ChunkSource],
    settings: SelectionSettings,
    *,
    random_seed: int = 0,
    landmarks: Landmarks | None = None,
    grower: Grower | None = None,
    team: Team | None = None,
    keeper: CheckpointKeeper | None = None,
    scratch: Path | None = None,
) -> Selection | None:
    """Run the search. The result is the same for any team; ranks other than 0 get None."""
    team, settings = team or Team(), settings.in_effect()
    with closing(ArrayStore(settings.cache_mb * 2**20 // team.size, scratch)) as store:
        search = _Search(model, settings, random_seed, landmarks or Landmarks(), team, store)
        search.admit(chunks)
        search.run(grower, keeper)
        return search.result()


class _Search:
    def __init__(
        self,
        model: SignalModel,
        settings: SelectionSettings,
        seed: int,
        landmarks: Landmarks,
        team: Team,
        store: ArrayStore,
    ) -> None:
        self.model, self.settings, self.seed = model, settings, seed
        self.landmarks, self.team, self.store = landmarks, team, store
        self.batches = Batches(model, empty_state(model), landmarks, store)
        self.climber = Climber(model, self.batches, team, settings.batches_per_step)
        self.progress = Checkpoint()
        self.grown = 0

    def admit(self, chunks: Sequence[ChunkSource]) -> int:
        """Add candidates to the pool, none of them selected yet; returns how many."""
        first = len(self.batches)
        self.batches.sources += into_batches(chunks)
        new = range(first, len(self.batches))
        sizes = self.team.share(self.batches.prepare, new)
        if not first:
            censuses = self.team.share(self.batches.census, new[:_SAMPLE_BATCHES])
            self.calibration = Calibration.of(censuses)
        weights = self.settings.kink_weight, self.settings.end_weight
        costs_of = partial(self.calibration.costs, *weights)
        self.team.run(partial(self.batches.price, costs_of=costs_of), new)
        for number, size in zip(new, sizes, strict=True):
            if self.team.owns(number):
                self.climber.copies[number] = np.zeros(size, np.int8)
        return sum(sizes)

    def run(self, grower: Grower | None, keeper: CheckpointKeeper | None) -> None:
        """Go through the stages that a checkpoint does not already cover."""
        has_tracts = self.landmarks.tracts_of is not None
        stages = plan_stages(self.settings, has_tracts=has_tracts, can_grow=grower is not None)
        if keeper and (saved := keeper.load()):
            self.progress = saved
            for round_number in range(len(saved.unexplained)):
                self._grow(grower, round_number)
            self.climber.copies = {n: saved.copies[n] for n in self.climber.copies}
        for position in range(len(self.progress.history), len(stages)):
            report_progress("Selecting", position / len(stages))
            if stages[position].grows:
                self.climber.reset(self._priors(stages[position]))
                self.progress.unexplained.append(unexplained_share(self.climber.state, self.model))
                self._grow(grower, len(self.progress.unexplained) - 1)
            self.progress.history.append(self._climb(stages[position], position))
            if keeper:
                self.progress.copies = self.team.collect(self.climber.copies.__getitem__, self._all)
                if not self.team.rank:
                    keeper.save(self.progress)
        self.climber.reset(self._priors(stages[-1]))

    def result(self) -> Selection | None:
        sample = self.team.collect(self.batches.footprints, self._all[:_SAMPLE_BATCHES])
        parts = self.team.collect(
            lambda number: self.batches.fascicles(number, self.climber.copies[number]), self._all
        )
        if self.team.rank:
            return None
        return Selection(
            projectome=Tractogram.concatenate(parts),
            fit=Fit.of(self.climber.state, self.model),
            fit_before=fit_at_best_diameter(self.model, sample),
            history=self.progress.history,
            grown=self.grown,
        )

    @property
    def _all(self) -> range:
        return range(len(self.batches))

    def _grow(self, grower: Grower | None, number: int) -> None:
        assert grower
        unexplained = self.model.as_image(self.progress.unexplained[number])
        rounds = self.settings.growth_rounds
        if chunks := grower.plan_round(unexplained, number, rounds, self.seed, self.store):
            self.grown += self.admit(chunks)

    def _priors(self, stage: Stage) -> Priors:
        unit = self.calibration.energy
        return Priors(
            edge_weight=unit * stage.edge_weight if self.landmarks.nodes_of else 0.0,
            edge_scale=float(self.settings.edge_scale),
            edge_counts=np.zeros(self.landmarks.edge_count, np.int64),
        )

    def _climb(self, stage: Stage, position: int) -> Climb:
        climber, before = self.climber, self.climber.copies
        if stage.shake:
            climber.copies = {n: self._shaken(n, stage.shake, position) for n in before}
        climber.reset(self._priors(stage))
        limits = self.batches.in_atlas_start if stage.atlas_only else self._most_copies
        climb = Climb(stage.name, [climber.energy])
        for sweep in range(stage.sweeps):
            climber.sweep(limits, self.seed, position, sweep)
            climb.energies.append(climber.energy)
            if climb.energies[-1] == climb.energies[-2]:
                break
        if stage.shake:
            best = next(each for each in reversed(self.progress.history) if each.kept)
            if not climber.energy < best.energies[-1]:
                climber.copies, climb.kept = before, False
        return climb

    def _most_copies(self, number: int) -> np.ndarray:
        return np.full(len(self.climber.copies[number]), self.settings.max_copies, np.uint8)

    def _shaken(self, number: int, share: float, position: int) -> np.ndarray:
        generator = np.random.default_rng(stream_key(self.seed, "shake", position, number))
        copies = self.climber.copies[number]
        return copies * (generator.random(len(copies)) >= share)
