"""The pool of candidates, made in chunks.

A chunk's content follows from the seed, its algorithm and its number alone. So any thread, job
or rank can make any chunk, and the pool is the same however the work was split.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from connectome_wf.core.compiled import blocks, thread_stream
from connectome_wf.core.progress import report_progress
from connectome_wf.core.random import stream_key
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.errors import BadDataError
from connectome_wf.settings.projectome import TrackingSettings
from connectome_wf.tracking.integrator import SeedOutcome
from connectome_wf.tracking.meyer import MeyersLoop
from connectome_wf.tracking.seeds import SeedRegion
from connectome_wf.tracking.tracker import Tracker

CHUNK_SIZE = 4096
_SEEDS_PER_DRAW = 4096
_HOPELESS_ACCEPTANCE = 0.01  # heuristic: the lowest seen in a sound scan is ConTrack's 0.027
_FEWEST_SEEDS = 20_000
_MOST_SHORT_CHUNKS = 16


@dataclass(frozen=True)
class Chunk:
    """Candidates of one algorithm, and how many seeds met each ``SeedOutcome`` on the way."""

    algorithm: str
    number: int
    streamlines: Streamlines
    outcomes: np.ndarray

    @property
    def seeds(self) -> dict[str, int]:
        """The outcomes' counts by name."""
        return {each.name.lower(): int(self.outcomes[each]) for each in SeedOutcome}


def candidate_counts(settings: TrackingSettings, white_volume: float) -> dict[str, int]:
    """Count each chosen algorithm's candidates, for this many mm³ of white matter."""
    by_volume = round(settings.candidates_per_mm3 * white_volume)
    total = settings.candidates or max(by_volume, settings.min_candidates)
    chosen = settings.algorithms
    shares = np.cumsum([settings.csd_weight if name == "csd" else 1.0 for name in chosen])
    counts = np.diff(np.round(total * shares / shares[-1]), prepend=0)
    return {name: int(count) for name, count in zip(chosen, counts, strict=True)}


def generate_chunks(
    tracker: Tracker,
    region: SeedRegion,
    count: int,
    random_seed: int,
    threads: int = 1,
    shard: tuple[int, int] = (0, 1),
    loops: Sequence[MeyersLoop] = (),
) -> Iterator[Chunk]:
    """Yield the chunks of ``count`` candidates that belong to ``shard`` = (index, of how many)."""
    sizes = [stop - start for start, stop in blocks(count, CHUNK_SIZE)]
    numbers: Sequence[int] = range(shard[0], len(sizes), shard[1])

    def make(number: int) -> Chunk:
        chunk = make_chunk(tracker, region, number, sizes[number], random_seed, loops)
        # A small share of the pool may fall short, as STT's does where FA is low. CSD's may not.
        limit = 1 if tracker.algorithm == "csd" else _MOST_SHORT_CHUNKS
        if len(chunk.streamlines) < sizes[number] and len(sizes) > limit:
            raise _hopeless(chunk)
        return chunk

    for done, chunk in enumerate(thread_stream(make, numbers, threads), 1):
        report_progress(f"Tracking ({tracker.algorithm})", done / len(numbers))
        yield chunk


def make_chunk(
    tracker: Tracker,
    region: SeedRegion,
    number: int,
    size: int,
    random_seed: int,
    loops: Sequence[MeyersLoop] = (),
) -> Chunk:
    """Track until ``size`` candidates are accepted, or hardly any seed gives one."""
    generator = np.random.default_rng(stream_key(random_seed, tracker.algorithm, number))
    outcomes = np.zeros(len(SeedOutcome), np.int64)
    parts = []
    for loop in loops:
        paths, per_seed = loop.track(tracker, size / region.volume, generator)
        if len(paths) + outcomes[SeedOutcome.ACCEPTED] <= size:
            outcomes += np.bincount(per_seed, minlength=len(SeedOutcome))
            parts.append(paths)
    while (accepted := int(outcomes[SeedOutcome.ACCEPTED])) < size:
        if (outcomes.sum() - _FEWEST_SEEDS) * _HOPELESS_ACCEPTANCE > accepted:
            break
        seeds = region.draw(_SEEDS_PER_DRAW, generator)
        key, acceptance = int(generator.integers(2**62)), (accepted + 1) / (outcomes.sum() + 1)
        paths, per_seed = tracker.track(seeds, key, size - accepted, acceptance)
        outcomes += np.bincount(per_seed, minlength=len(SeedOutcome))
        parts.append(paths)
    return Chunk(tracker.algorithm, number, Streamlines.concatenate(parts), outcomes)


def _hopeless(chunk: Chunk) -> BadDataError:
    seeds = chunk.seeds
    accepted, commonest = seeds.pop("accepted"), max(seeds, key=seeds.__getitem__)
    return BadDataError(
        f"Nearly every seed fails: {accepted:,} of {chunk.outcomes.sum():,} gave a fascicle with "
        f"{chunk.algorithm}, and the commonest reason was '{commonest.replace('_', ' ')}'. Look at "
        "the registration in the report, and check the gradient table and any limits on length."
    )
