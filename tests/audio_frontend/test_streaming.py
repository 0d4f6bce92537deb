import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from audio_frontend.decoding import headers
from audio_frontend.decoding.headers import stated_length
from audio_frontend.decoding.reader import read_audio
from audio_frontend.decoding.streaming import AudioStream, frame_outputs
from audio_frontend.errors import Rejected
from audio_frontend.settings import Limits


def noise(seconds, rate, channels=1):
    return np.random.default_rng(0).uniform(-0.3, 0.4, (int(seconds * rate), channels))


@pytest.mark.parametrize(
    ("name", "rate", "channels"), [("a.wav", 44100, 2), ("a.flac", 16000, 1), ("a.mp3", 8000, 1), ("a.caf", 48000, 1)]
)
def test_a_stream_has_the_samples_of_the_whole_file(tmp_path, name, rate, channels):
    soundfile.write(tmp_path / name, noise(13 if channels == 2 else 3, rate, channels), rate)
    stream, whole = AudioStream(tmp_path / name), read_audio(tmp_path / name)
    assert np.array_equal(np.concatenate(list(stream)), whole.samples)
    assert stream.seconds == whole.seconds


def test_a_stream_has_its_own_limit_and_the_readers_refusals(tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(2, 16000), 16000)
    soundfile.write(tmp_path / "silent.wav", np.zeros(16000), 16000)
    assert list(AudioStream(tmp_path / "a.wav", limits=Limits(audio_seconds=1)))
    with pytest.raises(Rejected, match=r"limits\.stream_seconds"):
        list(AudioStream(tmp_path / "a.wav", limits=Limits(stream_seconds=1)))
    for name in ("silent", "missing"):
        with pytest.raises(Rejected, match=name):
            list(AudioStream(tmp_path / f"{name}.wav"))


@pytest.mark.parametrize("search_bytes", [1000, 3243, 3244, 3245, 3250])
def test_a_header_is_found_once_wherever_the_search_is_cut(tmp_path, monkeypatch, search_bytes):
    soundfile.write(tmp_path / "a.wav", noise(0.1, 16000), 16000)
    monkeypatch.setattr(headers, "SEARCH_BYTES", search_bytes)
    assert headers.find_parts((tmp_path / "a.wav").read_bytes() * 2) == [(0, 3244), (3244, 6488)]


def sparse_wav(file, stated_bytes, real_bytes):
    file.write(b"RIFF" + struct.pack("<I", stated_bytes + 36) + b"WAVEfmt ")
    file.write(struct.pack("<IHHIIHH4sI", 16, 1, 1, 16000, 32000, 2, 16, b"data", stated_bytes))
    file.seek(real_bytes - 4000, 1)
    file.write(np.arange(2000, dtype="<i2").tobytes())


def test_a_wav_that_outgrew_its_placeholder_is_read_to_the_end(tmp_path):
    with (tmp_path / "a.wav").open("w+b") as file:
        sparse_wav(file, 0x7FFFF000, 0x7FFFF000 + 4000)
        assert stated_length(file, file.tell()) == "short"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_follow_the_size_of_a_file_or_of_its_parts(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        sparse_wav(file, 200_000_000, 200_000_000)
        sparse_wav(file, 4000, 4000)
    code = (
        "import sys, pathlib; from audio_frontend.decoding.streaming import AudioStream;"
        "next(iter(AudioStream(pathlib.Path(sys.argv[1]))));"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.wav"])) < 150_000


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.lists(st.integers(0, 300), max_size=6), st.integers(1, 9), st.integers(2, 12))
def test_windows_give_every_frame_once_with_its_context(length, cuts, step, context):
    def model(samples):
        frames = np.add.reduceat(samples, np.arange(0, len(samples), 4))
        return np.convolve(np.pad(frames, 2), np.arange(1, 6), "valid")

    samples = np.random.default_rng(length).integers(1, 99, length)
    found = frame_outputs(np.split(samples, sorted(cuts)), model, hop=4, step_frames=step, context_frames=context)
    assert np.array_equal(np.concatenate(list(found)), model(samples))


def test_an_audiomoth_file_without_its_pauses_must_be_expanded(tmp_path):
    for name in ("20250301_010000T.WAV", "20250301_010000.WAV"):
        with soundfile.SoundFile(tmp_path / name, "w", 16000, 1) as file:
            file.comment = "Recorded at 01:00:00 by AudioMoth 24E1. Frequency trigger (2kHz) threshold was 10%."
            file.write(noise(1, 16000))
    soundfile.write(tmp_path / "NIGHT.WAV", noise(1, 16000), 16000)
    with pytest.raises(Rejected, match="expand"):
        list(AudioStream(tmp_path / "20250301_010000T.WAV"))
    assert list(AudioStream(tmp_path / "20250301_010000.WAV")) and list(AudioStream(tmp_path / "NIGHT.WAV"))
