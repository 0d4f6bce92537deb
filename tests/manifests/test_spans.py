import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.cleaning import Cleaning
from audio_frontend.coughs.clips import to_clips
from audio_frontend.decoding.reader import from_array
from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import Limits
from manifests import screening
from manifests.copies import gather
from manifests.recording import TEST, Recording
from manifests.sharding import lay_out
from respira.stages.prepare.inspection import screening_units
from tests.making import burst, wav

AUDIO = from_array(burst(0, seconds=3), 16000, [8000])
EAGER = Cleaning(threshold=0.9, edge_ms=100, cough_threshold=1.0, segmenter="rms")


def screened(folder, recordings, **limits):
    layout = lay_out(recordings)
    units = screening_units(layout, folder, Cleaning(), (16000,), Limits(**limits))
    for unit in units:
        assert all(path.is_file() for path in unit.work())
    return gather(folder, layout.shards, [], 1)


def span(path, start, end, label=0, subject=None, **more):
    return Recording(subject or path.stem, "breath", str(path), label, start=start, end=end, **more)


@given(st.integers(0, 2000), st.integers(1, 1000))
def test_a_span_is_heard_whole_whatever_the_cleaning(start_ms, length_ms):
    (clip,) = to_clips(AUDIO, "cough", EAGER, (start_ms / 1000, (start_ms + length_ms) / 1000))
    expected = AUDIO.samples[16 * start_ms : 16 * (start_ms + length_ms)]
    np.testing.assert_allclose(clip[16000][: len(expected)], expected / abs(expected).max(), atol=1e-6)
    assert len(clip[16000]) == 2 * len(clip[8000]) == 16 * max(length_ms, 150)


@pytest.mark.parametrize(
    ("times", "reason"),
    [
        ((3.1, 3.2), "span outside the file"),
        ((500, 900), "span outside the file"),
        ((2, 4), "span outside the file"),
        ((-1, 1), "span outside the file"),
        ((2, 1), "empty span"),
        ((1, float("nan")), "empty span"),
        ((1, 1.00001), "empty span"),
    ],
)
def test_a_span_that_is_not_in_its_file_gets_a_reason(times, reason):
    with pytest.raises(Rejected, match=reason):
        to_clips(AUDIO, "breath", Cleaning(), times)


def test_an_open_or_rounded_end_is_the_end_of_the_file():
    for times, seconds in (((2, None), 1), ((2, 3.2), 1), ((None, 2), 2)):
        assert len(to_clips(AUDIO, "breath", Cleaning(), times)[0][16000]) == 16000 * seconds


def test_a_file_is_decoded_once_and_its_spans_are_no_copies(tmp_path, monkeypatch):
    decoded, read = [], screening.read_audio
    monkeypatch.setattr(screening, "read_audio", lambda path, *more: decoded.append(path) or read(path, *more))
    paths = [wav(tmp_path / f"{seed}.wav", burst(seed, seconds=4)) for seed in range(3)]
    rows = [span(path, i / 10, i / 10 + 0.3, i % 2) for i in range(30) for path in paths]
    found = screened(tmp_path, [*rows, span(paths[0], 9, 10)])
    assert decoded == paths
    assert (found.usable, found.copies) == (90, [])
    assert [reject.reason for reject in found.rejects] == ["span outside the file"]
    assert {clip.samples for clip in found.clips} == {4800}


def test_spans_of_copied_files_go_as_their_files_do(tmp_path):
    a = wav(tmp_path / "a.wav", burst(0, seconds=3))
    b = shutil.copy(a, tmp_path / "b.wav")
    quiet = wav(tmp_path / "quiet.wav", burst(0, seconds=3) / 4)
    found = screened(tmp_path, [span(a, 0, 1), span(a, 1, 2, 1), span(b, 0, 1), span(b, 1, 2, 2), span(quiet, 2, 3)])
    assert found.copies == [[str(a), str(b), str(quiet)]]
    assert sorted(reject.reason for reject in found.rejects) == [*["copies with opposite labels"] * 2, "copy"]
    assert [(clip.case.subject, clip.case.group) for clip in found.clips] == [("a", "a"), ("quiet", "a")]

    found = screened(tmp_path, [span(a, 0, 1), span(a, 1, 2, 1), span(quiet, 0, 1, split=TEST)])
    assert [reject.reason for reject in found.rejects] == ["copy of a test recording"] * 2


def test_spans_have_limits(tmp_path):
    rows = [span(wav(tmp_path / "a.wav", burst(0, seconds=3)), i / 10, 3) for i in range(5)]
    with pytest.raises(UserError, match=r"limits\.spans"):
        screened(tmp_path, rows, spans=4)
    assert {reject.reason for reject in screened(tmp_path, rows, audio_seconds=10).rejects} == {"too long"}
