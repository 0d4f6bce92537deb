"""A threshold or an interval holds for the unit that it is used on. The scores are simulated."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from audio_frontend.cleaning import Cleaning
from downstream.cases import CaseTable
from downstream.clinical import Clinical
from downstream.decision import Decision
from downstream.targets import Classes
from manifests.clip import Case, Clip, Origin
from respira.bundle.format import Bundle, TrainingSet
from respira.recipe.settings import Ensemble, Fusion
from respira.tasks.classes.fusion import fit_head, fuse_classes
from respira.tasks.fusion import HeldOut, MemberScores, cut_into_units
from respira.tasks.number.fusion import bounds_of

SOUNDS, PEOPLE = ("breathing", "cough", "speech"), 400


def recordings(rng, labels, sounds, count):
    """Each sound's (people, recordings) probabilities. The sounds differ in scale, and a person's recordings vary."""
    scores = {}
    for sound in sounds:
        strength = (0.3, 2.5, 1.2)[SOUNDS.index(sound)]
        person = 2 * labels[:, None] - 1 + rng.normal(0, 0.4, (len(labels), 1))
        scores[sound] = expit(strength * (person + rng.normal(0, 1.5, (len(labels), count))))
    return scores


def trained(sounds, count, decision):
    labels = np.arange(PEOPLE) % 2
    scores = recordings(np.random.default_rng(0), labels, sounds, count)
    cases = CaseTable.from_arrays(labels, folds=np.arange(PEOPLE) // 2 % 2)
    valid = MemberScores({sound: {"a": x.mean(axis=1, keepdims=True)} for sound, x in scores.items()}, cases)
    clips = [
        Clip(str(number), sound, Case(name, name), origin=Origin(str(number)))
        for name in cases.names
        for sound in sounds
        for number in range(count)
    ]
    units = cut_into_units(clips, valid, lambda _, clip: scores[clip.sound][int(clip.case.id), [int(clip.id)]])
    mixing = {"ensemble": Ensemble(), "fusion": Fusion(calibrate=True)}
    recipe = SimpleNamespace(systems=["a"], members=["a"], decision=decision, clinical=Clinical(), **mixing)
    held_out = HeldOut(valid, MemberScores({}, CaseTable.from_arrays([])), "", calibrates_folds=True)
    bundle = Bundle(4, "classes", Cleaning(), {sound: {} for sound in sounds}, tuple(units), {}, TrainingSet(), {})
    return bundle, fit_head(fuse_classes(held_out, recipe, Classes()), decision, units)


@settings(max_examples=20)
@given(st.data(), st.integers(1, 3), st.sampled_from([1, 3, 8]), st.sampled_from(["sensitivity", "specificity"]))
def test_every_decision_keeps_the_rate_that_was_asked_for(data, kinds, usual, rate):
    bundle, head = trained(SOUNDS[:kinds], usual, Decision(**{rate: 0.9}))
    some = data.draw(st.lists(st.sampled_from(bundle.sounds), min_size=1, unique=True))
    count = data.draw(st.integers(1, usual))
    is_case = len(some) * count > 1 or data.draw(st.booleans())
    label = int(rate == "sensitivity")
    new = recordings(np.random.default_rng(1), np.full(2000, label), some, count)
    means = {sound: torch.from_numpy(x.mean(axis=1)[:, None, None]) for sound, x in new.items()}
    unit = bundle.unit_of(some * count, is_case=is_case)
    scores = head.combine(means, fused=bundle.fuses(is_case=is_case)).tolist()
    reached = np.mean([head.answer(each, unit)["decision"] == ("negative", "positive")[label] for each in scores])
    assert reached > 0.84
    assert reached < 0.95 or count not in (1, usual)


def test_audio_that_is_no_unit_gets_no_decision_unless_the_threshold_was_given():
    assert "decision" not in trained(SOUNDS[:1], 1, Decision(sensitivity=0.9))[1].answer([0.99], "")
    assert trained(SOUNDS[:1], 1, Decision(threshold=0.3))[1].answer([0.4], "")["decision"] == "positive"


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        ([0.2, 3.5, 16.2], {"min": 0, "max": 100}),
        ([1800, 4200], {"min": 0}),
        ([0.45, 0.8], {"min": 0, "max": 1}),
        ([1, 2, 2, 3, 4, 5], {"min": 1, "max": 5}),
        ([-2.1, 0.4], {}),
    ],
)
def test_a_numbers_bounds_are_those_of_its_scale(labels, bounds):
    assert bounds_of(np.array(labels, float)) == bounds
