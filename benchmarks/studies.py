"""Simulated studies whose true adjusted AUC is known.

A score is what the circumstances add, plus `shift` for a positive, plus standard normal noise. Among people who are
alike its AUC is then Phi(shift / sqrt(2)).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from downstream.evaluation.audit.study import Study
from downstream.evaluation.intervals import Resampling

PEOPLE = 800
Rng = np.random.Generator


@dataclass(frozen=True)
class World:
    """For each person: the recorded columns, the chance of a positive label, and what the circumstances add.

    The signal is there only where it `works`. `rows` is how many recordings each person has. With `subjects`,
    each entry is one case of such a person, and has its own label.
    """

    columns: dict[str, np.ndarray]
    risk: np.ndarray
    heard: np.ndarray
    works: np.ndarray | float = 1.0
    rows: np.ndarray | int = 1
    folds: np.ndarray | None = None
    subjects: np.ndarray | None = None


@dataclass(frozen=True)
class Simulated:
    scores: np.ndarray
    study: Study
    truth: float


def named(prefix: str, codes: np.ndarray) -> np.ndarray:
    return np.char.add(prefix, codes.astype(str))


def site(rng: Rng) -> World:
    sites = rng.integers(5, size=PEOPLE)
    return World({"site": named("s", sites)}, 0.1 + 0.18 * sites, 0.8 * sites)


def blank_ages(rng: Rng) -> World:
    ages = rng.integers(18, 90, PEOPLE)
    cells = np.where(rng.random(PEOPLE) < 0.3, "", ages.astype(str))
    return World({"age": cells}, expit((ages - 55) / 12), ages / 12)


def one_large_site(rng: Rng) -> World:
    sites = np.where(rng.random(PEOPLE) < 0.4, 0, rng.integers(1, 21, PEOPLE))
    level = np.r_[0, rng.normal(size=20)][sites]
    return World({"site": named("s", sites)}, expit(level - 0.4), 1.5 * level, works=2.0 * (sites == 0))


def rare_disease(rng: Rng) -> World:
    clinics = rng.integers(30, size=2000)
    return World({"clinic": named("c", clinics)}, np.where(clinics < 2, 0.3, 0.01), 3.0 * (clinics < 2))


def yes_no(rng: Rng) -> World:
    inpatient = rng.random(PEOPLE) < 0.5
    return World({"inpatient": np.where(inpatient, "yes", "no")}, np.where(inpatient, 0.9, 0.1), 3.0 * inpatient)


def outranked_phone(rng: Rng) -> World:
    others, phone = rng.integers(2, size=(4, PEOPLE)), rng.integers(2, size=PEOPLE)
    columns = {f"other{i}": named("v", codes) for i, codes in enumerate(others)} | {"phone": named("p", phone)}
    return World(columns, expit(1.6 * (others.sum(axis=0) - 2) + 1.3 * phone - 0.6), 3.0 * phone)


def three_together(rng: Rng) -> World:
    codes = rng.integers(3, size=(3, PEOPLE))
    columns = {name: named(name[0], own) for name, own in zip(("site", "phone", "language"), codes, strict=True)}
    return World(columns, expit(0.9 * (codes.sum(axis=0) - 3)), 1.2 * codes.sum(axis=0))


def site_by_wave(rng: Rng) -> World:
    sites, waves = rng.integers(2, size=(2, PEOPLE))
    outbreak = sites == waves
    return World({"site": named("s", sites), "wave": named("w", waves)}, 0.2 + 0.6 * outbreak, 2.5 * outbreak)


def waves_in_time(rng: Rng) -> World:
    days = rng.uniform(0, 600, PEOPLE)
    wave = np.sin(days / 45)
    return World({"time": (1.59e9 + 86400 * days).astype(int).astype(str)}, expit(2 * wave - 0.5), 2 * wave)


def folds_are_sites(rng: Rng) -> World:
    world = site(rng)
    return World(world.columns, world.risk, world.heard, folds=world.columns["site"])


def many_recordings(rng: Rng) -> World:
    sites = rng.integers(3, size=250)
    rows = np.where(rng.random(250) < 0.08, 30, 1)
    return World({"site": named("s", sites)}, 0.2 + 0.3 * sites, 1.5 * sites, rows=rows)


def irrelevant_columns(rng: Rng) -> World:
    columns = {f"category{i}": named("v", rng.integers(2 + i, size=PEOPLE)) for i in range(10)}
    columns |= {f"number{i}": rng.normal(size=PEOPLE).round(2).astype(str) for i in range(10)}
    return World(columns, np.full(PEOPLE, 0.4), np.zeros(PEOPLE))


def recorded_with_error(rng: Rng) -> World:
    """No adjustment can mend this one: a fifth of the wards are written down wrong."""
    world = yes_no(rng)
    is_inpatient = (world.columns["inpatient"] == "yes") ^ (rng.random(PEOPLE) < 0.2)
    return World({"inpatient": np.where(is_inpatient, "yes", "no")}, world.risk, world.heard)


Kind = Callable[[Rng], World]
KINDS: tuple[Kind, ...] = (
    site,
    blank_ages,
    one_large_site,
    rare_disease,
    yes_no,
    outranked_phone,
    three_together,
    site_by_wave,
    waves_in_time,
    folds_are_sites,
    many_recordings,
    irrelevant_columns,
)


def simulate(kind: Kind, seed: int, shift: float) -> Simulated:
    rng = np.random.default_rng(seed)
    world = kind(rng)
    labels = (rng.random(len(world.risk)) < world.risk).astype(int)
    person = np.repeat(np.arange(len(labels)), world.rows)
    # Most of the noise is the person's own, and so the same in all their recordings.
    noise = 0.9 * rng.normal(size=len(labels))[person] + 0.19**0.5 * rng.normal(size=len(person))
    scores = expit(((world.heard - world.heard.mean() + shift * world.works * labels)[person] + noise) / 2)

    each = ndtr(shift * world.works * np.ones(len(labels)) / 2**0.5)
    truth = float(np.average(each, weights=world.risk * (1 - world.risk) + 1e-9))
    subjects = person if world.subjects is None else world.subjects
    cases = Resampling.of(labels[person], subjects, None if world.folds is None else world.folds[person])
    columns = {name: cells[person].tolist() for name, cells in world.columns.items()}
    return Simulated(scores, Study(cases, columns, has_given_folds=world.folds is not None), truth)
