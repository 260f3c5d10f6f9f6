"""Frozen settings; each default is written once, here."""

from dataclasses import dataclass, field

from connectome_wf.errors import UsageError
from connectome_wf.settings.cardiac import CardiacSettings
from connectome_wf.settings.execution import ExecutionSettings
from connectome_wf.settings.fa_density import DensitySettings
from connectome_wf.settings.group import GroupSettings
from connectome_wf.settings.inputs import InputSettings
from connectome_wf.settings.outputs import OutputSettings
from connectome_wf.settings.projectome import SelectionSettings, TrackingSettings

__all__ = [
    "CardiacSettings",
    "DensitySettings",
    "ExecutionSettings",
    "GroupSettings",
    "InputSettings",
    "OutputSettings",
    "SelectionSettings",
    "Settings",
    "TrackingSettings",
]


@dataclass(frozen=True)
class Settings:
    """Everything that steers a run. Each group is a table of the configuration file."""

    random_seed: int = 0
    """The same input and seed give the same result. 0 is a seed like any other."""
    inputs: InputSettings = field(default_factory=InputSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    selection: SelectionSettings = field(default_factory=SelectionSettings)
    outputs: OutputSettings = field(default_factory=OutputSettings)
    execution: ExecutionSettings = field(default_factory=ExecutionSettings)
    group: GroupSettings = field(default_factory=GroupSettings)

    def __post_init__(self) -> None:
        if not 0 <= self.random_seed < 2**63:
            raise UsageError(f"--random-seed must be from 0 to 2^63 - 1, not {self.random_seed}.")
        if self.inputs.joint_sessions and self.selection.method != "bluematter":
            raise UsageError(
                "--joint-sessions needs BlueMatter, which fits shared candidates to each scan's "
                f"signal. Leave out --selection {self.selection.method}."
            )
