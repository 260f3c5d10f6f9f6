"""The tissue classes that guide tracking."""

from enum import IntEnum


class Tissue(IntEnum):
    """Values of a tissue image. Fascicles run in WHITE and end in GREY or STEM."""

    UNLABELLED = 0
    WHITE = 1
    GREY = 2
    STEM = 3
    CSF = 4
