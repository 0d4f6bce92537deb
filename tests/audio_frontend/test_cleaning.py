import numpy as np
import pytest

from audio_frontend.cleaning import Cleaning, clean
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected
from audio_frontend.front_ends.augment import Augment, add_noise, augment
from tests.making import burst, wav


def seconds(audio, sound="cough", **settings):
    return [len(clip[16000]) / 16000 for clip in clean(audio, sound, Cleaning(**settings))]


def test_silence_goes_and_a_margin_stays():
    tone = 0.01 * np.sign(np.sin(np.arange(8000)) + 1e-3)
    audio = from_array(np.r_[np.zeros(16000), tone, np.zeros(16000), tone, np.zeros(16000)], 16000)
    assert seconds(audio) == [pytest.approx(1.2, abs=0.001)]
    assert seconds(audio, activity="none") == [4]
    assert abs(clean(audio, "cough", Cleaning())[0][16000]).max() == 1


def test_webrtc_keeps_speech_and_can_be_set_for_one_sound(cough_files):
    speech = read_audio(cough_files[2].with_name("counting-normal.flac")).samples
    audio, settings = from_array(np.r_[speech, np.zeros(80000)], 16000), {"activity_by_sound": {"speech": "webrtc"}}
    assert 0.4 * len(speech) / 16000 < sum(seconds(audio, "speech", activity="none", **settings)) < audio.seconds - 4
    assert sum(seconds(audio, "cough", activity="none", **settings)) == pytest.approx(audio.seconds)


def test_a_long_recording_is_cut_evenly_and_nothing_is_lost():
    assert seconds(from_array(burst(0, 75), 16000), activity="none") == [25, 25, 25]


@pytest.mark.parametrize("activity", ["amplitude", "none"])
def test_a_click_is_too_little_sound(activity):
    with pytest.raises(Rejected, match="too little sound"):
        seconds(
            from_array(np.r_[np.zeros(16000), 1, -1, np.zeros(16000)], 16000), activity=activity, min_sound_seconds=0.15
        )


def test_noise_is_added_at_the_ratio_asked_for(tmp_path):
    samples = burst(0)
    noise = add_noise(samples, burst(1, 0.3), 10, np.random.default_rng(0)) - samples
    assert 10 * np.log10(np.mean(samples**2) / np.mean(noise**2)) == pytest.approx(10, abs=0.01)
    wav(tmp_path / "hum.wav", 0.5 * np.sin(2 * np.pi * 1000 * np.arange(16000) / 16000))
    heard = augment(samples, 16000, Augment(noise=str(tmp_path)), np.random.default_rng(0))
    assert abs(np.fft.rfft(heard)).argmax() == 1000


@pytest.mark.parametrize("activity", ["amplitude", "webrtc", "none"])
def test_a_kept_level_reaches_the_clips_and_does_not_move_what_is_silence(cough, activity):
    samples, kept = np.r_[cough, np.zeros(16000)], Cleaning(activity=activity, keep_level=True)
    (scaled,) = clean(from_array(samples, 16000), "cough", Cleaning(activity=activity))
    for gain in (1, 0.01):
        (clip,) = clean(from_array(gain * samples, 16000), "cough", kept)
        np.testing.assert_allclose(clip[16000] / (0.5 * gain), scaled[16000], atol=2e-3)
