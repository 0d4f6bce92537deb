"""Files that hold more than, or something else than, their first bytes suggest."""

import io

import av
import numpy as np
import pytest
import soundfile

from audio_frontend.channel import describe_channel
from audio_frontend.decoding.reader import from_array, read_audio
from audio_frontend.errors import Rejected
from tests.making import burst, write

SOUND = burst(0)
TAG = b"ID3\x03\0\0\0\0\0\x14" + bytes(20)


def encoded(form, samples=SOUND, rate=16000, **options):
    soundfile.write(file := io.BytesIO(), samples, rate, format=form, **options)
    return file.getvalue()


def muxed(form, codec, samples=SOUND, title="", **options):
    with av.open(file := io.BytesIO(), "w", format=form, options=options) as container:
        container.metadata.update({"title": title} if title else {})
        stream = container.add_stream(codec, rate=16000, layout="mono", bit_rate=32000)
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.sample_rate, frame.pts = 16000, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        encoded("WAV", endian="BIG"),
        encoded("W64"),
        encoded("NIST"),
        TAG + encoded("WAV"),
        TAG + encoded("FLAC"),
        encoded("WAV") + b"LIST" + (4000).to_bytes(4, "little") + b"x" * 4000,
        encoded("WAV") + bytes(5000),
        encoded("CAF", np.outer(SOUND, [0, 0, 0, 1, 0, 0])),
    ],
    ids=["big-endian", "w64", "sphere", "tagged wav", "tagged flac", "last chunk", "padding", "fourth of six"],
)
def test_another_form_gives_the_same_sound_without_a_warning(content, tmp_path):
    audio = read_audio(write(tmp_path / "sound.wav", content))
    assert np.corrcoef(audio.samples, SOUND)[0, 1] > 0.9999
    assert audio.warning is None


def test_a_tag_in_latin_1_does_not_matter():
    content = muxed("mp4", "aac", title="Jose")
    assert content.count(b"Jose") == 1
    tagged = read_audio(content.replace(b"Jose", "José".encode("latin-1")))
    assert np.array_equal(tagged.samples, read_audio(content).samples)


@pytest.mark.parametrize("form", ["WAV", "FLAC", "OGG", "MP3", "mp4", "webm"])
def test_recordings_that_were_joined_are_all_read(form, tmp_path):
    one = encoded(form) if form.isupper() else muxed(form, "aac" if form == "mp4" else "libopus")
    joined = read_audio(write(tmp_path / "joined", 3 * one))
    assert joined.seconds == pytest.approx(3 * read_audio(one).seconds, abs=0.01)
    assert "3 recordings" in joined.warning


def test_joined_recordings_may_differ_in_rate_and_channels():
    assert read_audio(encoded("WAV") + encoded("WAV", np.c_[SOUND, SOUND], 8000)).seconds == pytest.approx(3, abs=0.01)


def test_audio_after_the_length_in_a_wavs_header_is_read_and_said(cli, tmp_path):
    content = bytearray(encoded("WAV"))
    content[40:44] = (8000).to_bytes(4, "little")
    assert read_audio(write(tmp_path / "short.wav", bytes(content))).seconds == 1
    assert "audio follows" in cli("inspect", tmp_path)[2]


def test_flickering_last_bits_are_silence_and_a_faint_recording_is_not():
    flicker = np.random.default_rng(0).integers(-1, 2, 16000)
    for content in (encoded("WAV", flicker / 2**15), encoded("WAV", flicker / 2**7, subtype="PCM_U8")):
        with pytest.raises(Rejected, match="silent"):
            read_audio(content)
    assert read_audio(encoded("WAV", 1e-5 * SOUND, subtype="FLOAT")).seconds == 1


def test_only_a_recording_with_a_pause_has_a_background():
    room = 0.003 * np.random.default_rng(0).standard_normal(16000)
    assert describe_channel(from_array(np.r_[SOUND, room], 16000))["has_pause"]
    assert not describe_channel(from_array(SOUND, 16000))["has_pause"]


LONG = np.r_[0.01 * np.random.default_rng(0).standard_normal(28 * 16000), SOUND, np.zeros(16000)].astype(np.float32)
"""30 s, of which the last but one is loud."""


def reason(content):
    with pytest.raises(Rejected) as caught:
        read_audio(content)
    return caught.value.reason


def holed(content, filling):
    """With 1.8% of its bytes replaced, which is half a second of `LONG`."""
    start, size = len(content) // 3, len(content) // 55
    return content[:start] + filling(size) + content[start + size :]


@pytest.mark.parametrize("form", ["RF64", "W64", "CAF", "AIFF", "AU", "NIST", "asf"])
def test_half_a_file_of_another_container_is_truncated(form):
    content = encoded(form) if form.isupper() else muxed(form, "wmav2")
    assert read_audio(content).seconds == pytest.approx(1, abs=0.1)
    assert reason(content[: len(content) // 2]) == "truncated"


def test_a_header_for_eight_hours_is_a_promise_and_a_placeholder_is_not():
    def stating(length):
        return encoded("WAV")[:40] + length.to_bytes(4, "little") + encoded("WAV")[44:]

    assert reason(stating(8 * 3600 * 96000)) == "truncated"
    for placeholder in (0x7FFF0000, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF - 36, 0xFFFFFFFF):
        assert read_audio(stating(placeholder)).seconds == 1


@pytest.mark.parametrize("filling", [bytes, np.random.default_rng(0).bytes], ids=["zeros", "noise"])
@pytest.mark.parametrize(("form", "codec"), [("mp4", "aac"), ("asf", "wmav2")])
def test_times_stay_true_after_a_hole_where_frames_are_timed(form, codec, filling):
    content = muxed(form, codec, LONG)
    whole, damaged = read_audio(content).samples, read_audio(holed(content, filling)).samples
    assert len(damaged) == len(whole)
    assert np.corrcoef(damaged[-32000:], whole[-32000:])[0, 1] > 0.9


@pytest.mark.parametrize("filling", [bytes, np.random.default_rng(0).bytes], ids=["zeros", "noise"])
@pytest.mark.parametrize(("form", "codec"), [("mp3", "libmp3lame"), ("adts", "aac")])
def test_a_hole_between_bare_frames_is_refused_and_a_tag_is_not(form, codec, filling):
    content = muxed(form, codec, LONG, write_xing="0")
    assert reason(holed(content, filling)) == "damaged"
    tag = b"ID3\x03\0\0\0\x01\0\0" + filling(1 << 14)
    assert read_audio(content + tag + content + bytes(9000)).seconds == pytest.approx(60, abs=0.4)


def test_an_mp3_that_states_its_length_may_not_lose_a_fiftieth_of_it():
    assert reason(holed(muxed("mp3", "libmp3lame", LONG), lambda size: b"")) == "truncated"
