"""Scans simulated straight from the poster's equations, with none of the package's own code."""

from dataclasses import dataclass

import numpy as np
import pytest

from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.streamlines import Streamlines
from connectome_wf.core.volume import Volume

AREA = np.pi * 0.1**2


def protocol(bvals=(1000.0,), count=30):
    directions = np.random.default_rng(5).normal(size=(count * len(bvals), 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return GradientTable(
        np.concatenate([[0.0], np.repeat(bvals, count)]), np.vstack([np.zeros(3), directions])
    )


def fascicle_signal(tangents, gradients):
    """exp(−b·q'Dq) with the whole tensor written out."""
    tensors = 0.35e-3 * np.eye(3) + 1.65e-3 * np.einsum("ni,nj->nij", tangents, tangents)
    q = gradients.directions
    return np.exp(-gradients.bvals * np.einsum("ki,nij,kj->nk", q, tensors, q))


@dataclass
class Scene:
    """A grid of 2 mm voxels, filled by sampling each fascicle every few micrometres."""

    shape: tuple
    gradients: GradientTable
    affine: np.ndarray

    def volumes(self, lines, areas):
        """Σf ν_f and Σf ν_f·s_f in each voxel."""
        volume = np.zeros(self.shape)
        signal = np.zeros((*self.shape, len(self.gradients)))
        inverse, samples = np.linalg.inv(self.affine), (np.arange(400) + 0.5) / 400
        for line, area in zip(lines, areas, strict=True):
            for a, b in zip(line[:-1].astype(float), line[1:].astype(float), strict=True):
                points = a + samples[:, None] * (b - a)
                voxels = np.rint(points @ inverse[:3, :3].T + inverse[:3, 3]).astype(int)
                voxels = voxels[np.all((voxels >= 0) & (voxels < self.shape), axis=1)]
                voxels, hits = np.unique(voxels, axis=0, return_counts=True)
                length = np.linalg.norm(b - a)
                nu = area * length * hits / len(samples)
                volume[tuple(voxels.T)] += nu
                tangent = (b - a)[None] / length
                signal[tuple(voxels.T)] += nu[:, None] * fascicle_signal(tangent, self.gradients)
        return volume, signal

    def predict(self, lines, areas, isotropic):
        """Equation 3, relative to A0, and Σf ν_f."""
        volume, signal = self.volumes(lines, areas)
        empty = np.maximum(abs(np.linalg.det(self.affine)) - volume, 0)[..., None]
        return (empty * isotropic + signal) / (empty + volume[..., None]), volume

    def scan(self, lines, areas, noise=10.0):
        tissue = np.exp(-self.gradients.bvals * 0.9e-3)
        clean = 1000 * self.predict(lines, areas, tissue)[0]
        noisy = clean + np.random.default_rng(0).normal(0, noise, clean.shape)
        return Volume(noisy.astype(np.float32), self.affine)

    @staticmethod
    def tract(start, stop, count, seed, width=2.0, slant=0.0):
        """Straight fascicles through a square cross-section around the line from start to stop."""
        generator = np.random.default_rng(seed)
        start, stop = np.array(start, float), np.array(stop, float)
        across = np.linalg.svd((stop - start)[None])[2][1:]
        offsets = generator.uniform(-width / 2, width / 2, (count, 1, 2))
        offsets = offsets + generator.normal(0, slant, (count, 2, 2))
        return list(np.stack([start, stop]) + offsets @ across)


@pytest.fixture(scope="session")
def make_scene():
    def make(shape, bvals=(1000.0,)):
        return Scene(shape, protocol(bvals), np.diag([2.0, 2.0, 2.0, 1.0]))

    return make


@pytest.fixture(scope="session")
def crossing(make_scene):
    """Two oblique tracts that overfill where they cross, and 20,000 candidates around them."""
    scene = make_scene((8, 8, 3))
    courses = [((-1, 4, 2), (15, 9, 2)), ((5, -1, 1.5), (9, 15, 2.5))]
    truth = [line for course in courses for line in scene.tract(*course, 20, seed=1, width=3)]
    dwi = scene.scan(truth, [10 * AREA] * len(truth))
    pool = [
        line for course in courses for line in scene.tract(*course, 10_000, 2, width=4, slant=0.5)
    ]
    return scene, dwi, Streamlines.from_arrays(pool)
