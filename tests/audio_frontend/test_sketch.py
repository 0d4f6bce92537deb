import numpy as np
import pytest
import soxr

from audio_frontend.channel import describe_channel
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.fingerprint import fingerprint
from audio_frontend.profile import AudioProfile
from audio_frontend.sketch import Sketches
from benchmarks.copies import FORMS, made_up
from benchmarks.seen import trial
from tests.making import burst


def test_real_coughs_are_recognised_in_any_form_and_other_peoples_are_not(cough_files):
    largest = sorted(cough_files, key=lambda path: path.stat().st_size)[-14:]
    recordings = [read_audio(path).samples for path in largest]
    found = trial(recordings, copies=len(FORMS))
    assert (found["re-saved"], found["missed"], found["new ones taken for seen"]) == (len(FORMS), {}, 0)


@pytest.mark.parametrize("kind", ["buzz", "beeps", "heartbeat"])
def test_a_disturbance_that_recordings_share_does_not_make_them_one(kind):
    prints = [fingerprint(made_up(kind, seed)) for seed in range(6)]
    sketches = Sketches.of([(str(number), each) for number, each in enumerate(prints[:3])])
    assert not any(map(sketches.has_copy, prints[3:]))


def test_a_copy_with_silence_before_it_is_recognised():
    samples = burst(0, 1.5)
    sketches = Sketches.of([("digest", fingerprint(samples))])
    assert sketches.has_copy(fingerprint(np.pad(-samples, (9001, 4000))))
    assert not sketches.has_copy(fingerprint(burst(1, 1.5, colour=0)))


@pytest.mark.parametrize(
    ("rate", "gain", "told"),
    [
        (16000, 1, []),
        (16000, 0.05, ["lower level"]),
        (44100, 1, ["another sample rate (44.1 kHz, against 16 kHz)"]),
        (8000, 1, ["another sample rate", "narrower bandwidth"]),
    ],
)
def test_a_profile_tells_each_way_in_which_new_audio_differs(rate, gain, told):
    def channels(seeds, rate=16000, gain=1):
        heard = (soxr.resample(burst(seed), 16000, rate) for seed in seeds)
        return [describe_channel(from_array(0.04 * gain * samples / samples.std(), rate)) for samples in heard]

    differences = list(AudioProfile.of(channels(range(12))).differences(channels(range(12, 20), rate, gain)))
    assert len(differences) == len(told)
    assert all(words in difference for words, difference in zip(told, differences, strict=True))
