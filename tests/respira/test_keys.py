"""Finished work stays finished through an upgrade, unless its settings change or its result was wrong."""

import json
import logging
from dataclasses import field, fields, make_dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from manifests.recording import Recording
from manifests.screening import Shard
from respira.engine import keys
from respira.engine.keys import FIRST_FIELDS, digest, tag_of
from respira.engine.units import Correction, Round, Unit
from respira.experiment.folder import Folder
from respira.experiment.marker import read_marker
from respira.experiment.request import resolve
from respira.recipe.settings import read_recipe
from respira.stages.runner.scheduler import Scheduler
from tests.making import corpus, write
from tests.respira.releases import built, each_release
from tests.respira.surface import default_keys, recipe_keys, settings_classes


def settings(name, *bases, **defaults):
    members = [(key, object, field(default_factory=lambda value=value: value)) for key, value in defaults.items()]
    return make_dataclass(name, members, bases=bases, frozen=True, kw_only=True)


@pytest.fixture
def released(monkeypatch):
    """Say which fields made-up classes had at their release."""
    return lambda **entries: monkeypatch.setattr(keys, "FIRST_FIELDS", FIRST_FIELDS | entries)


@pytest.mark.parametrize("place", [lambda x: x, lambda x: [x], lambda x: (x,), lambda x: {"a": (1, [x])}])
def test_a_new_field_at_its_default_keeps_the_key_and_another_value_changes_it(released, place):
    released(Filter="order")
    before, after = settings("Filter", order=2), settings("Filter", taps=(), order=2)
    assert digest(place(after())) == digest(place(before()))
    assert digest(place(after(order=3))) == digest(place(before(order=3))) != digest(place(before()))
    assert len({digest(place(after(taps=taps))) for taps in [(), (1,), (2,)]}) == 3


def test_a_new_default_for_a_released_field_changes_the_key(released):
    released(Filter="order")
    assert digest(settings("Filter", order=2)()) != digest(settings("Filter", order=3)())


def test_a_users_subclass_keeps_its_key_when_its_base_gains_a_field(released):
    released(Base="kind")
    before = settings("Mine", settings("Base", kind="a"), hop=160)
    after = settings("Mine", settings("Base", kind="a", gain=1), hop=160)
    assert digest(after()) == digest(before())
    assert digest(before()) not in (digest(after(gain=2)), digest(after(hop=80)))


def test_a_field_that_moves_up_to_a_base_stays_in_the_keys_of_those_who_had_it(released):
    released(Base="kind", Encoder="kind layers")
    before = settings("Encoder", settings("Base", kind="a"), layers=2)
    after = settings("Encoder", settings("Base", kind="a", layers=2))
    assert digest(after()) == digest(before())
    assert digest(settings("Mine", after)()) == digest(settings("Mine", before)())


plain = st.recursive(
    st.none() | st.integers() | st.floats() | st.text("a=,('\""),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.text("a="), inner),
    max_leaves=8,
)


@given(plain)
def test_plain_values_are_spelt_as_the_first_release_spelt_them(value):
    assert keys._spell(value) == repr(value)


def test_a_renamed_class_keeps_its_key_and_so_does_a_users_subclass_of_it(released, monkeypatch):
    released(Filter="order")
    before, after = settings("Filter", order=2), settings("LowPass", order=2, taps=())
    monkeypatch.setitem(keys.TAGS, f"{after.__module__}.LowPass", "Filter")
    assert digest(after(order=3)) == digest(before(order=3))
    assert digest(settings("Mine", after)()) == digest(settings("Mine", before)()) != digest(before())


def test_a_users_class_does_not_take_the_tag_of_a_renamed_one_with_its_name(monkeypatch):
    mine = settings("LowPass", order=2)
    before = digest(mine())
    monkeypatch.setitem(keys.TAGS, "audio_frontend.filters.LowPass", "Filter")
    assert digest(mine()) == before


def test_every_settings_class_has_its_entry_and_every_entry_its_class():
    every_class = {*settings_classes(), Recording, Shard}
    classes = {tag_of(cls): {field.name for field in fields(cls)} for cls in every_class}
    assert len(classes) == len(every_class), "no two classes may share a tag"
    assert sorted(FIRST_FIELDS.keys() - classes.keys()) == [], "a renamed class needs its entry in TAGS"
    assert sorted(classes.keys() - FIRST_FIELDS.keys()) == [], "a new class needs its entry in FIRST_FIELDS"
    assert [tag for tag in map(tag_of, settings_classes()) if not classes[tag] >= set(FIRST_FIELDS[tag].split())] == []


@pytest.mark.slow
@each_release
def test_the_defaults_and_the_recipes_of_a_release_keep_their_keys(commit, once):
    release = built(commit, once)
    version = read_marker(release.folder / "tiny").recipe_version
    facts, defaults, recipes = release.facts, default_keys(), recipe_keys(version=version)
    assert [name for name, key in facts["default_keys"].items() if defaults.get(name) != key] == []
    assert [part for part, key in facts["recipe_keys"].items() if recipes.get(part) != key] == []


def test_a_folder_keeps_the_version_of_the_recipe_that_it_began_with(tmp_path, caplog):
    data = [corpus(tmp_path / "corpus")]
    today = resolve("chen2022", data, tmp_path / "exp", [])
    released = {"config": "chen2022", "data": [str(data[0])], "overrides": []}
    write(tmp_path / "exp/run.json", json.dumps({"format_version": 1, **released}))
    resumed = resolve("chen2022", data, tmp_path / "exp", [])
    assert [call.recipe.systems["baseline"].train.epochs for call in (today, resumed)] == [25, 50]
    assert "max_epochs" in caplog.text


def test_wrong_work_is_redone_only_when_its_own_stage_runs_and_the_log_says_why(tmp_path, caplog):
    caplog.set_level(logging.INFO, "respira")
    mend = Correction("gain", "the gain was applied twice")
    done = []

    def ensure(*corrections, checking=None):
        def unit(name, corrections):
            return Unit(name, "key", lambda: done.append(name) or [write(tmp_path / name, "x")], corrections)

        done.clear()
        caplog.clear()
        scheduler = Scheduler(tmp_path, read_recipe("tiny"))
        rounds = [Round([unit("wrong", corrections), unit("also-wrong", corrections), unit("right", ())])]
        if checking is None:
            scheduler.run(rounds)
        else:
            scheduler.check(rounds, checking)
        return Folder(tmp_path).stamp("wrong"), Folder(tmp_path).stamp("right")

    first = ensure()
    assert ensure(mend, checking=2) == first
    assert done == []
    assert [(mend.reason in line, "--stage 2" in line) for line in caplog.messages] == [(True, True)]

    wrong, right = ensure(mend)
    assert done == ["wrong", "also-wrong"]
    assert [mend.reason in line for line in caplog.messages] == [True]
    assert (wrong != first[0], right == first[1]) == (True, True)  # so only what read the wrong work is redone

    ensure(mend)
    assert (done, caplog.messages) == ([], [])
