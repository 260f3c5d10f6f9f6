"""Counter-based random numbers for kernels (SplitMix64; Steele et al. 2014).

A stream is a one-element uint64 array. It is seeded from what it is for, never from which
worker runs it, so results do not depend on threads or ranks.
"""

import zlib

import numpy as np

from connectome_wf.core.compiled import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_BYTE_PAIRS = np.uint64(0x00FF00FF00FF00FF)
_SUM_OF_PAIRS = np.uint64(0x0001000100010001)


def stream_key(seed: int, *purpose: int | str) -> np.uint64:
    """Derive a random stream's key, which differs for every seed and purpose."""
    words = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.SeedSequence([seed, len(words), *words]).generate_state(1, np.uint64)[0]


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@inlined
def restart(stream: np.ndarray, key: np.uint64, index: int) -> None:
    """Restart a stream at the ``index``-th sequence of ``key``."""
    stream[0] = _mix(key + np.uint64(index) * _GOLDEN)


@inlined
def _bits(stream: np.ndarray) -> np.uint64:
    stream[0] += _GOLDEN
    return _mix(stream[0])


@inlined
def uniform(stream: np.ndarray) -> float:
    """Draw a uniform number in [0, 1)."""
    return np.int64(_bits(stream) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(stream: np.ndarray) -> float:
    """Draw a nearly standard normal number, as the scaled sum of eight random bytes."""
    bits = _bits(stream)
    # The sum has a mean of 8 × 127.5 = 1020, and a variance of 8 × (256² − 1) / 12 = 209.02².
    pairs = (bits & _BYTE_PAIRS) + ((bits >> np.uint64(8)) & _BYTE_PAIRS)
    return (np.int64((pairs * _SUM_OF_PAIRS) >> np.uint64(48)) - 1020) * (1 / 209.02)
