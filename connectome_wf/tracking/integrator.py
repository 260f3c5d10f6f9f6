"""The one integrator that all direction rules share, and the reasons why it stops."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.random import normal, restart, uniform
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.vectors import Vector, dot, moved, row, scaled, set_row, transformed, unit
from connectome_wf.tracking import rules
from connectome_wf.tracking.field import Field, in_view
from connectome_wf.tracking.rules import Rule, RuleParameters


class Outcome(IntEnum):
    """What became of a seed."""

    ACCEPTED = 0
    ENTERED_CSF = 1
    ENTERED_UNLABELLED = 2
    SHARP_TURN = 3
    NO_DIRECTION = 4
    TOO_SHORT = 5
    TOO_LONG = 6
    LOW_SCORE = 7


class Terrain(NamedTuple):
    """Where paths may go, and their limits counted in steps."""

    tissue: np.ndarray
    world_to_voxel: np.ndarray
    step: float
    min_cosine: float
    min_steps: int
    max_steps: int
    max_blind_steps: int
    thinning: int


class Harvest(NamedTuple):
    """Buffers that ``trace`` fills: the accepted paths, and an outcome for every seed used."""

    points: np.ndarray
    counts: np.ndarray
    outcomes: np.ndarray
    path: np.ndarray
    stream: np.ndarray


@inlined
def _tissue_at(terrain: Terrain, position: Vector) -> int:
    x, y, z = transformed(terrain.world_to_voxel, position)
    nx, ny, nz = terrain.tissue.shape
    if not (-0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5):
        return Tissue.UNLABELLED.value
    return terrain.tissue[np.uint64(x + 0.5), np.uint64(y + 0.5), np.uint64(z + 0.5)]


@inlined
def _follow(
    rule: int,
    field: Field,
    terrain: Terrain,
    parameters: RuleParameters,
    harvest: Harvest,
    heading: Vector,
    manner: tuple[float, float, Vector],
    side: int,
    allowed: int,
) -> tuple[int, int, float]:
    """Walk from the seed, at the middle of ``harvest.path``, towards one side of the buffer.

    Returns the outcome, the number of steps and ConTrack's log score.
    """
    noise, agility, drift = manner
    position = row(harvest.path, terrain.max_steps)
    score, blind = 0.0, 0
    for steps in range(1, allowed + 1):
        if rule == Rule.STT.value:
            v = rules.stt(field, position, heading, terrain.step)
        elif rule == Rule.TEND.value:
            v = rules.tend(field, position, heading, parameters.tend_g)
        elif rule == Rule.CONTRACK.value:
            v, node_score = rules.contrack(field, position, heading, parameters, harvest.stream)
            score += node_score
        else:
            # A stiff path turns late, so it looks as far ahead as it lags behind.
            ahead = moved(position, heading, terrain.step * (1 / agility - 0.5))
            v = rules.peak_near(field, ahead, heading, parameters.cone_cos2)
            if noise > 0 and dot(v, v) > 0:
                drift = rules.wander(drift, parameters.csd_memory, harvest.stream)
                v = unit(moved(scaled(heading, 1 - agility), moved(v, drift, noise), agility))
        if dot(v, v) > 0.5:
            if dot(v, heading) < terrain.min_cosine:
                return Outcome.SHARP_TURN.value, steps, score
            heading, blind = v, 0
        else:
            blind += 1
            if blind > terrain.max_blind_steps:
                return Outcome.NO_DIRECTION.value, steps, score
        position = moved(position, heading, terrain.step)
        set_row(harvest.path, terrain.max_steps + side * steps, position)
        if not in_view(field, transformed(field.world_to_voxel, position)):
            return Outcome.ACCEPTED.value, steps, score
        tissue = _tissue_at(terrain, position)
        if tissue == Tissue.CSF.value:
            return Outcome.ENTERED_CSF.value, steps, score
        if tissue == Tissue.UNLABELLED.value:
            return Outcome.ENTERED_UNLABELLED.value, steps, score
        if tissue != Tissue.WHITE.value:
            return Outcome.ACCEPTED.value, steps, score
    return Outcome.TOO_LONG.value, allowed, score


@inlined
def _first_heading(rule: int, field: Field, seed: Vector, stream: np.ndarray) -> Vector:
    if rule == Rule.CSD.value:
        return rules.draw_peak(field, seed, stream)
    if rule == Rule.CONTRACK.value:
        return rules.draw_e1(field, seed, stream)
    return rules.principal_at(field, seed, (normal(stream), normal(stream), normal(stream)))


@inlined
def _keep(harvest: Harvest, first: int, last: int, thinning: int, at: int) -> int:
    """Copy a path to ``harvest.points``, with both ends and about one point in ``thinning``."""
    segments = max((last - first) // thinning, 1)
    for point in range(segments + 1):
        source = first + point * (last - first) // segments
        position = row(harvest.path, source)
        if thinning > 1 and first < source < last:  # a low-pass, so that jitter does not alias
            neighbours = moved(row(harvest.path, source - 1), row(harvest.path, source + 1), 1.0)
            position = moved(scaled(position, 0.5), neighbours, 0.25)
        set_row(harvest.points, at + point, position)
    return segments + 1


@lean_kernel
def trace(
    rule: int,
    field: Field,
    terrain: Terrain,
    parameters: RuleParameters,
    seeds: np.ndarray,
    key: np.uint64,
    first_index: int,
    wanted: int,
    harvest: Harvest,
) -> tuple[int, int, int]:
    """Track both ways from each seed, until ``wanted`` paths are accepted or the buffer is full.

    Returns how many seeds were used, paths accepted and points written.
    """
    stream, middle = harvest.stream, terrain.max_steps
    accepted, written = 0, 0
    for index in range(len(seeds)):
        if accepted == wanted or written + middle >= len(harvest.points):
            return index, accepted, written
        restart(stream, key, first_index + index)
        seed = row(seeds, index)
        set_row(harvest.path, middle, seed)
        heading = _first_heading(rule, field, seed, stream)
        outcome = (
            Outcome.ACCEPTED.value if dot(heading, heading) > 0 else Outcome.NO_DIRECTION.value
        )

        # Probabilistic CSD paths differ in temperament, and selection decides which suits where.
        noise, agility, drift = 0.0, 1.0, rules.NO_DIRECTION
        if rule == Rule.CSD.value and uniform(stream) >= parameters.deterministic_share:
            noise = parameters.csd_noise * (1 - uniform(stream))
            agility = terrain.step / (terrain.step + parameters.csd_stiffness_mm * uniform(stream))
            drift = rules.wander(drift, 0.0, stream)

        first, last, score = middle, middle, 0.0
        for side in range(1, -2, -2):
            if outcome != Outcome.ACCEPTED.value:
                break
            manner = (noise, agility, scaled(drift, side))
            outcome, steps, half_score = _follow(
                rule, field, terrain, parameters, harvest,
                scaled(heading, side), manner, side, middle - (last - first),
            )  # fmt: skip
            score += half_score
            first, last = min(first, middle + side * steps), max(last, middle + side * steps)
        if outcome == Outcome.ACCEPTED.value:
            if last - first < terrain.min_steps:
                outcome = Outcome.TOO_SHORT.value
            elif score < 0:
                outcome = Outcome.LOW_SCORE.value
            else:
                harvest.counts[accepted] = _keep(harvest, first, last, terrain.thinning, written)
                written += harvest.counts[accepted]
                accepted += 1
        harvest.outcomes[index] = outcome
    return len(seeds), accepted, written
