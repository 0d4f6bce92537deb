"""However a study is written, its reading equals the truth or is refused."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings

from audio_frontend.errors import UserError
from manifests import locating
from manifests.corpora.table import joining, spans
from manifests.values import parse_number
from tests.manifests.studies import forms, write_study
from tests.manifests.test_studies import read


def check(form):
    with tempfile.TemporaryDirectory() as folder:
        table, data, truth = write_study(Path(folder), form)
        try:
            recordings = read(table, **data)
        except UserError as error:
            # Refusing everything would pass too, so only these forms may be refused, and only with their setting.
            open_questions = {"data.join_on": form.join == "on two odd names"}
            open_questions["data.time_unit"] = form.times in ("ms unnamed", "samples")
            assert not form.is_set
            assert any(is_open and setting in str(error) for setting, is_open in open_questions.items()), error
            return
        found = [(r.subject, r.label, r.path if os.path.isfile(r.path) else None, r.span) for r in recordings]
        assert found == truth


@pytest.mark.slow
@settings(max_examples=120, phases=[Phase.generate])
@given(forms)
def test_each_reading_is_the_truth_or_a_refusal(form):
    check(form)


SILENT_FAULTS = {
    "a namesake stands in for a missing file": (locating, "_is_elsewhere", lambda *_: False),
    "any shared column is a key": (joining, "_find_key", lambda *_: {"age": "age"}),
    "every comma is a decimal mark": (spans, "parse_grouped", lambda text, _: parse_number(text.replace("\u202f", ""))),
}


@pytest.mark.parametrize("fault", SILENT_FAULTS)
def test_that_property_finds_each_silent_fault(fault, monkeypatch):
    monkeypatch.setattr(*SILENT_FAULTS[fault])

    @settings(max_examples=150, phases=[Phase.generate], report_multiple_bugs=False)
    @given(forms)
    def search(form):
        check(form)

    with pytest.raises(AssertionError, match=r"assert \[\("):
        search()
