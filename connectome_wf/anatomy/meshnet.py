"""Brainchop's MeshNets (Fedorov et al. 2017; Masoud et al. 2023), on the CPU.

Only the voxels of a chosen region are computed. All others hold what each layer answers to empty
space, so the cost follows the size of the head.
"""

from typing import NamedTuple

import numpy as np

from connectome_wf.anatomy.convolution import FIRST_VOXEL, ROW, convolve
from connectome_wf.core.compiled import blocks, thread_map
from connectome_wf.core.lanes import aligned_zeros

DILATIONS = (1, 2, 4, 8, 16, 8, 4, 2, 1)
CHANNELS = 30
CERTAIN = 255
"""A probability of 1, in the networks' answers."""

_BLOCK = 2048


class Layer(NamedTuple):
    """``weights`` are ``(3, 3, 3, inputs, outputs)``, or ``(inputs, classes)`` in the last."""

    weights: np.ndarray
    bias: np.ndarray


def unpack_layers(values: np.ndarray) -> list[Layer]:
    """Unpack the float32 values of a ``model.bin``: each layer's kernel, then its bias."""
    layers = []
    for inputs in [1] + [CHANNELS] * (len(DILATIONS) - 1):
        weights, bias, values = np.split(values, np.cumsum([27 * inputs * CHANNELS, CHANNELS]))
        layers.append(Layer(weights.reshape(3, 3, 3, inputs, CHANNELS), bias))
    last = values.reshape(CHANNELS + 1, -1)
    return [*layers, Layer(last[:-1], last[-1])]


def classify(
    layers: list[Layer], image: np.ndarray, region: np.ndarray, threads: int = 1
) -> np.ndarray:
    """Compute each class's probability in a region, as ``(classes, *image.shape)`` uint8.

    ``image`` has 1 mm voxels and axes LIA. Beyond the region, it and the result are 0.
    """
    places = np.flatnonzero(region)
    rows = np.zeros(image.shape, np.int32)
    rows[region] = np.arange(FIRST_VOXEL, FIRST_VOXEL + len(places))
    features, out = (aligned_zeros(FIRST_VOXEL + len(places), ROW) for _ in range(2))
    features[FIRST_VOXEL:, 0] = image[region]
    for layer, dilation in zip(layers, DILATIONS, strict=False):
        convolve(*layer, dilation, rows, features, out, threads)
        features, out = out, features
    del out
    weights, bias = layers[-1]
    shares = np.zeros((len(bias), image.size), np.uint8)

    def decide(piece: tuple[int, int]) -> None:
        scores = weights.T @ features[FIRST_VOXEL:][slice(*piece), :CHANNELS].T + bias[:, None]
        odds = np.exp(np.maximum(scores - scores.max(axis=0), -20))
        odds *= CERTAIN / odds.sum(axis=0)
        shares[:, places[slice(*piece)]] = np.rint(odds).astype(np.uint8)

    thread_map(decide, blocks(len(places), _BLOCK), threads)
    return shares.reshape(-1, *image.shape)
