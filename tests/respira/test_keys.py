"""A key follows the values of settings, and nothing of the code that holds them."""

import json
import os
from dataclasses import asdict, field, make_dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.front_ends import FRONT_ENDS
from downstream.classifiers import CLASSIFIERS
from respira.engine.keys import digest, key_with_inputs
from respira.engine.units import Record, write_record
from respira.recipe.reader import difference, merge
from respira.recipe.resources import recipe_names
from respira.recipe.settings import build_recipe, read_recipe
from tests.making import write


def settings(name, **defaults):
    members = [(key, object, field(default_factory=lambda value=value: value)) for key, value in defaults.items()]
    return make_dataclass(name, members, frozen=True, kw_only=True)


@pytest.mark.parametrize("place", [lambda x: x, lambda x: [x], lambda x: {"a": (1, [x])}])
def test_a_key_outlives_a_new_name_a_new_order_and_a_new_field_at_its_default(place):
    before, after = settings("Filter", order=2, gain=1), settings("LowPass", taps=(), gain=1, order=2)
    assert digest(place(after())) == digest(place(before()))
    assert digest(place(after(order=3, gain=2))) == digest(place(before(order=3, gain=2))) != digest(place(before()))
    assert len({digest(place(after(taps=taps))) for taps in [(), (1,), (2,)]}) == 3


@pytest.mark.parametrize("kinds", [FRONT_ENDS, CLASSIFIERS])
def test_no_two_kinds_share_a_key(kinds):
    plain = [cls for kind, cls in kinds.items() if kind not in ("onnx", "transformers")]  # those need a source
    assert len({digest(cls()) for cls in plain}) == len(plain)


@pytest.mark.parametrize("name", recipe_names())
def test_a_stored_recipe_has_the_key_of_the_one_that_was_read(name):
    recipe = read_recipe(name)
    stored = build_recipe(json.loads(json.dumps(asdict(recipe))))
    assert (stored, digest(stored)) == (recipe, digest(recipe))


trees = st.recursive(
    st.dictionaries(st.sampled_from(["a", "b"]), st.integers(0, 2)),
    lambda inner: st.dictionaries(st.sampled_from(["a", "b", "c"]), inner | st.integers(0, 2)),
    max_leaves=6,
)


def without_nulls(tree):
    return {k: without_nulls(v) for k, v in tree.items() if v is not None} if isinstance(tree, dict) else tree


@given(trees, trees)
def test_the_difference_of_two_recipes_turns_one_into_the_other(tree, base):
    assert without_nulls(merge(base, difference(tree, base))) == tree
    assert (difference(tree, base) == {}) == (tree == base)


def test_work_follows_its_input_files_unless_they_are_out_of_reach(tmp_path):
    noise = write(tmp_path / "noise.wav", "a")
    first = key_with_inputs(tmp_path, "unit", "key", [noise])
    os.utime(noise, (0, 0))
    second = key_with_inputs(tmp_path, "unit", "key", [noise])
    write_record(tmp_path, "unit", Record(second))
    noise.unlink()
    assert first != second == key_with_inputs(tmp_path, "unit", "key", [noise])
    assert key_with_inputs(tmp_path, "unit", "other", [noise]) != second
