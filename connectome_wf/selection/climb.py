"""Stochastic hill climbing over batches that several threads or ranks hold."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from connectome_wf.core.random import stream_key
from connectome_wf.selection import energy
from connectome_wf.selection.batches import Batches
from connectome_wf.selection.footprints import Footprints, take_footprints
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.moves import Priors, Proposals, commit, screen
from connectome_wf.selection.team import Team


class Climber:
    """The current selection and its E. All ranks hold the same voxel state at all times.

    ``copies`` says, for each batch that this rank owns, how often each candidate is selected.
    """

    def __init__(
        self, model: SignalModel, batches: Batches, team: Team, batches_per_step: int
    ) -> None:
        self.model, self.batches, self.team = model, batches, team
        self.copies: dict[int, np.ndarray] = {}
        self.state = energy.empty_state(model)
        self.priors = Priors(0.0, 1.0, np.zeros(1, np.int64))
        self.energy = energy.total_energy(self.state, model)
        self._batches_per_step = batches_per_step

    def steps(self) -> list[Sequence[int]]:
        """The groups of batches that are screened against the same frozen state."""
        count = len(self.batches)
        size = self._batches_per_step
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def reset(self, priors: Priors) -> None:
        """Rebuild the state from ``copies`` alone, so that a resumed run continues identically."""
        self.state, self.priors = energy.empty_state(self.model), priors
        priors.edge_counts[:] = 0
        costs = 0.0
        for step in self.steps():
            for footprints, copies, edges, cost in self.team.share(self._selected, step):
                energy.apply_all(self.state, *footprints, copies)
                np.add.at(priors.edge_counts, edges, copies.astype(np.int64))
                costs += cost
        self.energy = (
            energy.total_energy(self.state, self.model)
            + costs
            + priors.edge_weight * float(np.log1p(priors.edge_counts / priors.edge_scale).sum())
        )

    def sweep(self, limit_of: Callable[[int], np.ndarray], seed: int, *purpose: int) -> None:
        """Offer every candidate one move; ``limit_of`` gives the most copies in a batch."""
        for step in self.steps():
            propose = partial(self._propose, limit_of, seed, purpose)
            self._commit(zip(step, self.team.share(propose, step), strict=True))

    def _propose(
        self, limit_of: Callable[[int], np.ndarray], seed: int, purpose: Sequence[int], number: int
    ) -> Proposals:
        key = stream_key(seed, "order", *purpose, number)
        batch = self.batches.batch(number)
        return screen(self.state, self.priors, batch, self.copies[number], limit_of(number), key)

    def _commit(self, proposed: Iterable[tuple[int, Proposals]]) -> None:
        for number, proposals in proposed:
            changes = np.empty(len(proposals.moves), np.int8)
            self.energy += commit(self.state, self.priors, proposals, changes)
            if number in self.copies:
                self.copies[number][proposals.moves["candidate"]] += changes

    def _selected(self, number: int) -> tuple[Footprints, np.ndarray, np.ndarray, float]:
        batch, rows = self.batches.batch(number), np.flatnonzero(self.copies[number])
        copies = self.copies[number][rows]
        footprints = take_footprints(Footprints(batch.entries, batch.offsets), rows)
        return (
            footprints,
            copies,
            batch.edge[rows],
            float(np.sum(batch.cost[rows] * copies, dtype=float)),
        )
