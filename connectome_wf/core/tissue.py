"""The tissue classes that guide tracking."""

from enum import IntEnum


class Tissue(IntEnum):
    """Values of a tissue image. Fascicles run in WHITE and STEM, and end in GREY or STEM."""

    UNLABELLED = 0
    WHITE = 1
    GREY = 2
    STEM = 3
    CSF = 4


class Grey(IntEnum):
    """The kinds of grey matter that tracking tells from the cerebral cortex, which stays GREY.

    A fascicle runs on into a nucleus of any class from ``THALAMUS`` up, and may end in it.
    """

    CEREBELLUM = 5
    LIMBIC = 6  # the hippocampus and the amygdala, which fascicles do not enter
    THALAMUS = 7
    STRIATUM = 8
    PALLIDUM = 9
