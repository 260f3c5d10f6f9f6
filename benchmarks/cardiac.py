"""Cardiac graph tractography against Tables 1 to 4 of Frindel et al. (2010), and on a ventricle.

Published values stand in brackets. Nearly all the time goes to annealing, which ``--sweeps`` and
``--neighbours`` shorten.
"""

import argparse
import time
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.cardiac_published import COUNTS, ENERGIES, SIGMAS, SWEEPS
from benchmarks.common import hardware, print_table
from benchmarks.phantoms.hearts import cylinder, left_ventricle
from benchmarks.streamlining import streamline
from connectome_wf.cardiac.fibres import chords
from connectome_wf.cardiac.measures import measure_fibres, voxels_of
from connectome_wf.cardiac.tractography import track_heart
from connectome_wf.core.gradients import GradientTable
from connectome_wf.core.volume import Volume
from connectome_wf.diffusion.tensor import fit_tensor
from connectome_wf.phantoms.brain import make_protocol
from connectome_wf.settings.cardiac import CardiacSettings

# The paper gives no signal level. With this one the weighted images reach 2.0, which makes
# sigma = 1.2 the 4.4 dB that it states.
_BASELINE = 2.7
_CUBOCTAHEDRON = np.array([[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, 1, -1], [1, 1, 0], [-1, 1, 0]])
_BEST = "relaxation t2+t4"


@dataclass(frozen=True)
class Result:
    """CPU seconds, J/|V|, and the fibres' measures against the noise-free tensors."""

    seconds: float
    energy: float
    cut: dict[str, Any]
    uncut: dict[str, Any]


def noisy_cylinder(sigma: float) -> Volume:
    """Tensors from six noisy directions and a constant b=0 image."""
    heart = cylinder()
    if not sigma:
        return heart.tensors
    directions = np.concatenate([np.zeros((1, 3)), _CUBOCTAHEDRON / np.sqrt(2)])
    gradients = GradientTable(np.array([0.0] + [1000.0] * 6), directions)
    signal = heart.scan(gradients, _BASELINE / sigma).data[heart.mask]
    signal[:, 0] = 1
    return Volume.from_masked(fit_tensor(signal, gradients), heart.mask, heart.fibres.affine)


@cache
def result(method: str, sigma: float, neighbours: int = 26) -> Result:
    """Run a method named as in ``cardiac_published``."""
    heart, tensors = cylinder(), noisy_cylinder(sigma)
    kind, *details = method.split()
    started = time.process_time()
    if kind == "RK4":
        cut = uncut = streamline(tensors, heart.mask, float(details[0]))
        energy = np.nan
    else:
        settings = CardiacSettings(neighbours, kind.lower())
        if kind == "annealing":
            settings = replace(settings, kernel=details[0], sweeps=int(details[1]))
        else:
            settings = replace(settings, moves=details[0])
        found = track_heart(tensors, heart.mask, settings)
        cut, uncut, energy = found.fibres, found.uncut, found.measures["energy_per_vertex"]
    seconds = time.process_time() - started
    measures = (measure_fibres(fibres, heart.tensors, heart.mask) for fibres in (cut, uncut))
    return Result(seconds, energy, *measures)


def mean_seconds(method: str, neighbours: int) -> float:
    return float(np.mean([result(method, sigma, neighbours).seconds for sigma in SIGMAS]))


def chosen(methods: Any, sweeps: list[int]) -> list[str]:
    return [name for name in methods if "annealing" not in name or int(name.split()[2]) in sweeps]


def print_energies(neighbours: int, sweeps: list[int]) -> None:
    print(f"\nEnergy per vertex with {neighbours} neighbours (Table {1 + (neighbours > 26)})")

    def cells(method: str) -> list[str]:
        relative, published = ENERGIES[neighbours][method]
        seconds = mean_seconds(method, neighbours)
        ours = [result(method, sigma, neighbours).energy for sigma in SIGMAS]
        return [
            method,
            f"{seconds:.2f}",
            f"{seconds / mean_seconds('ICM t1', neighbours):.0f} ({relative})",
            *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, published, strict=True)),
        ]

    header = ["Method", "CPU s", "Relative time", *(f"σ = {sigma:g}" for sigma in SIGMAS)]
    print_table(header, map(cells, chosen(ENERGIES[neighbours], sweeps)))
    longest = f"annealing q2 {max(sweeps)}"
    energies = {
        method: np.array([result(method, sigma, neighbours).energy for sigma in SIGMAS])
        for method in ("ICM t1", "ICM t2", _BEST, longest)
    }
    excess = energies[_BEST] / energies[longest] - 1
    share = mean_seconds(_BEST, neighbours) / mean_seconds(longest, neighbours)
    print(f"\nt2 beats t1 at every σ: {verdict(all(energies['ICM t2'] < energies['ICM t1']))}")
    print(
        f"{_BEST} is within 5% of {longest} in a tenth of its time: "
        f"{verdict(all(excess <= 0.05) and share <= 0.1)} "
        f"({', '.join(f'{value:+.0%}' for value in excess)}; {share:.1%} of the time)"
    )


def print_counts(sweeps: list[int]) -> None:
    print("\nFibres of 4 mm or more, not cut (Tables 3 and 4), and their growth when cut at turns")

    def growth(method: str, kind: str = "uncut") -> float:
        first, last = (getattr(result(method, sigma), kind)["count"] for sigma in (0.0, 1.2))
        return float(last / first - 1)

    def cells(method: str) -> list[str]:
        published = COUNTS[method]
        ours = [result(method, sigma).uncut["count"] for sigma in SIGMAS[::2]]
        return [
            method,
            *(f"{a} ({b})" for a, b in zip(ours, published, strict=True)),
            f"{growth(method):+.0%} ({published[-1] / published[0] - 1:+.0%})",
            f"{growth(method, 'cut'):+.0%}",
        ]

    header = ["Method", *(f"σ = {sigma:g}" for sigma in SIGMAS[::2]), "Growth", "Growth, cut"]
    print_table(header, map(cells, chosen(COUNTS, sweeps)))
    least = min(growth("RK4 0.1"), growth("RK4 1.0"))
    print()
    for kind in ("uncut", "cut"):
        holds = least > 0 and growth(_BEST, kind) < least / 2
        print(f"The count, {kind}, grows under half as much as streamlining's: {verdict(holds)}")


def print_measures() -> None:
    print("\nThe fibres at σ = 0 / 0.6 / 1.2, against the noise-free tensors")
    formats = {
        "mean_length_mm": ".0f",
        "length_dispersion": ".2f",
        "fibre_error": ".3f",
        "weighted_error_per_mm": ".4f",
    }
    rows = [(_BEST, "cut"), (_BEST, "uncut"), ("RK4 0.1", "uncut"), ("RK4 1.0", "uncut")]

    def cell(method: str, kind: str, name: str) -> str:
        values = (getattr(result(method, sigma), kind)[name] for sigma in SIGMAS[::2])
        return " / ".join(format(value, formats[name]) for value in values)

    print_table(
        ["Method", "Mean length, mm", "Dispersion", "Error", "Weighted error, 1/mm"],
        ([f"{m}, {kind}", *(cell(m, kind, name) for name in formats)] for m, kind in rows),
    )


def print_ventricles() -> None:
    print("\nThe defaults on a helical left ventricle: 12 directions at b=700, SNR 12")

    def cells(voxel_mm: tuple[float, float, float]) -> list[str]:
        heart = left_ventricle(voxel_mm)
        tensors = heart.fitted(make_protocol(((700, 12),), 1), snr=12)
        started = time.process_time()
        found = track_heart(tensors, heart.mask)
        seconds = time.process_time() - started
        points, directions = chords(found.fibres)
        cosines = np.abs((heart.fibres.data[voxels_of(points, tensors)] * directions).sum(axis=1))
        cut, uncut = found.measures["fibres"], found.measures["uncut_fibres"]
        return [
            " × ".join(f"{size:g}" for size in voxel_mm),
            f"{heart.mask.sum():,}",
            f"{seconds:.1f}",
            f"{1e6 * seconds / heart.mask.sum():.0f}",
            f"{np.degrees(np.arccos(np.median(cosines))):.1f}°",
            f"{cut['mean_length_mm']:.0f} ({uncut['mean_length_mm']:.0f})",
            f"{cut['coverage']:.0%}",
        ]

    header = ["Voxel, mm", "Voxels", "CPU s", "µs per voxel", "Median error"]
    header += ["Mean length (uncut), mm", "Coverage"]
    print_table(header, map(cells, [(2, 2, 3.4), (1.6, 1.6, 2.6), (1.3, 1.3, 2), (1, 1, 1.7)]))


def verdict(holds: bool) -> str:
    return "holds" if holds else "FAILS"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.cardiac", description=__doc__)
    parser.add_argument("--neighbours", type=int, nargs="+", choices=ENERGIES, default=[*ENERGIES])
    parser.add_argument("--sweeps", type=int, nargs="+", choices=SWEEPS, default=[*SWEEPS])
    args = parser.parse_args()
    print(hardware())
    for method in (_BEST, "annealing q2 1", "RK4 1.0"):  # compile before anything is timed
        result(method, 0.1)
    print_ventricles()
    for neighbours in args.neighbours:
        print_energies(neighbours, args.sweeps)
    print_counts(args.sweeps)
    print_measures()


if __name__ == "__main__":
    main()
