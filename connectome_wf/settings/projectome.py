"""Settings of candidate generation and selection."""

from dataclasses import dataclass

ALGORITHMS = ("stt", "tend", "contrack", "csd")
SELECTIONS = ("bluematter", "fa-density", "none")


@dataclass(frozen=True)
class TrackingSettings:
    """How candidates are generated."""

    algorithms: tuple[str, ...] = ALGORITHMS
    candidates: int | None = None


@dataclass(frozen=True)
class SelectionSettings:
    """How the projectome is chosen from the candidates."""

    method: str = "bluematter"
    tract_atlas: str | None = None
