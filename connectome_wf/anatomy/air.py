"""The air around a head, which a scanner may leave dark, grey with noise, or speckled."""

import numpy as np
from scipy import ndimage

# Empirical values, not taken from a paper.
_INSET = 2  # voxels: scanners often blank the outermost
_SPECKLED = 0.4  # the air's level, as a share of the bright voxels'
_AS_ROUGH = 0.6  # the share of the air's roughness from which a voxel counts as air


def air_level(image: np.ndarray) -> float:
    """Estimate the air's intensity from the top and upper sides of an RAS image."""
    upper = image[_INSET:-_INSET, _INSET:-_INSET, image.shape[2] // 2 : -_INSET]
    faces = upper[0], upper[-1], upper[:, 0], upper[:, -1], upper[:, :, -1]
    return float(np.median(np.concatenate(faces, axis=None)))


def bright_level(image: np.ndarray) -> float:
    """Estimate the typical intensity of tissue, as the median of the voxels above the mean."""
    return float(np.median(image[image >= min(image.mean(), image.max())]))


def without_speckle(image: np.ndarray) -> np.ndarray:
    """Zero the bright, noisy background of a ratio image such as MP2RAGE, by its roughness."""
    if air_level(image) < _SPECKLED * bright_level(image[::2, ::2, ::2]):
        return image
    roughness = ndimage.uniform_filter(np.abs(image - ndimage.uniform_filter(image, 3)), 5)
    if (of_air := air_level(roughness)) < 0.1 * air_level(image):
        return image
    return image * (roughness < _AS_ROUGH * of_air)
