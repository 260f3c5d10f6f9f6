"""Settings of the group level."""

from dataclasses import dataclass
from pathlib import Path

from connectome_wf.errors import UsageError

MIN_PERMUTATIONS, MAX_PERMUTATIONS = 100, 1_000_000


@dataclass(frozen=True)
class GroupSettings:
    """Which scans the group level leaves out, and what it tests."""

    model: str = ""
    """A formula of the study's columns, such as ``group + age + site``."""
    tests: tuple[str, ...] = ()
    """The terms of the model to test, each on its own."""
    measures: tuple[str, ...] = ()
    """The matrices whose edges are tested beside ``area``, such as ``fa`` or an edge map."""
    permutations: int = 5000
    """How many permutations a test tries, and as many flips. No ``p_fwe`` is under 1 / this."""
    min_presence: float = 0.5
    """An edge or a tract is tested if at least this share of the scans have it."""
    exclude: tuple[str, ...] = ()
    """Scans or participants to leave out, by name or as a file of names."""
    exclude_flagged: bool = False
    """Leave out the scans that the quality table flags."""
    lesions: tuple[Path, ...] = ()
    """Masks in MNI152. With any, the group level gives only what each would cut in these scans."""
    families: str = ""
    """The column that says who is related. Without one, it is ``family_id`` if there is such."""
    tables: Path | None = None
    """The raw dataset's folder or a table of participants, if BIDS_DIR has no tables of its own."""

    def __post_init__(self) -> None:
        if not MIN_PERMUTATIONS <= self.permutations <= MAX_PERMUTATIONS:
            raise UsageError(
                f"--permutations takes a number from {MIN_PERMUTATIONS} to {MAX_PERMUTATIONS:,}, "
                f"not {self.permutations}."
            )
        if self.lesions and (self.model or self.tests or self.measures):
            raise UsageError("--lesion tests no model. Give it and --model to separate runs.")
        if not 0 <= self.min_presence <= 1:
            raise UsageError(f"--min-presence takes a share from 0 to 1, not {self.min_presence}.")
