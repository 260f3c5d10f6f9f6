"""The tissue classes that guide tracking."""

from enum import IntEnum


class Tissue(IntEnum):
    """Values of a tissue image. Fascicles run in WHITE and STEM, and end in GREY or STEM.

    A CAVITY is fluid in place of white matter. The stumps of the fibres that it cut end there.
    """

    UNLABELLED = 0
    WHITE = 1
    GREY = 2
    STEM = 3
    CSF = 4
    CAVITY = 5


class Grey(IntEnum):
    """The kinds of grey matter that tracking tells from the cerebral cortex, which stays GREY.

    A fascicle runs on into a nucleus of any class from ``THALAMUS`` up, and may end in it.
    """

    CEREBELLUM = 6
    LIMBIC = 7  # the hippocampus and the amygdala, which fascicles do not enter
    THALAMUS = 8
    STRIATUM = 9
    PALLIDUM = 10
