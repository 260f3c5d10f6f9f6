"""The one integrator that all direction rules share, and the reasons why it stops.

Each part of a step waits for the part before it, which leaves most of a processor idle. So several
walkers, each on a path of its own, take every part in turn.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from connectome_wf.core.compiled import inlined, lean_kernel
from connectome_wf.core.random import normal, restart, uniform
from connectome_wf.core.tissue import Grey, Tissue
from connectome_wf.core.vectors import Vector, dot, moved, row, scaled, set_row, transformed, unit
from connectome_wf.tracking import rules
from connectome_wf.tracking.field import Field, in_view, prefetch_rows
from connectome_wf.tracking.rules import Rule, RuleParameters
from connectome_wf.tracking.stopping import StoppingCriterion, is_nucleus, is_open, slide, tissue_at

_TURN_UPDATE = 0.35  # the mean turn is that of about the last three steps
_WALKERS = 8
_IDLE = _WALKING = _OUT_OF_VIEW = -1


class SeedOutcome(IntEnum):
    """What became of a seed."""

    ACCEPTED = 0
    ENTERED_CSF = 1
    ENTERED_UNLABELLED = 2
    SHARP_TURN = 3
    NO_DIRECTION = 4
    TOO_SHORT = 5
    TOO_LONG = 6
    LOW_SCORE = 7
    PASSED_RELAY = 8
    MISSED_TARGET = 9


_STATE = np.dtype(
    [(name, np.int64) for name in ("seed", "side", "tip", "last", "blind", "stiff")]
    + [(name, np.int64) for name in ("tissue", "first_end", "in_nuclei", "entry", "in_stem")]
    + [(name, np.float64) for name in ("noise", "agility", "persistence", "score", "bend")]
)


class Walkers(NamedTuple):
    """The state of the paths that are being tracked, one in each row.

    A path grows from the middle of its row of ``path`` to the state's ``last``, and then the other
    way. It stands at ``tip``, in ``tissue``, and has taken some steps ``in_nuclei``.
    ``launch`` keeps the heading and drift with which it left its seed. ``bend`` is negative once
    a path has left its hairpin.
    """

    state: np.ndarray
    stream: np.ndarray
    path: np.ndarray
    launch: np.ndarray
    heading: np.ndarray
    turning: np.ndarray
    drift: np.ndarray
    course: np.ndarray
    ahead: np.ndarray
    aim: np.ndarray


class Hairpins(NamedTuple):
    """Seeds at the tips of hairpins: unit vectors ``(n, 2, 3)`` along the legs, and radii in mm.

    The first leg must end in the thalamus.
    """

    legs: np.ndarray
    radii: np.ndarray

    def take(self, rows: np.ndarray) -> "Hairpins":
        return Hairpins(self.legs[rows], self.radii[rows]) if len(self.radii) else self


NO_HAIRPINS = Hairpins(np.zeros((0, 2, 3)), np.zeros(0))


class Finished(NamedTuple):
    """The accepted paths, in any order, with each one's seed; and an outcome for every seed."""

    points: np.ndarray
    counts: np.ndarray
    seeds: np.ndarray
    outcomes: np.ndarray


def idle_walkers(stopping: StoppingCriterion) -> Walkers:
    state = np.zeros(_WALKERS, _STATE)
    state["seed"], state["agility"] = _IDLE, 1
    path = np.zeros((_WALKERS, 2 * stopping.max_steps + 1, 3))
    stream, launch = np.zeros((_WALKERS, 1), np.uint64), np.zeros((_WALKERS, 2, 3))
    return Walkers(state, stream, path, launch, *np.zeros((6, _WALKERS, 3)))


@inlined
def _first_heading(rule: int, field: Field, seed: Vector, stream: np.ndarray) -> Vector:
    if rule == Rule.CSD.value:
        return rules.draw_peak(field, seed, stream)
    if rule == Rule.CONTRACK.value:
        return rules.draw_e1(field, seed, stream)
    return rules.principal_at(field, seed, (normal(stream), normal(stream), normal(stream)))


@inlined
def _draw_noise_and_lag(parameters: RuleParameters, step: float, walkers: Walkers, w: int) -> None:
    """Draw a CSD path's noise and lag. Paths differ, and selection finds which suit where."""
    own, stream = walkers.state[w], walkers.stream[w]
    own.stiff = uniform(stream) < parameters.stiff_share
    steering = parameters.stiff if own.stiff else parameters.usual
    own.noise = parameters.csd_noise * (1 - uniform(stream))
    lag = steering.least_lag_mm + (steering.most_lag_mm - steering.least_lag_mm) * uniform(stream)
    own.agility = step / (step + lag)
    set_row(walkers.launch[w], 1, rules.next_noise(rules.NO_DIRECTION, 0.0, stream))


@inlined
def _start_half(stopping: StoppingCriterion, walkers: Walkers, w: int, side: int) -> None:
    own, middle = walkers.state[w], stopping.max_steps
    own.tissue = tissue_at(stopping, row(walkers.path[w], middle))
    own.side, own.tip, own.blind = side, middle, 0
    # Whether a path that grazes grey matter ends there is unknown, so the pool gets both kinds.
    own.persistence = uniform(walkers.stream[w])
    set_row(walkers.heading, w, scaled(row(walkers.launch[w], 0), side))
    set_row(walkers.drift, w, scaled(row(walkers.launch[w], 1), side))
    set_row(walkers.turning, w, rules.NO_DIRECTION)
    own.bend = 0.0


@inlined
def _round_hairpins(hairpins: Hairpins, step: float, walkers: Walkers) -> None:
    """Override the aim of each path that starts in a hairpin, until it points along its leg."""
    for w in range(_WALKERS):
        own = walkers.state[w]
        if own.seed != _IDLE and own.bend >= 0:
            leg = row(hairpins.legs[own.seed], 0 if own.side > 0 else 1)
            heading, own.bend = row(walkers.heading, w), step / hairpins.radii[own.seed]
            inward = moved(leg, heading, -dot(leg, heading))
            if dot(leg, heading) > 0 and dot(inward, inward) < own.bend**2:
                own.bend = -1.0
            else:
                set_row(walkers.aim, w, unit(moved(heading, unit(inward), own.bend)))


@inlined
def _aim_by_tensor(
    rule: int, field: Field, parameters: RuleParameters, step: float, walkers: Walkers
) -> None:
    for w in range(_WALKERS):
        own = walkers.state[w]
        if own.seed != _IDLE:
            position, heading = row(walkers.path[w], own.tip), row(walkers.heading, w)
            if rule == Rule.STT.value:
                v = rules.stt(field, position, heading, step)
            elif rule == Rule.TEND.value:
                v = rules.tend(field, position, heading, parameters.tend_g)
            else:
                v, score = rules.contrack(field, position, heading, parameters, walkers.stream[w])
                own.score += score
            set_row(walkers.aim, w, v)


@inlined
def _aim_by_peaks(field: Field, parameters: RuleParameters, step: float, walkers: Walkers) -> None:
    """Choose each CSD path's next direction. Idle walkers are included, to avoid a branch."""
    for w in range(_WALKERS):
        own = walkers.state[w]
        steering = parameters.stiff if own.stiff else parameters.usual
        course = unit(moved(row(walkers.heading, w), row(walkers.turning, w), steering.momentum))
        reach = step * (0.5 + steering.look_ahead * (1 / own.agility - 1))
        ahead = moved(row(walkers.path[w], own.tip), course, reach)
        set_row(walkers.course, w, course)
        set_row(walkers.ahead, w, transformed(field.world_to_voxel, ahead))
    for w in range(_WALKERS):
        prefetch_rows(field, row(walkers.ahead, w))
    for w in range(_WALKERS):
        cone = parameters.stiff.cone_cos2 if walkers.state[w].stiff else parameters.usual.cone_cos2
        pull = rules.peaks_near(field, row(walkers.ahead, w), row(walkers.course, w), cone)
        set_row(walkers.aim, w, pull)
    for w in range(_WALKERS):
        set_row(walkers.aim, w, unit(row(walkers.aim, w)))
    for w in range(_WALKERS):
        own, v = walkers.state[w], row(walkers.aim, w)
        if own.noise > 0 and dot(v, v) > 0:
            drift = rules.next_noise(
                row(walkers.drift, w), parameters.csd_memory, walkers.stream[w]
            )
            lagging = scaled(row(walkers.course, w), 1 - own.agility)
            set_row(walkers.drift, w, drift)
            set_row(walkers.aim, w, unit(moved(lagging, moved(v, drift, own.noise), own.agility)))


@inlined
def _step(field: Field, stopping: StoppingCriterion, walkers: Walkers, w: int) -> int:
    """Take one step. Returns how this side of the path ends, or ``_WALKING``."""
    own, v, heading = walkers.state[w], row(walkers.aim, w), row(walkers.heading, w)
    if abs(own.last - own.tip) == stopping.max_steps:
        return SeedOutcome.TOO_LONG.value
    # In the brain stem or a nucleus, a path that can go no further has found an end.
    deep = (own.tissue == Tissue.STEM.value) | is_nucleus(own.tissue)
    if dot(v, v) > 0.5:
        if dot(v, heading) < stopping.min_cosine:
            return SeedOutcome.ACCEPTED.value if deep else SeedOutcome.SHARP_TURN.value
        own.blind = 0
    else:
        v, own.blind = heading, own.blind + 1
        if own.blind > stopping.max_blind_steps:
            return SeedOutcome.ACCEPTED.value if deep else SeedOutcome.NO_DIRECTION.value
    position, turning = row(walkers.path[w], own.tip), row(walkers.turning, w)
    reached = moved(position, v, stopping.step)
    visible = in_view(field, transformed(field.world_to_voxel, reached))
    tissue = tissue_at(stopping, reached)
    if is_nucleus(own.tissue):
        # Labels put some of the capsule into the thalamus, but no fibre goes far through that.
        far = abs(own.tip - own.entry) >= stopping.max_thalamic_steps
        relayed = far and own.tissue == Grey.THALAMUS.value
        if tissue != own.tissue and (relayed or not is_open(tissue)):
            return SeedOutcome.ACCEPTED.value
        own.in_nuclei += 1
    elif visible and not is_open(tissue):
        own.entry = own.tip + own.side
        if deep and not is_nucleus(tissue):  # whatever is labelled there, fluid surrounds the stem
            tissue = Tissue.CSF.value
        reached, v, tissue = slide(stopping, position, v, tissue, own.persistence)
        if deep and tissue == Tissue.CSF.value:
            return SeedOutcome.ACCEPTED.value
    turn = moved(v, heading, -1.0)
    own.tip, own.tissue = own.tip + own.side, tissue
    set_row(walkers.turning, w, moved(turning, moved(turn, turning, -1.0), _TURN_UPDATE))
    set_row(walkers.heading, w, v)
    set_row(walkers.path[w], own.tip, reached)
    if not visible:
        own.tissue = _OUT_OF_VIEW
        return SeedOutcome.ACCEPTED.value
    if tissue == Tissue.WHITE.value:
        return _WALKING
    if tissue == Tissue.STEM.value or is_nucleus(tissue):
        own.in_stem |= tissue == Tissue.STEM.value
        ends = uniform(walkers.stream[w]) < stopping.ending[tissue]
        return SeedOutcome.ACCEPTED.value if ends else _WALKING
    if tissue == Tissue.CSF.value:
        return SeedOutcome.ENTERED_CSF.value
    if tissue == Tissue.UNLABELLED.value:
        return SeedOutcome.ENTERED_UNLABELLED.value
    return SeedOutcome.ACCEPTED.value


@inlined
def _may_meet_the_stem(a: int, b: int) -> bool:
    """Tell whether a fibre with ends in these classes can run in the brain stem.

    Only the cerebellum's fibres to the thalamus pass through. The cortex reaches the cerebellum by
    a relay in the pons, and the two middle peduncles only seem to be one tract there.
    """
    if min(a, b) == _OUT_OF_VIEW or (a == Tissue.STEM.value) | (b == Tissue.STEM.value):
        return True
    return min(a, b) == Grey.CEREBELLUM.value and max(a, b) == Grey.THALAMUS.value


@inlined
def _final_outcome(own: Any, stopping: StoppingCriterion) -> int:
    if own.last - own.tip - own.in_nuclei < stopping.min_steps:
        return SeedOutcome.TOO_SHORT.value
    if own.in_stem and not _may_meet_the_stem(own.first_end, own.tissue):
        return SeedOutcome.PASSED_RELAY.value
    return SeedOutcome.LOW_SCORE.value if own.score < 0 else SeedOutcome.ACCEPTED.value


@inlined
def _keep(path: np.ndarray, thinning: int, points: np.ndarray) -> int:
    """Copy a path to ``points``, with both ends and about one point in ``thinning``."""
    steps = len(path) - 1
    segments = max(steps // thinning, 1)
    for point in range(segments + 1):
        source = point * steps // segments
        position = row(path, source)
        if thinning > 1 and 0 < source < steps:  # a low-pass, so that jitter does not alias
            neighbours = moved(row(path, source - 1), row(path, source + 1), 1.0)
            position = moved(scaled(position, 0.5), neighbours, 0.25)
        set_row(points, point, position)
    return segments + 1


@lean_kernel
def trace(
    rule: int,
    field: Field,
    stopping: StoppingCriterion,
    parameters: RuleParameters,
    seeds: np.ndarray,
    hairpins: Hairpins,
    key: np.uint64,
    indices: np.ndarray,
    walkers: Walkers,
    finished: Finished,
) -> tuple[int, int, int]:
    """Track both ways from each seed, while ``finished`` has room for every walker's longest path.

    ``indices`` pick the seeds' random streams. Returns how many seeds were used, paths accepted
    and points written.
    """
    middle, room = stopping.max_steps, len(finished.points) - _WALKERS * (stopping.max_steps + 1)
    used, accepted, written, busy = 0, 0, 0, 0
    while True:
        for w in range(_WALKERS if busy < _WALKERS else 0):
            own = walkers.state[w]
            while own.seed == _IDLE and used < len(seeds) and written <= room:
                restart(walkers.stream[w], key, indices[used])
                heading = _first_heading(rule, field, row(seeds, used), walkers.stream[w])
                if len(hairpins.radii):
                    legs = hairpins.legs[used]
                    heading = unit(moved(row(legs, 0), row(legs, 1), -1.0))
                finished.outcomes[used] = SeedOutcome.NO_DIRECTION.value
                if dot(heading, heading) > 0:
                    own.seed, own.last, own.score, busy = used, middle, 0.0, busy + 1
                    own.in_nuclei, own.in_stem = 0, False
                    set_row(walkers.path[w], middle, row(seeds, used))
                    set_row(walkers.launch[w], 0, heading)
                    if rule == Rule.CSD.value:
                        _draw_noise_and_lag(parameters, stopping.step, walkers, w)
                    _start_half(stopping, walkers, w, 1)
                used += 1
        if not busy:
            return used, accepted, written

        if rule == Rule.CSD.value:
            _aim_by_peaks(field, parameters, stopping.step, walkers)
        else:
            _aim_by_tensor(rule, field, parameters, stopping.step, walkers)
        if len(hairpins.radii):
            _round_hairpins(hairpins, stopping.step, walkers)

        for w in range(_WALKERS):
            own = walkers.state[w]
            outcome = _WALKING if own.seed == _IDLE else _step(field, stopping, walkers, w)
            if outcome == _WALKING:
                continue
            strayed = own.side > 0 and own.tissue not in (Grey.THALAMUS.value, _OUT_OF_VIEW)
            if outcome == SeedOutcome.ACCEPTED.value and len(hairpins.radii) and strayed:
                outcome = SeedOutcome.MISSED_TARGET.value  # which spares the other, longer leg
            if outcome == SeedOutcome.ACCEPTED.value:
                if own.side > 0:
                    own.last, own.first_end = own.tip, own.tissue
                    _start_half(stopping, walkers, w, -1)
                    continue
                outcome = _final_outcome(own, stopping)
            if outcome == SeedOutcome.ACCEPTED.value:
                path = walkers.path[w][own.tip : own.last + 1]
                count = _keep(path, stopping.thinning, finished.points[written:])
                finished.counts[accepted], finished.seeds[accepted] = count, own.seed
                written, accepted = written + count, accepted + 1
            finished.outcomes[own.seed] = outcome
            own.seed, busy = _IDLE, busy - 1
