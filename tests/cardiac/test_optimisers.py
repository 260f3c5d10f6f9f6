"""The optimisers against eqs. 1 to 7 of Frindel et al. (2010), written out naively."""

from collections import Counter
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from connectome_wf.cardiac import icm
from connectome_wf.cardiac.annealing import anneal
from connectome_wf.cardiac.graph import build_graph, edge_count, energy, flip, no_links
from connectome_wf.cardiac.tractography import minimise
from connectome_wf.core.volume import Volume
from connectome_wf.settings.cardiac import CardiacSettings

OBLIQUE = from_matvec(Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix() * [1.5, -2.0, 3.1])


class Muscle:
    """Random tensors in a mask, with a set of vertex pairs as the state."""

    def __init__(self, mask, neighbours=26, seed=0, tensors=None):
        self.generator = np.random.default_rng(seed)
        roots = self.generator.normal(size=(mask.sum(), 3, 3))
        self.tensors = roots @ roots.transpose(0, 2, 1) if tensors is None else tensors
        self.voxels = np.argwhere(mask)
        self.centres = apply_affine(OBLIQUE, self.voxels)
        image = np.zeros((*mask.shape, 6))
        image[mask] = self.tensors[:, *np.triu_indices(3)]
        self.graph = build_graph(Volume(image, OBLIQUE), mask, neighbours)
        self.cost = cache(self._cost)
        self.edges = [
            (u, v)
            for u, v in combinations(range(len(self.voxels)), 2)
            if np.abs(self.voxels[u] - self.voxels[v]).max() <= (1 if neighbours == 26 else 2)
        ]

    def _cost(self, v, others, alpha):
        tensor, terms = self.tensors[v], []
        for e1, e2 in combinations(self.centres[list(others)] - self.centres[v], 2):
            if e1 @ e2 < -1e-9:
                size = np.linalg.norm(e1 - e2) * np.linalg.norm(tensor, 2)
                terms.append(1 - np.linalg.norm(tensor @ (e1 - e2)) / size)
        data = np.mean(terms) if terms else 1 if others else 1 - 1 / np.sqrt(2)
        return data + alpha * max(len(others) - 2, 0)

    def energy(self, chosen, alpha=1.0, vertices=None):
        return sum(
            self.cost(v, frozenset(a + b - v for a, b in chosen if v in (a, b)), alpha)
            for v in vertices or range(len(self.voxels))
        )

    def change(self, chosen, flipped):
        touched = {v for edge in flipped for v in edge}
        return self.energy(chosen ^ set(flipped), 1, touched) - self.energy(chosen, 1, touched)

    def chosen(self, links):
        ends = zip(np.nonzero(links.present)[0], self.graph.neighbours[links.present], strict=True)
        return {(int(min(pair)), int(max(pair))) for pair in ends}

    def random_links(self):
        links = no_links(self.graph)
        for u, v in self.generator.permutation(self.edges)[: len(self.voxels) * 3 // 2]:
            flip(self.graph, links, u, self.graph.neighbours[u].tolist().index(v))
        return links


def ragged(neighbours=26, seed=0, shape=(4, 4, 3)):
    return Muscle(np.random.default_rng(seed).random(shape) < 0.8, neighbours, seed)


@pytest.mark.parametrize("neighbours", [26, 124])
def test_the_graph_joins_all_neighbours_and_its_energy_is_equation_7(neighbours):
    muscle = ragged(neighbours)
    assert edge_count(muscle.graph) == len(muscle.edges)
    for links in no_links(muscle.graph), muscle.random_links(), icm.best_pairs(muscle.graph):
        assert energy(links, 0.4) == pytest.approx(muscle.energy(muscle.chosen(links), 0.4))


@pytest.mark.parametrize("neighbours", [26, 124])
@pytest.mark.parametrize(("moves", "alpha"), list(product(["t1", "t2"], [0.05, 1.0])))
def test_edge_moves_change_equation_7_by_what_they_claim(neighbours, moves, alpha):
    muscle = ragged(neighbours)
    links = muscle.random_links()
    before = muscle.energy(muscle.chosen(links), alpha)
    claimed = icm.descend(muscle.graph, links, moves, [alpha])
    assert claimed < -1
    assert muscle.energy(muscle.chosen(links), alpha) == pytest.approx(before + claimed)
    assert energy(links, alpha) == pytest.approx(before + claimed)


@pytest.mark.parametrize("neighbours", [26, 124])
def test_crossing_moves_go_on_where_pairs_stop_and_change_equation_7_as_claimed(neighbours):
    muscle = ragged(neighbours, shape=(6, 6, 5))
    links = muscle.random_links()
    icm.descend(muscle.graph, links, "t2")
    before = muscle.energy(muscle.chosen(links))
    claimed = icm.descend(muscle.graph, links, "t2+t4")
    assert claimed < -0.01
    assert muscle.energy(muscle.chosen(links)) == pytest.approx(before + claimed)


@pytest.mark.parametrize(("neighbours", "kernel"), list(product([26, 124], ["q1", "q2"])))
def test_annealing_moves_change_equation_7_by_what_they_claim(neighbours, kernel):
    muscle = ragged(neighbours)
    links = muscle.random_links()
    before = muscle.energy(muscle.chosen(links))
    claimed = anneal(muscle.graph, links, CardiacSettings(kernel=kernel, sweeps=50, beta=(1, 5)))
    assert claimed < -1
    assert muscle.energy(muscle.chosen(links)) == pytest.approx(before + claimed)


@pytest.mark.parametrize("moves", ["t1", "t2", "t2+t4"])
@pytest.mark.parametrize("optimiser", ["icm", "relaxation"])
def test_the_shortcuts_of_the_search_miss_no_move(optimiser, moves):
    muscle = ragged(seed=3)
    settings = CardiacSettings(optimiser=optimiser, moves=moves)
    chosen = muscle.chosen(minimise(muscle.graph, settings))
    flips = [[edge] for edge in muscle.edges]
    if moves != "t1":
        flips += [pair for pair in combinations(muscle.edges, 2) if {*pair[0]} & {*pair[1]}]
    if moves == "t2+t4":
        free = set(muscle.edges) - chosen
        for (a, b), cd in combinations(chosen, 2):
            for c, d in cd, cd[::-1]:
                if (new := {tuple(sorted([a, c])), tuple(sorted([b, d]))}) <= free:
                    flips.append([(a, b), cd, *new])
    assert min(muscle.change(chosen, edges) for edges in flips) > -1e-9


def ring(seed):
    """An octagon with two short cuts through it, and noisy tensors along it: 17 edges."""
    mask = np.array([[0, 1, 1, 0], [1, 1, 0, 1], [1, 0, 1, 1], [0, 1, 1, 0]], bool)[..., None]
    along = np.cross([0, 0, 1], np.argwhere(mask) - [1.5, 1.5, 0]) @ OBLIQUE[:3, :3].T
    along += np.random.default_rng(seed).normal(0, 0.5, along.shape)
    return Muscle(mask, tensors=along[:, :, None] * along[:, None] + 2 * np.eye(3))


def all_energies(muscle):
    """J of every state, where bit i of a state's number is the weight of edge i."""
    weights = np.arange(2 ** len(muscle.edges))[:, None] >> np.arange(len(muscle.edges)) & 1
    total = np.zeros(len(weights))
    for v in range(len(muscle.voxels)):
        own = [i for i, edge in enumerate(muscle.edges) if v in edge]
        others = np.array([sum(muscle.edges[i]) - v for i in own])
        patterns = product([False, True], repeat=len(own))
        costs = np.array([muscle.cost(v, frozenset(others[list(on)]), 1) for on in patterns])
        total += costs[np.ravel_multi_index(weights[:, own].T, [2] * len(own))]
    return total


@pytest.mark.parametrize(("kernel", "seed"), list(product(["q1", "q2"], range(3))))
def test_annealing_finds_the_brute_force_optimum_from_a_local_minimum(kernel, seed):
    muscle = ring(seed)
    links, best = no_links(muscle.graph), all_energies(muscle).min()
    assert icm.descend(muscle.graph, links, "t2+t4") == 0
    assert energy(links) > best + 0.5
    settings = CardiacSettings(kernel=kernel, sweeps=50_000, beta=(2, 40))
    anneal(muscle.graph, links, settings, seed)
    assert muscle.energy(muscle.chosen(links)) == pytest.approx(best)


@pytest.mark.parametrize("kernel", ["q1", "q2"])
def test_at_one_temperature_the_chain_has_the_gibbs_distribution(kernel):
    muscle, draws = ring(0), 1500
    links, seen = no_links(muscle.graph), Counter()
    for seed in range(draws):
        anneal(muscle.graph, links, CardiacSettings(kernel=kernel, sweeps=50, beta=(2, 2)), seed)
        seen[len(muscle.chosen(links))] += 1 / draws
    weights = np.exp(-2 * all_energies(muscle))
    expected = np.bincount(np.bitwise_count(np.arange(len(weights))), weights / weights.sum())
    assert [seen[edges] for edges in range(len(expected))] == pytest.approx(expected, abs=0.035)


def test_annealing_follows_its_seed():
    muscle, settings = ragged(), CardiacSettings(optimiser="annealing", sweeps=20)
    first, again, other = (muscle.chosen(minimise(muscle.graph, settings, s)) for s in (0, 0, 1))
    assert first == again != other
