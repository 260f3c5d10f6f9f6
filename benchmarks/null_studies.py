"""How often a study without an effect has a finding, which should be 5%, and how often one with
an effect on a single edge finds it."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.common import print_table
from connectome_wf.inference import compare_edges, linear_model

Noise = Callable[[int], np.ndarray]  # gives standard normal values for so many rows of edges


@dataclass(frozen=True)
class Design:
    """``null`` makes values without an effect, and a true one adds ``effect`` to each scan."""

    formula: str
    term: str
    table: dict[str, Any]
    null: Callable[[Noise], np.ndarray]
    effect: np.ndarray
    people: np.ndarray | None = None
    absent: float = 0.0  # the share of edges that have no value
    nodes: int = 12
    permutations: int = 300


def groups(patients: int, controls: int, **more: Any) -> tuple[np.ndarray, dict[str, Any]]:
    ill = np.arange(patients + controls) < patients
    return ill, {"group": np.where(ill, "patient", "control"), **more}


def skewed(noise: Noise, count: int) -> np.ndarray:
    """Weak edges: log-normal, and 0 in a fifth of the scans. Their mean is taken off."""
    return np.exp(noise(count)) * (noise(count) < 0.8416) - 0.8 * np.exp(0.5)


def two_groups(patients: int, controls: int, sd: float, effect: float, **more: Any) -> Design:
    ill, table = groups(patients, controls)
    shape = more.pop("shape", lambda noise, count: noise(count))
    spread = np.where(ill, sd, 1)[:, None]
    return Design(
        "group", "group", table, lambda n: spread * shape(n, len(ill)), effect * ill, **more
    )


def noisy_site() -> Design:
    second = np.r_[np.arange(14) >= 4, np.arange(46) >= 36]
    ill, table = groups(14, 46, site=np.where(second, "B", "A"))
    return Design("group + site", "group", table, lambda n: (1 + second[:, None]) * n(60), 3 * ill)


def spread_along_a_score() -> Design:
    score, age = np.random.default_rng(0).exponential(size=40), np.arange(40) % 7
    table, spread = {"score": score, "age": age + 0.5}, 0.5 + score[:, None]
    return Design("score + age", "score", table, lambda n: spread * n(40) + age[:, None], 3 * score)


def three_groups() -> Design:
    group = np.repeat(list("abc"), [8, 20, 30])
    spread = np.where(group == "a", 2, 1)[:, None]
    return Design("group", "group", {"group": group}, lambda n: spread * n(58), 4 * (group == "a"))


def visits(counts: list[int], effect: float, every: int = 2, shape: Any = None) -> Design:
    """Each person has a level and a slope of their own. Of ``every`` people, one is a patient."""
    person = np.repeat(np.arange(len(counts)), counts)
    years, ill = np.concatenate([np.arange(count) for count in counts]) + 0.5, person % every == 0

    def null(noise: Noise) -> np.ndarray:
        slopes = shape(noise, len(counts)) if shape else 0.5 * noise(len(counts))
        return noise(len(counts))[person] + slopes[person] * years[:, None] + noise(len(person))

    table = {"group": np.where(ill, "patient", "control"), "years": years}
    return Design("group * years", "group:years", table, null, effect * ill * years, person)


def sessions(count: int, runs: int, effect: float, shape: Any = None) -> Design:
    """The runs of a session share that day's noise."""
    day = np.arange(15 * count * runs) // runs
    person, session = day // count, day % count

    def null(noise: Noise) -> np.ndarray:
        days = shape(noise, 15 * count) if shape else noise(15 * count)
        return noise(15)[person] + days[day] + (runs > 1) * noise(len(day))

    table = {"session_id": [f"ses-{each + 1}" for each in session]}
    return Design("session_id", "session_id", table, null, effect * (session == 1), person)


def relatives(sizes: list[int], ill: np.ndarray, effect: float) -> Design:
    """Relatives correlate by 0.4 or, in every other family, by 0.8."""
    family = np.repeat(np.arange(len(sizes)), sizes)
    shared = np.where(family % 2, 0.4, 0.8)[:, None]

    def null(noise: Noise) -> np.ndarray:
        return shared**0.5 * noise(len(sizes))[family] + (1 - shared) ** 0.5 * noise(len(family))

    age = np.random.default_rng(0).normal(size=len(sizes))[family]
    table = {"group": np.where(ill, "patient", "control"), "age": age, "family_id": family}
    return Design("group + age", "group", table, null, effect * ill)


_PLACES = np.arange(60)
DESIGNS = {
    "20 patients, 20 controls": two_groups(20, 20, 1, 1.3),
    "10 and 30; the patients' sd is 1.5 times": two_groups(10, 30, 1.5, 2.6),
    "8 and 40; twice the sd": two_groups(8, 40, 2, 5),
    "6 and 30; three times the sd": two_groups(6, 30, 3, 8),
    "8 and 40; skewed edges": two_groups(8, 40, 1, 60, shape=skewed, nodes=50, permutations=3000),
    "10 and 30; skewed, and 1.5 times the sd": two_groups(10, 30, 1.5, 8, shape=skewed),
    "20 and 20; skewed, and twice the sd": two_groups(20, 20, 2, 8, shape=skewed),
    "12 and 36; twice the sd, and absent edges": two_groups(12, 36, 2, 4, absent=0.15),
    "Three groups; the smallest has twice the sd": three_groups(),
    "Most patients are from a noisy site": noisy_site(),
    "The spread grows with the tested score": spread_along_a_score(),
    "Four visits; slopes differ between people": visits([4] * 20, 1.5),
    "Three visits; skewed slopes, and few patients": visits([3] * 40, 5, 5, skewed),
    "Patients have four visits, and controls two": visits([4, 2] * 12, 2.4),
    "A third of the people came back": visits([2] * 20 + [1] * 40, 3.4),
    "Two runs in each of two sessions": sessions(2, 2, 2.6),
    "Three sessions; skewed edges": sessions(3, 1, 5, skewed),
    "Twins, who share their group": relatives([2] * 30, _PLACES < 24, 1.5),
    "Twins, of whom one is a patient": relatives([2] * 30, _PLACES % 2 == 0, 0.8),
    "Families of one to four": relatives(
        [1, 2, 3, 4] * 6, (_PLACES < 22) ^ (_PLACES % 9 == 0), 1.5
    ),
    "One patient, 39 controls": two_groups(1, 39, 1, 8),
}


def rates(design: Design, studies: int, seed: int = 1) -> tuple[float, float, float, float]:
    """Give the shares of null studies with any ``p_fwe`` and any ``p_fdr`` under 0.05, the share of
    their intervals that hold 0, and the share of a tenth as many with an effect that find it."""
    random, (rows, columns) = np.random.default_rng(seed), np.triu_indices(design.nodes, 1)
    model = linear_model(design.formula, design.table, design.term, people=design.people)
    false, true = [], []
    for study in range(studies + studies // 10):
        values = 20 + design.null(lambda count: random.normal(size=(count, len(rows))))
        values[:, 0] += design.effect * (study >= studies)
        values[random.random(values.shape) < design.absent] = 0
        stack = np.zeros((len(values), design.nodes, design.nodes))
        stack[:, rows, columns] = values
        found = compare_edges(
            stack, model, measure="fa", permutations=design.permutations, seed=study
        )
        if study < studies:
            held = np.mean((found.low < 0) & (found.high > 0))
            false.append([found.p_fwe.min() < 0.05, found.p_fdr.min() < 0.05, held])
        else:
            true.append(found.p_fwe[0] < 0.05)
    return *np.mean(false, axis=0), float(np.mean(true))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.null_studies", description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--only", nargs="+", default=[""], help="the designs with such a word")
    args = parser.parse_args()
    rows = (
        (name, *map("{:.1%}".format, rates(design, args.studies)))
        for name, design in DESIGNS.items()
        if any(word in name for word in args.only)
    )
    headings = ["Any `p_fwe` < 0.05", "Any `p_fdr` < 0.05", "Intervals that hold", "Effect found"]
    print_table(["Design", *headings], rows)


if __name__ == "__main__":
    main()
