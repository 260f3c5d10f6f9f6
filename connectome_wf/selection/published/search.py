"""The published search: start from the atlas tracts, climb, then shake and climb again."""

from collections.abc import Callable, Sequence

import numpy as np

from connectome_wf.core.progress import report_progress
from connectome_wf.core.random import stream_key
from connectome_wf.selection import energy
from connectome_wf.selection.assessment import Fit, fit_at_best_diameter
from connectome_wf.selection.landmarks import Landmarks
from connectome_wf.selection.model import SignalModel
from connectome_wf.selection.outcome import Checkpoint, CheckpointKeeper, Selection, Stage
from connectome_wf.selection.pool import ChunkSource
from connectome_wf.selection.published.batches import Batches
from connectome_wf.selection.published.climb import Climber
from connectome_wf.selection.store import ArrayStore
from connectome_wf.selection.workers import Workers
from connectome_wf.settings.projectome import SelectionSettings

_SAMPLE_BATCHES = 8


def climb_with_restarts(
    model: SignalModel,
    chunks: Sequence[ChunkSource],
    settings: SelectionSettings,
    seed: int,
    landmarks: Landmarks,
    workers: Workers,
    store: ArrayStore,
    keeper: CheckpointKeeper | None,
) -> Selection | None:
    """The subset with the lowest E that is found. Within each stage E only falls."""
    batches = Batches(chunks, model, landmarks, store)
    numbers = range(len(batches))
    climber = Climber(model, batches, workers)
    stages = ["atlas start"] * (settings.atlas_start and landmarks.tracts_of is not None)
    stages += ["climb"] + ["restart"] * settings.restarts
    progress = (keeper and keeper.load()) or Checkpoint()
    if progress.history:
        climber.copies = {number: progress.copies[number] for number in climber.copies}
    for position in range(len(progress.history), len(stages)):
        report_progress("Selecting", position / len(stages))
        name, before = stages[position], climber.copies
        if name == "restart":
            climber.copies = _shaken(before, settings.restart_share, seed, position)
        allowed = batches.in_atlas_start if name == "atlas start" else batches.everything
        stage = _climb(climber, name, allowed, settings, seed, position)
        if name == "restart":
            best = next(each for each in reversed(progress.history) if each.kept)
            if not climber.energy < best.energies[-1]:
                climber.copies, stage.kept = before, False
        progress.history.append(stage)
        if keeper:
            progress.copies = workers.collect(climber.copies.__getitem__, numbers)
            if not workers.rank:
                keeper.save(progress)
    climber.reset()
    sample = workers.collect(batches.footprints, numbers[:_SAMPLE_BATCHES])
    parts = workers.collect(lambda n: batches.fascicles(n, climber.copies[n] > 0), numbers)
    if workers.rank:
        return None
    return Selection(
        parts=parts,
        fit=Fit.of(model, *energy.sums(climber.state)),
        fit_before=fit_at_best_diameter(model, *energy.sums_of(model, sample)),
        history=progress.history,
    )


def _climb(
    climber: Climber,
    name: str,
    allowed: Callable[[int], np.ndarray],
    settings: SelectionSettings,
    seed: int,
    position: int,
) -> Stage:
    climber.reset()
    stage = Stage(name, [climber.energy], converged=False)
    while not stage.converged and len(stage.energies) <= settings.sweeps:
        climber.sweep(allowed, seed, position, len(stage.energies))
        stage.converged = stage.energies[-1] - climber.energy <= settings.tolerance * climber.energy
        stage.energies.append(climber.energy)
    return stage


def _shaken(
    copies: dict[int, np.ndarray], share: float, seed: int, position: int
) -> dict[int, np.ndarray]:
    def kept(number: int) -> np.ndarray:
        generator = np.random.default_rng(stream_key(seed, "shake", position, number))
        return generator.random(len(copies[number])) >= share

    return {number: held * kept(number) for number, held in copies.items()}
