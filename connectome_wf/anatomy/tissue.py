"""Tissue classes from FreeSurfer's label ids."""

import numpy as np

from connectome_wf.core.lookup import looked_up
from connectome_wf.core.tissue import Grey, Tissue
from connectome_wf.core.volume import Volume

_LABELS = {
    Tissue.WHITE: [
        *(2, 41, 7, 46),  # cerebral and cerebellar
        *(28, 60),  # ventral diencephalon, which holds the cerebral peduncles
        *(77, 78, 79, 25, 57, 99, 498, 499),  # hypointensities and lesions
        *(85, 192, 250, 251, 252, 253, 254, 255),  # optic chiasm, fornix, corpus callosum
        *range(3000, 5003),  # wmparc
    ],
    Tissue.GREY: [
        *(3, 42, 8, 47),  # unparcellated cerebral cortex, cerebellar cortex
        *(9, 10, 11, 12, 13, 17, 18, 26, 48, 49, 50, 51, 52, 53, 54, 58),  # deep nuclei
        *(80, 81, 82),  # hypointensities outside the white matter
        *range(1000, 3000),  # Desikan-Killiany and DKT
        *range(11100, 12200),  # Destrieux
    ],
    Tissue.STEM: [16, 173, 174, 175],
    Tissue.CSF: [
        *(4, 5, 14, 15, 24, 43, 44, 72),  # ventricles and sulci
        *(30, 31, 62, 63),  # vessels and choroid plexus
    ],
}
_KINDS_OF_GREY = {
    Grey.CEREBELLUM: [8, 47],
    Grey.LIMBIC: [17, 18, 53, 54, 80, 81, 82],
    Grey.THALAMUS: [9, 10, 48, 49],
    Grey.STRIATUM: [11, 12, 26, 50, 51, 58, 99],  # grey matter under a lesion may be passed too
    Grey.PALLIDUM: [13, 52],
}


def tissue_classes(parcellation: Volume) -> Volume:
    """Classify each voxel of an aparc+aseg as a ``Tissue``. Unknown ids are UNLABELLED.

    Parameters
    ----------
    parcellation : Volume of integers, (X, Y, Z)
        FreeSurfer's aparc+aseg.

    Returns
    -------
    Volume, (X, Y, Z) uint8
        On the same grid.
    """
    # Ids beyond either end are clipped onto entries that stay UNLABELLED.
    lookup = np.zeros(max(map(max, _LABELS.values())) + 2, np.uint8)
    for tissue, ids in _LABELS.items():
        lookup[ids] = tissue
    return Volume(looked_up(parcellation.data, lookup), parcellation.affine)


def tissue_of_mask(white: Volume) -> Volume:
    """Make tissue classes from the white matter alone: a path ends when it leaves the mask."""
    return Volume(np.where(white.data, Tissue.WHITE, Tissue.GREY).astype(np.uint8), white.affine)


def with_nuclei(tissue: Volume, parcellation: Volume | None) -> Volume:
    """Split the tissue class of grey matter into the kinds of ``Grey``, by an aparc+aseg."""
    if parcellation is None or parcellation.shape != tissue.shape:
        return tissue
    kinds = np.full(max(map(max, _KINDS_OF_GREY.values())) + 2, Tissue.GREY, np.uint8)
    for kind, ids in _KINDS_OF_GREY.items():
        kinds[ids] = kind
    grey = tissue.data == Tissue.GREY.value
    return Volume(np.where(grey, looked_up(parcellation.data, kinds), tissue.data), tissue.affine)


def is_passable(classes: np.ndarray) -> np.ndarray:
    """Mask where fascicles can go: white matter, brain stem, thalamus and basal ganglia.

    The last two need the classes of ``with_nuclei``.
    """
    return is_white_or_stem(classes) | (classes >= Grey.THALAMUS.value)


def is_white_or_stem(classes: np.ndarray) -> np.ndarray:
    """Mask the white matter and the brain stem, where paths are seeded and may run."""
    return (classes == Tissue.WHITE.value) | (classes == Tissue.STEM.value)
