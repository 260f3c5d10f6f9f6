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
_LEVELS = {Tissue.WHITE: 110, Tissue.STEM: 100, Tissue.GREY: 72}
_FLUID = 25
_SULCI_MM, _NEAR = 2.0, 0.25  # blurred by this much, the labels exceed that share in the sulci
_MOST_OUTSIDE = 0.5  # of the brain's volume; a head has over twice as much outside


def drawn_brain(parcellation: Volume) -> Volume:
    """A picture of the labels with a T1w's contrast."""
    outline = _outline(labels := crop_to_content([parcellation])[0])
    levels = np.array([_LEVELS.get(kind, _FLUID) for kind in Tissue], np.uint8)
    return Volume(levels[tissue_classes(labels).data] * outline.data, labels.affine)


def without_skull(t1w: Volume, parcellation: Volume) -> Volume | None:
    """The T1w within its labels' outline; None if it shows little else already."""
    inside = within(_outline(crop_to_content([parcellation])[0]), t1w)
    if np.count_nonzero(t1w.data[~inside] > 0) <= _MOST_OUTSIDE * inside.sum():
        return None
    return Volume(np.where(inside, t1w.data, 0), t1w.affine)


def _outline(labels: Volume) -> Volume:
    """The labelled voxels and the fluid between them."""
    near = blurred(Volume((labels.data > 0).astype(np.float32), labels.affine), _SULCI_MM)
    return Volume(ndimage.binary_fill_holes((near.data > _NEAR) | (labels.data > 0)), labels.affine)
