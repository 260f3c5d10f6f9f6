"""An image of the brain to register, for an aparc+aseg that comes without one."""

import numpy as np
from scipy import ndimage

from connectome_wf.anatomy.lesions import within
from connectome_wf.anatomy.placement import crop_to_content
from connectome_wf.anatomy.resolution import blurred
from connectome_wf.anatomy.tissue import tissue_classes
from connectome_wf.core.tissue import Tissue
from connectome_wf.core.volume import Volume

# Heuristic, as is the rest: about the grey levels of FreeSurfer's brain.mgz.
_LEVELS = {Tissue.WHITE: 110, Tissue.STEM: 100, Tissue.CSF: 25}
_GREY = 72
_SULCI_MM, _NEAR = 2.0, 0.25  # blurred by this much, the labels exceed that share in the sulci
_MOST_OUTSIDE = 0.5  # of the brain's volume; a head has over twice as much outside


def drawn_brain(parcellation: Volume) -> Volume:
    """Draw the labels with a T1w's contrast. What they enclose is drawn as grey matter."""
    (labels,) = crop_to_content([parcellation])
    levels = np.array([_LEVELS.get(kind, _GREY) for kind in Tissue], np.uint8)
    inside = ndimage.binary_fill_holes(labels.data > 0)
    return Volume(levels[tissue_classes(labels).data] * inside, labels.affine)


def without_skull(t1w: Volume, parcellation: Volume) -> Volume | None:
    """Mask the T1w by its labels and the fluid between them; None if it shows little else."""
    (labels,) = crop_to_content([parcellation])
    near = blurred(Volume(labels.data > 0, labels.affine), _SULCI_MM).data > _NEAR
    inside = within(Volume(ndimage.binary_fill_holes(near), labels.affine), t1w)
    if np.count_nonzero(t1w.data[~inside] > 0) <= _MOST_OUTSIDE * inside.sum():
        return None
    return Volume(np.where(inside, t1w.data, 0), t1w.affine)
