"""How often the audit is right about simulated studies, large and small, with and without real signal."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import loky
import numpy as np
from scipy.special import ndtri

from benchmarks.small_studies import NARROW_KINDS, SIZES, SMALL_KINDS, SmallKind, idle_columns, of_size, simulate_number
from benchmarks.studies import KINDS, Kind, Simulated, recorded_with_error, simulate

FIRST_SEED = 1000
"""Settings are chosen on lower seeds."""
LARGE_RUNS, RUNS_PER_SIZE = 100, 40
SMALL_SHIFT = float(np.sqrt(2) * ndtri(0.75))
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
Rates = dict[str, float]


def rates(studies: Iterable[Simulated]) -> Rates:
    """Shares of the studies, and the adjusted figure's mean error. A study without an interval is not covered."""
    words, covered, errors = [], [], []
    for simulated in studies:
        verdict = simulated.study.verdict(simulated.scores)
        words.append(verdict.word)
        if adjusted := verdict.adjusted:
            covered.append(adjusted.low <= simulated.truth <= adjusted.high)
            errors.append(adjusted.value - simulated.truth)
    return {
        "has_interval": len(covered) / len(words),
        "covered": sum(covered) / len(words),
        "holds": words.count("holds") / len(words),
        "holds_or_reduced": (words.count("holds") + words.count("reduced")) / len(words),
        "explained": words.count("explained") / len(words),
        "bias": float(np.mean(errors or [0])),
    }


def _runs(sizes: Iterable[int], each: int = RUNS_PER_SIZE) -> list[tuple[int, int]]:
    """Seeds, each with a number of people."""
    return list(enumerate([people for people in sizes for _ in range(each)], FIRST_SEED))


def _large(kind: Kind, has_signal: bool) -> Rates:
    return rates(simulate(kind, FIRST_SEED + run, float(has_signal)) for run in range(LARGE_RUNS))


def _small(kind: SmallKind, has_signal: bool) -> Rates:
    return rates(simulate(of_size(kind, people), seed, SMALL_SHIFT * has_signal) for seed, people in _runs(SIZES))


def _number(kind: SmallKind, has_signal: bool) -> Rates:
    runs = _runs(SIZES, RUNS_PER_SIZE // 2)
    return rates(simulate_number(of_size(kind, people), seed, 0.6 * has_signal) for seed, people in runs)


def _found_in(people: int) -> float:
    studies = (simulate(of_size(idle_columns, people), seed, SMALL_SHIFT) for seed, _ in _runs([people], 200))
    return rates(studies)["holds_or_reduced"]


def _more_people() -> Rates:
    """Each undecided study is made again, as large as its audit asks."""
    settled, widths = [], []
    for seed, people in _runs(SIZES[:3], 100):
        kind, shift = SMALL_KINDS[seed % len(SMALL_KINDS)], (0, 0.5, 1)[seed % 3] * SMALL_SHIFT
        first = simulate(of_size(kind, people), seed, shift)
        verdict = first.study.verdict(first.scores)
        if verdict.word == "undecided" and verdict.growth_needed:
            second = simulate(of_size(kind, round(people * verdict.growth_needed)), seed + 10_000, shift)
            again = second.study.verdict(second.scores)
            settled.append(again.word != "undecided")
            if again.adjusted:
                widths.append((again.adjusted.high - again.adjusted.low) / verdict.width_needed)
    return {"studies": len(settled), "settled": float(np.mean(settled)), "width_over_promise": float(np.median(widths))}


def _table(measure: Callable[[Any, bool], Rates], kinds: Iterable[Any]) -> dict[str, Any]:
    pool, signals = loky.get_reusable_executor(env=ONE_THREAD), {"no signal": False, "signal": True}
    futures = {kind.__name__: pool.map(partial(measure, kind), signals.values()) for kind in kinds}
    rows = {kind: dict(zip(signals, future, strict=True)) for kind, future in futures.items()}
    fair = [row for kind, row in rows.items() if kind != recorded_with_error.__name__]
    means = {name: {key: float(np.mean([row[name][key] for row in fair])) for key in fair[0][name]} for name in signals}
    return rows | {"all": means}


def run() -> dict[str, Any]:
    pool = loky.get_reusable_executor(env=ONE_THREAD)
    more_people = pool.submit(_more_people)
    return {
        "verdicts": _table(_large, (*KINDS, recorded_with_error)),
        "small_studies": _table(_small, SMALL_KINDS),
        "narrow_control_groups": _table(_small, NARROW_KINDS),
        "signal_among_idle_columns": dict(zip(map(str, SIZES[:2]), pool.map(_found_in, SIZES[:2]), strict=True)),
        "numbers": _table(_number, SMALL_KINDS[:6]),
        "more_people": more_people.result(),
    }
