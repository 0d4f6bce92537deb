from itertools import islice

import pytest
import soxr

from audio_frontend.decoding.reader import from_array
from audio_frontend.errors import UserError
from benchmarks.copies import KINDS, lung_events, lung_records, made_up, trial
from manifests.recording import Recording
from tests.making import burst, wav
from tests.manifests.test_spans import screened, span


@pytest.mark.parametrize("kind", KINDS)
def test_recordings_that_share_a_hum_or_a_beat_are_no_copies_and_their_copies_are(kind):
    found = trial((made_up(kind, seed) for seed in range(100, 108)), 4, ["20 dB quieter", "44.1 kHz"])
    assert (found["planted"], found["missed"], found["other pairs"]) == (2, {}, [])


def test_real_lung_sounds_are_no_copies_and_each_form_of_a_copy_is_found():
    try:
        at_4_khz = [from_array(soxr.resample(x, 16000, 4000), 4000).samples for _, x in lung_records(30)]
    except UserError as error:
        pytest.skip(str(error))
    for found in (trial(at_4_khz, 5), trial(islice(lung_events(), 60), 10)):
        assert (found["planted"], found["missed"], found["other pairs"]) == (6, {}, [])


def people(folder, sounds):
    return [Recording(f"s{i}", "cough", str(wav(folder / f"{i}.wav", x)), i % 2) for i, x in enumerate(sounds)]


@pytest.mark.parametrize(("others", "groups"), [(0, 12), (110, 111)])
def test_a_set_that_joins_many_people_loses_no_data_and_is_said(others, groups, tmp_path):
    sounds = [burst(0) * (1 - i / 20) for i in range(12)] + [burst(1 + i, 0.5) for i in range(others)]
    found = screened(tmp_path, people(tmp_path, sounds))
    assert (found.rejects, len(found.copies[0])) == ([], 12)
    assert len({clip.case.group for clip in found.clips}) == groups
    (warning,) = found.warnings
    assert "12 different subjects" in warning
    assert "false alarm" in warning


def test_identical_files_of_many_people_are_set_aside_with_a_warning(tmp_path):
    found = screened(tmp_path, people(tmp_path, [burst(0)] * 12))
    assert found.usable == 0
    assert "very same samples" in found.warnings[0]


def test_two_microphones_on_one_chest_may_have_different_labels(tmp_path):
    left, right = wav(tmp_path / "left.wav", burst(0, 3)), wav(tmp_path / "right.wav", burst(0, 3) / 2)
    found = screened(tmp_path, [span(left, 0, 1, 0, "child"), span(right, 0, 1, 1, "child")])
    assert (found.usable, len(found.copies)) == (2, 1)
