"""Simulated studies of 60 to 300 people. Each also records age and sex, which do nothing unless its kind says so."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from benchmarks.studies import Kind, Rng, Simulated, World, named
from downstream.evaluation.audit.outcomes import CONTINUOUS
from downstream.evaluation.audit.study import Study
from downstream.evaluation.intervals import Resampling

SIZES = (60, 100, 150, 200, 300)
SPELLINGS = (
    ("st marys", "SMH", "St Mary Hospital", "Saint Mary", "St. Mary's", "St Mary"),
    ("City Clinic", "City clinic OPD", "City", "Cityclinic", "city cl.", "CC"),
)
SmallKind = Callable[[Rng, int], World]


def _dates(days: np.ndarray) -> np.ndarray:
    return (np.datetime64("2020-04-13") + days.astype(int)).astype(str)


def _groups(name: str, codes: np.ndarray, rng: Rng, prefix: str = "g") -> World:
    """Each group has a level of its own, which both the risk and the scores follow."""
    level = rng.normal(size=codes.max() + 1)[codes]
    return World({name: named(prefix, codes)}, expit(1.5 * level - 0.4), 1.2 * level)


def phone_models(rng: Rng, people: int) -> World:
    at_clinic = rng.random(people) < 0.28
    phones = np.where(at_clinic, "Clinic Nokia", named("SM-A", rng.integers(400, size=people)))
    return World({"phone": phones}, np.where(at_clinic, 0.92, 0.33), 3.0 * at_clinic)


def households(rng: Rng, people: int) -> World:
    return _groups("household", rng.integers(people // 2, size=people), rng)


def recording_order(rng: Rng, people: int) -> World:
    place = np.linspace(0, 1, people)
    return World({"enrolment": np.arange(1, people + 1).astype(str)}, expit(7 * (place - 0.5)), 5 * place)


def time_of_day(rng: Rng, people: int) -> World:
    minutes = rng.integers(8 * 60, 18 * 60, people)
    cells = np.array([f"{minute // 60:02}:{minute % 60:02}" for minute in minutes])
    return World({"time": cells}, expit((750 - minutes) / 100), -minutes / 100)


def twenty_clinics(rng: Rng, people: int) -> World:
    return _groups("clinic", rng.integers(20, size=people), rng)


def spelling_variants(rng: Rng, people: int) -> World:
    hospitals = rng.integers(2, size=people)
    cells = [SPELLINGS[hospital][rng.integers(6)] for hospital in hospitals]
    for row in np.flatnonzero(rng.random(people) < 0.25):
        place = rng.integers(len(cells[row]))
        cells[row] = cells[row][:place] + rng.choice(list("aeiost")) + cells[row][place + 1 :]
    return World({"hospital": np.array(cells)}, 0.22 + 0.58 * hospitals, 3.0 * hospitals)


def uneven_dates(rng: Rng, people: int) -> World:
    """Recruitment comes in ten bursts over two years, as in Coswara, each with its own share of patients."""
    bursts = rng.choice(10, people, p=rng.dirichlet(np.full(10, 2.0)))
    starts = np.sort(rng.integers(680, size=10))
    days = starts[bursts] + rng.exponential(6, people).astype(int)
    return replace(_groups("date", np.searchsorted(starts, days, "right"), rng), columns={"date": _dates(days)})


def events_in_people(rng: Rng, people: int) -> World:
    children = np.repeat(np.arange(people), 12)
    level = rng.normal(size=people)[children]
    return World({}, expit(1.5 * level - 0.8), 1.7 * level, subjects=children)


def idle_columns(rng: Rng, people: int) -> World:
    sizes = {"smoker": 2, "nurse": 4, "room": 3, "language": 3}
    columns = {name: named("v", rng.integers(size, size=people)) for name, size in sizes.items()}
    columns["bmi"] = rng.normal(25, 4, people).round(1).astype(str)
    columns["height"] = rng.normal(170, 9, people).astype(int).astype(str)
    return World(columns, np.full(people, 0.4), np.zeros(people))


def matched_pairs(rng: Rng, people: int) -> World:
    pairs = np.arange(people) // 2
    ages, sexes = rng.integers(18, 85, people)[pairs], rng.choice(["f", "m"], people)[pairs]
    columns = {"pair": named("m", pairs), "age": ages.astype(str), "sex": sexes}
    return World(columns, np.arange(people) % 2, ages / 14)


def _narrow(rng: Rng, people: int, patients_inside: float, controls_outside: float) -> World:
    """A fifth to a half are controls, from a group that one to four columns define. The scores hear only the group."""
    count, youngest = 400 * people, rng.integers(18, 40)
    ages, smokes, sex = rng.integers(16, 70, count), rng.random(count) < 0.35, rng.choice(["f", "m"], count)
    homes = rng.choice(["town", "village", "suburb", "farm"][: rng.integers(2, 5)], count)
    conditions = [(ages >= youngest) & (ages < youngest + rng.integers(4, 12)), ~smokes, homes == "town", sex == "m"]
    in_group = np.all([conditions[i] for i in rng.permutation(4)[: rng.integers(1, 5)]], axis=0)
    is_patient = np.arange(people) >= people * rng.uniform(0.2, 0.5)
    is_inside = rng.random(people) < np.where(is_patient, patients_inside, 1 - controls_outside)
    chosen = np.where(is_inside, *(rng.choice(np.flatnonzero(rows), people) for rows in (in_group, ~in_group)))
    columns = {"age": ages, "sex": sex, "smoker": smokes, "home": homes, "height": rng.integers(150, 195, count)}
    return World({name: x[chosen].astype(str) for name, x in columns.items()}, 1.0 * is_patient, -4.0 * is_inside)


def narrow_controls(rng: Rng, people: int) -> World:
    """No patient is like a control, so nothing may be cleared, with signal or without."""
    return _narrow(rng, people, 0, 0)


def narrow_controls_with_strays(rng: Rng, people: int) -> World:
    return _narrow(rng, people, 0.03, 0.05)


def narrow_controls_with_counterparts(rng: Rng, people: int) -> World:
    return _narrow(rng, people, 0.25, 0)


NARROW_KINDS: tuple[SmallKind, ...] = (narrow_controls, narrow_controls_with_strays, narrow_controls_with_counterparts)
SMALL_KINDS: tuple[SmallKind, ...] = (
    phone_models,
    households,
    recording_order,
    time_of_day,
    twenty_clinics,
    spelling_variants,
    uneven_dates,
    events_in_people,
    idle_columns,
    matched_pairs,
)


def of_size(kind: SmallKind, people: int) -> Kind:
    def world(rng: Rng) -> World:
        made = kind(rng, people)
        person = np.arange(people) if made.subjects is None else made.subjects
        usual = {"age": rng.integers(18, 85, people).astype(str), "sex": rng.choice(["f", "m"], people)}
        return replace(made, columns={name: cells[person] for name, cells in usual.items()} | made.columns)

    return world


def simulate_number(kind: Kind, seed: int, correlation: float) -> Simulated:
    """The truth and its estimate both follow the circumstances. Among people who are alike they have `correlation`."""
    rng = np.random.default_rng(seed)
    world = kind(rng)
    own, noise = rng.normal(size=(2, len(world.heard)))
    estimates = world.heard + correlation * own + np.sqrt(1 - correlation**2) * noise
    columns = {name: cells.tolist() for name, cells in world.columns.items()}
    study = Study(Resampling.of(world.heard + own), columns, outcome=CONTINUOUS)
    return Simulated(estimates, study, 0.5 + np.arcsin(correlation) / np.pi)
