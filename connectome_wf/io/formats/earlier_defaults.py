"""The defaults that earlier releases wrote into every settings file, and that have since changed.

Such a value was nobody's choice, so a stored file gets today's in its place.
"""

from typing import Any

_UP_TO_3: dict[str, dict[str, Any]] = {"inputs": {"fix_gradients": False, "preprocess": []}}
_BY_VERSION: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        "tracking": {
            "min_candidates": 20_000,
            "csd_weight": 12.0,
            "min_length_mm": 10.0,
            "csd_cone_deg": 40.0,
            "csd_deterministic_share": 0.1,
            "csd_noise_deg": 12.0,
            "csd_noise_length_mm": 8.0,
            "csd_stiffness_mm": 4.0,
        },
        "selection": {
            "free_mean": True,
            "adapt_fascicle": True,
            "kink_weight": 1.5,
            "end_weight": 1.0,
            "edge_weight": 25.0,
            "growth_rounds": 2,
            "grown_share": 0.4,
            "sweeps": 5,
            "batches_per_step": 8,
            "cache_mb": 256,
        },
    },
    2: {
        "tracking": {
            "candidates_per_mm3": 1.0,
            "min_candidates": 100_000,
            "csd_noise_deg": 10.0,
            "csd_stiff_share": 0.08,
        },
        "selection": {
            "adapt_fascicle": True,
            "edge_weight": 18.0,
            "cache_mb": 512,
            "even_ends_mm": 0.8,
        },
    },
    3: {},
}


def drop_earlier_defaults(values: dict[str, Any], version: int) -> list[str]:
    """Remove that format version's defaults from a file's tables, and return their names."""
    dropped, tables = [], _UP_TO_3 | _BY_VERSION[version] if version in _BY_VERSION else {}
    for table, defaults in tables.items():
        for name, default in defaults.items():
            if isinstance(own := values.get(table), dict) and own.get(name) == default:
                del own[name]
                dropped.append(f"{table}.{name}")
    return dropped
